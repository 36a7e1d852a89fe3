"""Counts that vary more than Poisson's."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
from scipy import optimize, special

from hstd_r.cautions import warn
from hstd_r.design.frames import Floats
from hstd_r.families.base import GLM_MEASURES
from hstd_r.families.outcome import Outcome
from hstd_r.families.poisson import Poisson
from hstd_r.families.r_call import RCall

_LEAST_THETA, _MOST_THETA = 1e-4, 1e5


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Poisson):
    """The variance is mean + mean² / theta. A theta of None is still to be estimated."""

    name = "negative_binomial"
    measures: ClassVar[Mapping[str, str]] = GLM_MEASURES
    settable = ("theta",)

    theta: float | None = None

    def __post_init__(self) -> None:
        theta = self.theta
        if theta is not None and not (isinstance(theta, Real) and 0 < theta < np.inf):
            raise ValueError(
                f"family_args['theta'] must be a positive number, not {theta!r}. Leave it out to "
                "have it estimated."
            )

    @property
    def r_call(self) -> RCall:
        args = {"theta": self.theta}
        return RCall(None, package="MASS", constructor="negative.binomial", args=args)

    def provisional(self) -> Poisson | None:
        return Poisson() if self.theta is None else None

    def estimated(self, outcome: Outcome, predictor: Floats) -> "NegativeBinomial":
        """Find the theta of maximum likelihood at these means, as MASS's ``theta.ml`` does."""
        y, mean, weights = outcome.y, np.exp(predictor), outcome.weights_or_ones

        def slope(log_theta: float) -> float:
            theta = np.exp(log_theta)
            gain = special.digamma(y + theta) - special.digamma(theta)
            return weights @ (gain - np.log1p(mean / theta) + (mean - y) / (mean + theta))

        low, high = np.log([_LEAST_THETA, _MOST_THETA])
        if slope(high) >= 0:
            warn(
                "The counts vary no more than Poisson's, so theta has no finite estimate and is "
                f'set to {_MOST_THETA:g}. Use family="poisson".'
            )
            return NegativeBinomial(_MOST_THETA)
        if slope(low) <= 0:
            return NegativeBinomial(_LEAST_THETA)
        return NegativeBinomial(float(np.exp(optimize.brentq(slope, low, high))))

    def slopes(self, outcome: Outcome, predictors: Floats) -> Floats:
        assert self.theta is not None
        return super().slopes(outcome, predictors) / (1 + self.mean(predictors) / self.theta)

    def deviances(self, y: Floats, predictors: Floats) -> Floats:
        assert self.theta is not None
        eta, column = predictors[:, :, 0], y[:, None]
        total = column + self.theta
        rest = total * (np.log(total) - np.logaddexp(eta, np.log(self.theta)))
        return 2 * (special.xlogy(column, column) - column * eta - rest)

    def row_losses(self, y: Floats, predictors: Floats, measure: str) -> Floats:
        losses = super().row_losses(y, predictors, measure)
        # MASS leaves y log(y) out of the deviance of a y below 1.
        return losses + 2 * special.entr(y.clip(max=1))[:, None] * (measure == "deviance")

    @property
    def title(self) -> str:
        return f"negative binomial, theta = {self.theta:.4g}"
