"""Keeping glmnet from looping for ever on a classifier's offset.

glmnet finds the null model's intercept by Newton steps from 0, with no damping and no limit. An
offset of 3 in every row is enough to send them off. Moving that intercept into the offset first
leaves the model as it is, and starts the steps at their answer.
"""

import numpy as np
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.families.outcome import Outcome

_NEWTON_STEPS, _SWEEPS, _SCALING_STEPS = 50, 20, 1000
# glmnet's own tolerance for these steps.
_SETTLED = 1e-7


def offset_shift(outcomes: list[Outcome]) -> Floats | None:
    """Return what to add to each class's offset, to fit all rows and then each fold's; or None."""
    samples = [_NullModel(outcome) for outcome in outcomes]
    if all(sample.newton_settles(0.0) for sample in samples):
        return None
    shift = samples[0].intercepts()
    if not all(sample.newton_settles(shift) for sample in samples):
        raise ValueError(
            "glmnet cannot find an intercept for this offset, on all rows or without one fold: "
            "nearly every probability is 0 or 1. Check that the offset is on the scale of "
            "log-odds, or use more rows or a validation set."
        )
    return shift


class _NullModel:
    """The model of an offset and an intercept for each class; of two, the first has offset 0."""

    def __init__(self, outcome: Outcome) -> None:
        offset = np.asarray(outcome.offset)
        self._offset = offset if offset.ndim == 2 else np.column_stack([0 * offset, offset])
        weights = outcome.weights_or_ones
        self._weights = weights / weights.sum()
        if offset.ndim == 2:
            self._shares = np.bincount(outcome.y.astype(int), self._weights)
        else:
            self._shares = self._weights @ np.column_stack([1 - outcome.y, outcome.y])

    def intercepts(self) -> Floats:
        """Find the intercepts by iterative scaling, which is slow but cannot run away."""
        found = np.zeros(len(self._shares))
        for _ in range(_SCALING_STEPS):
            fitted = self._weights @ special.softmax(self._offset + found, axis=1)
            step = np.log(self._shares / fitted)
            found += step
            if np.abs(step).max() < _SETTLED:
                break
        return found

    def newton_settles(self, shift: Floats | float) -> bool:
        """Take glmnet's steps, a class at a time, and tell whether they come to rest."""
        eta = self._offset + shift
        for _ in range(_SWEEPS):
            before = eta[0].copy()
            if not all(self._settle(eta, k) for k in range(eta.shape[1])):
                return False
            if np.abs(eta[0] - before).max() < _SETTLED:
                break
        return True

    def _settle(self, eta: Floats, k: int) -> bool:
        others = special.logsumexp(np.delete(eta, k, axis=1), axis=1)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                p = special.expit(eta[:, k] - others)
                step = (self._shares[k] - self._weights @ p) / (self._weights @ (p * (1 - p)))
                eta[:, k] += step
                if abs(step) < _SETTLED:
                    return True
        return False
