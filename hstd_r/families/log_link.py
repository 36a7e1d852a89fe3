"""What the families with a log link share."""

import numpy as np

from hstd_r.design.frames import Floats
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome


class LogLink(Family):
    """A positive mean."""

    scale = "the log of the mean"
    ratio = "rate ratio"
    needs_positive_y = True
    takes_exposure = True
    # With the largest offset, exp() of this is still finite.
    largest_predictor = 600

    def _shortfall(self, outcome: Outcome, whole: bool) -> str | None:
        # Equal counts over unequal exposures are unequal rates.
        rates_vary = outcome.offset is not None and outcome.y.any()
        return None if rates_vary else super()._shortfall(outcome, whole)

    def mean(self, predictor: Floats) -> Floats:
        return np.exp(predictor)

    def mean_slope(self, predictor: Floats) -> Floats:
        return np.exp(predictor)

    def row_losses(self, y: Floats, predictors: Floats, measure: str) -> Floats:
        if self.r_call.builtin is None:
            # R's family objects keep a mean from reaching 0.
            predictors = predictors.clip(min=np.log(np.finfo(float).eps))
        return super().row_losses(y, predictors, measure)

    def plotted(self, predictors: Floats, at_means: Floats) -> Floats:
        return np.exp(predictors.clip(-200, 200))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)
