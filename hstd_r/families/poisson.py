"""Counts."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.families.base import ERRORS
from hstd_r.families.log_link import LogLink
from hstd_r.families.outcome import refuse_rows


class Poisson(LogLink):
    """Counts, whose variance is their mean."""

    name = "poisson"
    measures: ClassVar[Mapping[str, str]] = {"deviance": "Poisson Deviance", **ERRORS}

    def read(self, columns: list[pd.Series]) -> Floats:
        values = super().read(columns)
        refuse_rows(values < 0, columns[0], "y holds counts, which cannot be negative")
        return values

    def deviances(self, y: Floats, predictors: Floats) -> Floats:
        eta, column = predictors[:, :, 0], y[:, None]
        with np.errstate(over="ignore"):
            return 2 * (special.xlogy(column, column) - column - column * eta + np.exp(eta))

    def axis_label(self, response: str | None) -> str:
        return "Expected count"
