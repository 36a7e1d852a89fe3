"""The families with a log link: Poisson, negative binomial, Gamma and Tweedie."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import optimize, special

from hstd_r.design.frames import Floats
from hstd_r.families.base import ERRORS, GLM_MEASURES, Family, Link, Outcome, RCall, refuse_rows
from hstd_r.messages import Message, warn

_MIN_THETA, _MAX_THETA = 1e-4, 1e5


class LogLink(Family):
    """A positive mean."""

    scale = "the log of the mean"
    ratio = "rate ratio"
    link_kind = Link.LOG
    needs_positive_y = True
    takes_exposure = True
    # With the largest offset, exp() of this is still finite.
    largest_eta = 600

    def _shortfall(self, outcome: Outcome, whole: bool) -> str | None:
        # Equal counts over unequal exposures are unequal rates.
        rates_vary = outcome.offset is not None and outcome.y.any()
        return None if rates_vary else super()._shortfall(outcome, whole)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def row_losses(self, y: Floats, etas: Floats, measure: str) -> Floats:
        if self.r_call.builtin is None:
            # R's family objects keep a mean from reaching 0.
            etas = etas.clip(min=np.log(np.finfo(float).eps))
        return super().row_losses(y, etas, measure)

    def plotted(self, etas: Floats, at_means: Floats) -> Floats:
        return np.exp(etas.clip(-200, 200))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)


class Poisson(LogLink):
    """Counts, whose variance is their mean."""

    name = "poisson"
    measures: ClassVar[Mapping[str, str]] = {"deviance": "Poisson Deviance", **ERRORS}

    def read(self, columns: list[pd.Series]) -> Floats:
        values = super().read(columns)
        refuse_rows(values < 0, columns[0], "y holds counts, which cannot be negative")
        return values

    def deviances(self, y: Floats, etas: Floats) -> Floats:
        eta = etas[:, :, 0]
        column = y[:, None]
        with np.errstate(over="ignore"):
            return 2 * (special.xlogy(column, column) - column - column * eta + np.exp(eta))

    def axis_label(self, response: str | None) -> str:
        return "Expected count"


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
                Message(
                    "{family_args}['theta'] must be a positive number, not {}. Leave it out "
                    "to have it estimated.",
                    repr(theta),
                )
            )

    @property
    def r_call(self) -> RCall:
        args = {"theta": self.theta}
        return RCall(None, package="MASS", constructor="negative.binomial", args=args)

    def provisional(self) -> Poisson | None:
        return Poisson() if self.theta is None else None

    def estimated(self, outcome: Outcome, eta: Floats) -> "NegativeBinomial":
        """Find the theta of maximum likelihood at these means, as MASS's ``theta.ml`` does."""
        y = outcome.y
        mean = np.exp(eta)
        weights = outcome.weights_or_ones

        def slope(log_theta: float) -> float:
            theta = np.exp(log_theta)
            gain = special.digamma(y + theta) - special.digamma(theta)
            return weights @ (gain - np.log1p(mean / theta) + (mean - y) / (mean + theta))

        low, high = np.log([_MIN_THETA, _MAX_THETA])
        if slope(high) >= 0:
            warn(
                Message(
                    "The counts vary no more than Poisson's, so theta has no finite "
                    "estimate and is set to {}. Use {family=poisson}.",
                    f"{_MAX_THETA:g}",
                )
            )
            return NegativeBinomial(_MAX_THETA)
        if slope(low) <= 0:
            return NegativeBinomial(_MIN_THETA)
        return NegativeBinomial(float(np.exp(optimize.brentq(slope, low, high))))

    def scores(self, outcome: Outcome, etas: Floats) -> Floats:
        assert self.theta is not None
        return super().scores(outcome, etas) / (1 + self.mean(etas) / self.theta)

    def information(self, eta: Floats) -> Floats:
        assert self.theta is not None
        return self.theta * special.expit(eta - np.log(self.theta))

    def deviances(self, y: Floats, etas: Floats) -> Floats:
        assert self.theta is not None
        eta = etas[:, :, 0]
        column = y[:, None]
        total = column + self.theta
        rest = total * (np.log(total) - np.logaddexp(eta, np.log(self.theta)))
        return 2 * (special.xlogy(column, column) - column * eta - rest)

    def row_losses(self, y: Floats, etas: Floats, measure: str) -> Floats:
        losses = super().row_losses(y, etas, measure)
        # MASS leaves y log(y) out of the deviance of a y below 1.
        return losses + 2 * special.entr(y.clip(max=1))[:, None] * (measure == "deviance")

    @property
    def title(self) -> str:
        return f"negative binomial, theta = {self.theta:.4g}"


class _PowerVariance(LogLink):
    measures: ClassVar[Mapping[str, str]] = GLM_MEASURES
    ratio = "mean ratio"
    power: float

    def read(self, columns: list[pd.Series]) -> Floats:
        values = super().read(columns)
        if self.power >= 2:
            other = "a power under 2" if self.settable else 'family="tweedie"'
            remedy = f"Correct such rows; for amounts with zeros, use {other}."
            refuse_rows(values <= 0, columns[0], f"A {self.title} y must be positive", remedy)
        elif self.power:
            refuse_rows(values < 0, columns[0], "A Tweedie y cannot be negative")
        return values

    def scores(self, outcome: Outcome, etas: Floats) -> Floats:
        return super().scores(outcome, etas) * np.exp((1 - self.power) * etas)

    def information(self, eta: Floats) -> Floats:
        return np.exp((2 - self.power) * eta)

    def deviances(self, y: Floats, etas: Floats) -> Floats:
        eta = etas[:, :, 0]
        column = y[:, None]
        p = self.power
        with np.errstate(over="ignore", invalid="ignore"):
            if p == 1:
                return 2 * special.kl_div(column, np.exp(eta))
            if p == 2:
                return 2 * (column * np.exp(-eta) - 1 - np.log(column) + eta)
            saturated = column ** (2 - p) / ((1 - p) * (2 - p))
            fitted = column * np.exp((1 - p) * eta) / (1 - p) - np.exp((2 - p) * eta) / (2 - p)
            return 2 * (saturated - fitted)


class Gamma(_PowerVariance):
    """Positive amounts, whose SD is in proportion to their mean."""

    name = "gamma"
    power = 2.0

    @property
    def r_call(self) -> RCall:
        return RCall(None, constructor="Gamma", args={"link": "log"})


@dataclass(frozen=True, eq=False)
class Tweedie(_PowerVariance):
    """With a power between 1 and 2, amounts that may be exactly 0."""

    name = "tweedie"
    settable = ("power",)

    power: float = 1.5

    def __post_init__(self) -> None:
        power = self.power
        if not isinstance(power, Real) or not (power == 0 or 1 <= power < np.inf):
            raise ValueError(
                Message(
                    "{family_args}['power'] must be 0 or a number of at least 1, not {}. "
                    "For amounts with zeros, take one between 1 and 2.",
                    repr(power),
                )
            )

    @property
    def r_call(self) -> RCall:
        args = {"var.power": float(self.power), "link.power": 0.0}
        return RCall(None, package="statmod", constructor="tweedie", args=args)

    @property
    def title(self) -> str:
        return f"Tweedie (power {self.power:g})"


class OtherLogLink(_PowerVariance):
    """Another library's model with a log link, whose variance is not known."""

    name = "log_link"
    power = 0.0

    @property
    def refit_unsupported(self) -> str:
        return "a log link whose variance is not known. Refit it by hand"

    @property
    def title(self) -> str:
        return "log link"
