"""The weighted means and cross-products of a design's columns and y, a block of rows at a time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design.basis import Basis
from hstd_r.design.degenerate import is_constant
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.inputs.problem import Problem

_BLOCK_CELLS, _LEAST_BLOCK_ROWS = 2**18, 1000


@dataclass(frozen=True, eq=False)
class Moments:
    """Of some rows, with y as the last column.

    `scatter` is taken about those rows' own mean, and moments are only ever added, never
    subtracted from a total, so nothing cancels.
    """

    weight: float
    mean: Floats
    scatter: Floats
    low: Floats
    high: Floats

    def __add__(self, other: "Moments") -> "Moments":
        weight, gap = self.weight + other.weight, other.mean - self.mean
        scatter = np.outer(gap, gap * (self.weight * (other.weight / weight)))
        scatter += self.scatter
        scatter += other.scatter
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Moments(weight, self.mean + gap * (other.weight / weight), scatter, low, high)

    def root(self) -> Floats:
        """Return a square matrix whose cross-product is the covariance; 0 in constant columns."""
        deviation = np.sqrt(np.diag(self.scatter)) * ~is_constant(self.low, self.high)
        unit = np.where(deviation > 0, deviation, np.inf)
        values, vectors = np.linalg.eigh(self.scatter / unit / unit[:, None])
        return np.sqrt(values.clip(min=0) / self.weight)[:, None] * vectors.T * deviation


def total(parts: Iterable[Moments | None]) -> Moments | None:
    """Return the moments of all these parts' rows. None stands for rows that have no weight."""
    found: Moments | None = None
    for part in filter(None, parts):
        found = found + part if found else part
    return found


def moments_of(problem: Problem, basis: Basis, rows: NDArray[np.intp]) -> Moments | None:
    """Return the moments of these rows."""
    y, weights = problem.outcome.y_less_offset, problem.outcome.weights_or_ones
    counted, width = rows[weights[rows] > 0], len(basis.terms) + 1

    def of_block(block: NDArray[np.intp]) -> Moments:
        table, shares = np.empty((len(block), width), order="F"), weights[block]
        table[:, :-1], table[:, -1] = basis.matrix(problem.design.values[block]), y[block]
        low, high, mean = table.min(axis=0), table.max(axis=0), shares @ table / shares.sum()
        table -= mean
        table *= np.sqrt(shares)[:, None]
        return Moments(shares.sum(), mean, table.T @ table, low, high)

    cells = max(_BLOCK_CELLS, _LEAST_BLOCK_ROWS * width)
    return total(of_block(counted[block]) for block in blocks(len(counted), width, cells))
