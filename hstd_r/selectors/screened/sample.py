"""The rows of one path, and the gradients of listed terms on them, in double precision."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.basis import term_columns
from hstd_r.design.degenerate import is_constant
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem

_BLOCK_CELLS = 2**17
# Below this share of its mean, a column's SD may be mere rounding.
_FLAT = 1e-10


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that glmnet is given: all of a problem's, or a fold's training part.

    Gradients are taken on those with a positive weight. A *residual* is centred and multiplied by
    the root of the weights, so that no standardized term's gradient exceeds its length.
    """

    problem: Problem
    rows: NDArray[np.intp] | None = None

    @cached_property
    def outcome(self) -> Outcome:
        """The response, weights and offset that glmnet is given."""
        whole = self.problem.outcome
        return whole if self.rows is None else whole.take(self.rows)

    @cached_property
    def _counted(self) -> NDArray[np.bool_] | slice:
        weights = self.outcome.weights
        return slice(None) if weights is None else weights > 0

    @cached_property
    def weights(self) -> Floats:
        """The positive weights, scaled to sum to 1."""
        weights = self.outcome.weights_or_ones[self._counted]
        return weights / weights.sum()

    @cached_property
    def z(self) -> Floats:
        """The columns whose products are the terms, on the rows with a positive weight."""
        z = self.problem.design.z
        return np.asfortranarray((z if self.rows is None else z[self.rows])[self._counted])

    def matrix(self, terms: tm.Terms) -> Floats:
        """Build the terms' columns as the dense engine would."""
        matrix = self.problem.design.matrix(terms)
        return matrix if self.rows is None else matrix.T[:, self.rows].T

    def residuals(self, predictors: Floats) -> Floats:
        """Return rows × fits × outputs residuals, from such predictors that lack the offset."""
        outcome = self.outcome
        if outcome.offset is not None:
            predictors = predictors + outcome.offset.reshape(len(predictors), 1, -1)
        slopes = self.problem.family.slopes(outcome.counted(), predictors[self._counted])
        return self._centred(slopes.reshape(len(slopes), -1)).reshape(slopes.shape)

    def first_residual(self, kept: tm.Terms) -> Floats:
        """Return roughly the rows × outputs residual of the model with only these terms."""
        intercept = self.problem.family.null_intercept(self.outcome)
        residual = self.residuals(np.tile(intercept, (len(self.outcome.y), 1, 1)))[:, 0]
        if not len(kept):
            return residual
        columns = self._centred(self.matrix(kept)[self._counted])
        return residual - columns @ np.linalg.lstsq(columns, residual, rcond=None)[0]

    def _centred(self, columns: Floats) -> Floats:
        return np.sqrt(self.weights)[:, None] * (columns - self.weights @ columns)

    def gradients(self, terms: tm.Terms, residuals: Floats) -> Floats:
        """Return terms × residuals absolute gradients, with columns scaled as glmnet does."""
        weighted = np.sqrt(self.weights)[:, None] * residuals
        result = np.empty((len(terms), residuals.shape[1]))
        for block in blocks(len(terms), len(self.z), _BLOCK_CELLS):
            columns = term_columns(self.z, terms[block]).T
            mean = columns @ self.weights
            columns -= mean[:, None]
            gradient = np.abs(columns @ weighted)
            deviation = np.sqrt(np.square(columns, out=columns) @ self.weights)
            if (flat := np.flatnonzero(deviation <= _FLAT * np.abs(mean))).size:
                raw = term_columns(self.z, terms[block][flat])
                deviation[flat[is_constant(raw.min(axis=0), raw.max(axis=0))]] = 0.0
            result[block] = gradient / np.where(deviation > 0, deviation, np.inf)[:, None]
        return result
