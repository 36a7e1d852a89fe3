"""Least squares."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.frames import Floats
from hstd_r.families.base import ERRORS, LARGEST_Y, Family, Outcome, RCall
from hstd_r.messages import Message, listed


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

    def deviances(self, y: Floats, etas: Floats) -> Floats:
        return self.row_losses(y, etas, "mse")

    def residuals(self, outcome: Outcome, etas: Floats) -> Floats:
        weights = outcome.weights_or_ones[:, None]
        errors = outcome.y.reshape(etas.shape) - etas
        return errors * np.sqrt(weights / weights.mean())


@dataclass(frozen=True, eq=False)
class MultiGaussian(Gaussian):
    """Several responses, for which glmnet selects the same terms."""

    name = "mgaussian"
    output = "response"
    is_grouped = True

    responses: tuple[str, ...] = ()

    @property
    def outputs(self) -> NDArray:
        return np.array(self.responses, dtype=object)

    @property
    def r_call(self) -> RCall:
        return RCall(self.name, "several", None)

    @property
    def refit_unsupported(self) -> str:
        return "several responses. Fit and refit one at a time"

    def learn(self, columns: list[pd.Series]) -> "MultiGaussian":
        names = _names(columns) or [f"y{k}" for k in range(len(columns))]
        if len(set(names)) < max(2, len(names)):
            raise ValueError(
                Message(
                    "{family=mgaussian} needs two or more responses with different names, "
                    "but y has {}. Pass a frame of them, or use {family=gaussian}.",
                    listed(names),
                )
            )
        return MultiGaussian(tuple(names))

    def read(self, columns: list[pd.Series]) -> Floats:
        names = _names(columns)
        if len(columns) != self.width or (names and set(names) != set(self.responses)):
            raise ValueError(f"y must have the columns {listed(self.responses)}. Pass just those.")
        if names:
            columns = [columns[names.index(name)] for name in self.responses]
        return np.column_stack([Gaussian().read([column]) for column in columns])

    @property
    def title(self) -> str:
        return f"Gaussian, {self.width} responses"

    def example_y(self, grade: NDArray[np.intp]) -> Floats:
        return np.sin(np.outer(grade, np.arange(self.width) + 1))

    def y_columns(self, y: Floats) -> list[tuple[str, Floats]]:
        return [(f"y{k}", column) for k, column in enumerate(y.T, start=1)]


def _names(columns: list[pd.Series]) -> list[str]:
    """Return the columns' names, or none if they are an array's positions."""
    names = [column.name for column in columns]
    return [] if names == list(range(len(names))) else [str(name) for name in names]
