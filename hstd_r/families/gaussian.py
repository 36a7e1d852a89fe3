"""Least squares."""

from collections.abc import Mapping
from typing import ClassVar

from hstd_r.design.frames import Floats
from hstd_r.families.base import ERRORS, Family, RCall
from hstd_r.families.outcome import LARGEST_Y, Outcome


class Gaussian(Family):
    """Numbers, with the identity link."""

    name = "gaussian"
    measures: ClassVar[Mapping[str, str]] = {**ERRORS, "deviance": "Mean-squared Error"}
    least_squares = True
    largest_offset = LARGEST_Y

    @property
    def r_call(self) -> RCall:
        return RCall(self.name, fitter="lm", constructor="gaussian")

    def _shortfall(self, outcome: Outcome, whole: bool) -> str | None:
        return super()._shortfall(Outcome(outcome.y_less_offset), whole)

    def deviances(self, y: Floats, predictors: Floats) -> Floats:
        return self.row_losses(y, predictors, "mse")
