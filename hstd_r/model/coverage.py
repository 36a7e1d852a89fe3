"""Where the training rows lay, so that a plot can keep to where there were data."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.encoding import PLAIN, Encoding
from hstd_r.design.frames import Floats, is_plain_number, raw_numbers
from hstd_r.design.memory import blocks

SHARES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
# By the position of a term of two indicators: 2 × 2, true at each combination that no row had.
Unseen = dict[int, NDArray[np.bool_]]

_SAMPLE = 4000
_BLOCK_CELLS = 2**20
# Every pair among this many factors is looked at; of any further ones, the pairs that have a term.
_MAX_CROSSED = 40


@dataclass(frozen=True, eq=False)
class Coverage:
    """A few facts of the training rows, by the position of a column in X.

    Attributes
    ----------
    quantiles
        Columns × `SHARES`, of the raw values that are not missing; 0 for a factor.
    two_valued
        The numbers that take two values. They count as factors, with the lesser value first.
    empty
        For pairs of factors that have one, which cells hold no row, in row-major order.
    """

    quantiles: Floats
    two_valued: frozenset[int]
    empty: dict[tuple[int, int], NDArray[np.bool_]]

    @classmethod
    def of(cls, frame: pd.DataFrame, design: Design, terms: tm.Terms) -> "Coverage":
        """Look at the rows of positive weight, for a model that may come to have these terms."""
        encoding = design.encoding
        rows = np.arange(len(frame)) if design.counted is None else np.flatnonzero(design.counted)
        sample = rows
        if len(rows) > _SAMPLE:
            sample = np.sort(np.random.default_rng(0).choice(rows, _SAMPLE, False))
        is_number = np.array([variable.levels is None for variable in encoding.variables])
        in_design = np.unique(encoding.sources)
        quantiles = np.zeros((len(is_number), len(SHARES)))
        numbers = in_design[is_number[in_design]]
        sampled = frame.take(sample)
        for block in blocks(len(numbers), len(sample), _BLOCK_CELLS):
            quantiles[numbers[block]] = _quantiles(_numbers(sampled.take(numbers[block], axis=1)))

        plain = is_number[encoding.sources] & (encoding.levels == PLAIN) & design.two_valued
        middles = design.ranges[::2, plain].mean(axis=0)
        middle = dict(zip(encoding.sources[plain].tolist(), middles, strict=True))
        factors = set(in_design[~is_number[in_design]].tolist()) | middle.keys()
        pairs = _pairs(factors, *(encoding.sources[side(terms)] for side in (tm.first, tm.second)))
        codes = {}
        sizes = {}
        for j in set(itertools.chain(*pairs)):
            if j in middle:
                values = _numbers(frame.iloc[:, [j]])[:, 0]
                found = np.where(np.isnan(values), -1, values > middle[j])
            else:
                found = encoding.variables[j].codes(frame.iloc[:, j])
            # From 1, so that a row with no level has a cell too.
            codes[j] = (found[rows] + 1).astype(np.int32)
            sizes[j] = len(encoding.variables[j].levels or (0, 1)) + 1
        empty = {(j, k): _empty(codes[j], codes[k], sizes[j], sizes[k]) for j, k in pairs}
        return cls(quantiles, frozenset(middle), {p: e for p, e in empty.items() if e.any()})

    def empty_cells(self, pair: tuple[int, int], shape: tuple[int, int]) -> NDArray[np.bool_]:
        """Return levels × levels, true where two factors are known to have had no row."""
        if pair[0] > pair[1]:
            return self.empty_cells(pair[::-1], shape[::-1]).T
        return self.empty[pair].reshape(shape) if pair in self.empty else np.zeros(shape, bool)

    def unseen(self, encoding: Encoding, terms: tm.Terms) -> Unseen:
        """Find the terms of two indicators that have a combination in no row."""
        found = {}
        for position in np.flatnonzero(tm.kind(terms) == tm.INTERACTION).tolist():
            j, k = int(tm.first(terms[position])), int(tm.second(terms[position]))
            pair = int(encoding.sources[j]), int(encoding.sources[k])
            if (min(pair), max(pair)) not in self.empty or (encoding.forms[[j, k]] != PLAIN).any():
                continue
            left, right = (_sides(encoding, column) for column in (j, k))
            seen = left @ ~self.empty_cells(pair, (left.shape[1], right.shape[1])) @ right.T
            if not seen.all():
                found[position] = ~seen
        return found


def _sides(encoding: Encoding, column: int) -> NDArray[np.bool_]:
    """Return 2 × levels: where an indicator is low, and where it is high."""
    levels = encoding.variables[encoding.sources[column]].levels
    high = np.arange(len(levels or (0, 1))) == (encoding.levels[column] if levels else 1)
    return np.array([~high, high])


def _numbers(frame: pd.DataFrame) -> Floats:
    if all(is_plain_number(dtype) for dtype in frame.dtypes):
        return frame.to_numpy(dtype=np.float64)
    return np.column_stack([raw_numbers(column, "X") for _, column in frame.items()])


def _quantiles(values: Floats) -> Floats:
    """Take values that occur, rounding towards the median, so that no outlier has a part in one."""
    finite = np.isfinite(values)
    ranked = np.sort(np.where(finite, values, np.nan), axis=0)
    wanted = np.outer(SHARES, np.maximum(finite.sum(axis=0) - 1, 0))
    half = np.array(SHARES)[:, None] < 0.5
    ranks = np.where(half, np.minimum(np.ceil(wanted), wanted[len(SHARES) // 2]), wanted)
    return np.nan_to_num(np.take_along_axis(ranked, ranks.astype(np.intp), axis=0).T)


def _pairs(factors: set[int], left: NDArray, right: NDArray) -> list[tuple[int, int]]:
    in_terms = factors.intersection(left.tolist() + right.tolist())
    crossed = (sorted(in_terms) + sorted(factors - in_terms))[:_MAX_CROSSED]
    with_terms = zip(left.tolist(), right.tolist(), strict=True)
    return sorted(
        {(j, k) for j, k in with_terms if j != k and {j, k} <= factors}.union(
            itertools.combinations(sorted(crossed), 2)
        )
    )


def _empty(left: NDArray, right: NDArray, height: int, width: int) -> NDArray[np.bool_]:
    # The first rows of a long table often fill every cell.
    for rows in (slice(_SAMPLE), slice(None)):
        counts = np.bincount(left[rows] * np.intp(width) + right[rows], minlength=height * width)
        empty = counts.reshape(height, width)[1:, 1:] == 0
        if not empty.any() or len(left) <= _SAMPLE:
            break
    return empty.ravel()
