"""A fitted polynomial: all that prediction needs, with no R and no training rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.design import Design
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.design.names import term_labels

_BLOCK_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The terms in a model, with their coefficients on the standardized scale.

    Attributes
    ----------
    coef
        Terms × outputs; there is one output except past two classes. An inherited parent has zeros.
    intercept
        One for each output.
    ranges
        The least, mean and greatest training value of each encoded column, as three rows.
    """

    encoding: Encoding
    basis: Basis
    coef: Floats
    intercept: Floats
    ranges: Floats

    @classmethod
    def of(cls, design: Design, terms: tm.Terms, coef: Floats, intercept: Floats) -> "Polynomial":
        """Keep the terms that a selector chose, and under heredity their parents."""
        chosen = (coef != 0).any(axis=1)
        in_model = tm.with_parents(terms[chosen]) if design.hierarchical else np.sort(terms[chosen])
        spread = np.zeros((len(in_model), coef.shape[1]))
        spread[np.searchsorted(in_model, terms[chosen])] = coef[chosen]
        return cls(design.encoding, design.basis(in_model), spread, intercept, design.ranges)

    @cached_property
    def labels(self) -> list[str]:
        """The names of the terms in the model."""
        return term_labels(self.basis.terms, self.encoding.labels)

    def was_fitted_on(self, ranges: Floats) -> bool:
        """Tell whether these least, mean and greatest values are those of the training rows."""
        if ranges.shape != self.ranges.shape:
            return False
        return bool((np.abs(ranges - self.ranges) <= 1e-12 * np.abs(self.ranges).max(axis=0)).all())

    def predict(self, frame: pd.DataFrame) -> Floats:
        """Return rows × outputs linear predictors for an aligned frame.

        This stays on the standardized scale, where years and timestamps do not cancel.
        """
        result = np.empty((len(frame), self.coef.shape[1]))
        width = frame.shape[1] + len(self.encoding.sources)
        for rows in blocks(len(frame), width, _BLOCK_CELLS):
            values = self.encoding.encode(frame.iloc[rows])
            result[rows] = self.basis.predict(values, self.coef, self.intercept)
        return result
