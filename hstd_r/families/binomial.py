"""Successes out of trials, and the logit link that two classes share with them."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.families.base import ERRORS, Family
from hstd_r.families.offsets import offset_shift
from hstd_r.families.outcome import Outcome, refuse_rows
from hstd_r.families.r_call import RCall

# cv.glmnet keeps probabilities this far from 0 and 1.
_LEAST_PROBABILITY = 1e-5


def surprise(probability: Floats) -> Floats:
    """Return the deviance of an outcome that was given this probability."""
    return -2 * np.log(np.clip(probability, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))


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

    def offset_shift(self, samples: list[Outcome]) -> Floats | None:
        shift = offset_shift(samples)
        return None if shift is None else shift[1:] - shift[0]

    def link(self, mean: Floats) -> Floats:
        return special.logit(mean)

    def mean(self, predictor: Floats) -> Floats:
        return special.expit(predictor)

    def mean_slope(self, predictor: Floats) -> Floats:
        return special.expit(predictor) * special.expit(-predictor)

    def deviances(self, y: Floats, predictors: Floats) -> Floats:
        eta, share = predictors[:, :, 0], y[:, None]
        fitted = share * surprise(self.mean(eta)) + (1 - share) * surprise(self.mean(-eta))
        return fitted - 2 * (special.entr(share) + special.entr(1 - share))

    def observed_label(self, response: str | None) -> str:
        return "share"

    def row_losses(self, y: Floats, predictors: Floats, measure: str) -> Floats:
        if measure == "class":
            return np.abs((self.mean(predictors[:, :, 0]) > 0.5) - y[:, None])
        # cv.glmnet sums errors over both outcomes.
        return super().row_losses(y, predictors, measure) * (2 if measure in ERRORS else 1)


class Shares(Logit):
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

    def axis_label(self, response: str | None) -> str:
        return f"Expected {response or 'share'}"
