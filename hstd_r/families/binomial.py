"""Successes out of trials, the logit link that two classes share with them, and its offsets."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.families.base import ERRORS, Family, Link, Outcome, RCall, refuse_rows

# cv.glmnet keeps probabilities this far from 0 and 1.
_MIN_PROBABILITY = 1e-5

_NEWTON_STEPS = 50
_SWEEPS = 20
_SCALING_STEPS = 1000
# glmnet's own tolerance for these steps.
_SETTLED = 1e-7


def outcome_deviance(probability: Floats) -> Floats:
    """Return the deviance of an outcome that was given this probability."""
    return -2 * np.log(np.clip(probability, _MIN_PROBABILITY, 1 - _MIN_PROBABILITY))


class Logit(Family):
    """y is a share from 0 to 1, and the predictor its log-odds."""

    name = "binomial"
    measures: ClassVar[Mapping[str, str]] = {
        "deviance": "Binomial Deviance",
        "class": "Misclassification Error",
        "auc": "AUC",
        **ERRORS,
    }
    scale = "the log-odds"
    ratio = "odds ratio"
    link_kind = Link.LOGIT

    def offset_shift(self, samples: list[Outcome]) -> Floats | None:
        shift = offset_shift(samples)
        return None if shift is None else shift[1:] - shift[0]

    def link(self, mean: Floats) -> Floats:
        return special.logit(mean)

    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return special.expit(eta) * special.expit(-eta)

    def deviances(self, y: Floats, etas: Floats) -> Floats:
        eta = etas[:, :, 0]
        share = y[:, None]
        fitted = share * outcome_deviance(self.mean(eta)) + (1 - share) * outcome_deviance(
            self.mean(-eta)
        )
        return fitted - 2 * (special.entr(share) + special.entr(1 - share))

    def observed_label(self, response: str | None) -> str:
        return "share"

    def row_losses(self, y: Floats, etas: Floats, measure: str) -> Floats:
        if measure == "class":
            return np.abs((self.mean(etas[:, :, 0]) > 0.5) - y[:, None])
        # cv.glmnet sums errors over both outcomes.
        return super().row_losses(y, etas, measure) * (2 if measure in ERRORS else 1)


class Binomial(Logit):
    """y is the share of successes, and a row's weight its number of trials."""

    needs_positive_y = True
    predicts_probabilities = True

    @property
    def r_call(self) -> RCall:
        return RCall(self.name, "shares", constructor="binomial")

    def read(self, columns: list[pd.Series]) -> Floats:
        remedy = (
            "Pass successes / trials, with the trials as sample_weight; for classes, use "
            "HierarchicalLassoClassifier."
        )
        if len(columns) == 2:
            raise ValueError(f"A binomial y is one column of shares, not two. {remedy}")
        values = super().read(columns)
        rule = "A binomial y holds shares from 0 to 1"
        refuse_rows((values < 0) | (values > 1), columns[0], rule, remedy)
        return values

    def example_y(self, grade: NDArray[np.intp]) -> Floats:
        return grade / grade.max()

    def axis_label(self, response: str | None) -> str:
        return f"Expected {response or 'share'}"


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
