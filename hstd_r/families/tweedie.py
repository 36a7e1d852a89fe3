"""Amounts whose variance is a power of their mean: Tweedie's family, and the Gamma."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.families.base import GLM_MEASURES
from hstd_r.families.log_link import LogLink
from hstd_r.families.outcome import Outcome, refuse_rows
from hstd_r.families.r_call import RCall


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

    def slopes(self, outcome: Outcome, predictors: Floats) -> Floats:
        return super().slopes(outcome, predictors) * np.exp((1 - self.power) * predictors)

    def deviances(self, y: Floats, predictors: Floats) -> Floats:
        eta, column, p = predictors[:, :, 0], y[:, None], self.power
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
                f"family_args['power'] must be 0 or a number of at least 1, not {power!r}. For "
                "amounts with zeros, take one between 1 and 2."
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
    def refit_obstacle(self) -> str:
        return "a log link whose variance is not known. Refit it by hand"

    @property
    def title(self) -> str:
        return "log link"
