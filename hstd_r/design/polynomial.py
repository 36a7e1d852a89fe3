"""A fitted polynomial: all that prediction needs, with no R and no training rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hstd_r.cautions import warn
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.design import Design
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats, row_name
from hstd_r.design.memory import blocks
from hstd_r.design.names import listed, term_labels
from hstd_r.design.variables import Variable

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
        whole = cls(
            design.encoding, design.basis(terms[chosen]), coef[chosen], intercept, design.ranges
        )
        return whole.pruned()

    def pruned(self) -> "Polynomial":
        """Drop the terms whose coefficients are 0, and under heredity bring in all parents."""
        basis, chosen = self.basis, (self.coef != 0).any(axis=1)
        terms = basis.terms[chosen]
        in_model = tm.with_parents(terms) if basis.hierarchical else np.sort(terms)

        def spread(values: Floats, otherwise: float) -> Floats:
            result = np.full((len(in_model), *values.shape[1:]), otherwise)
            result[np.searchsorted(in_model, terms)] = values[chosen]
            return result

        centre, scale = spread(basis.term_centre, 0.0), spread(basis.term_scale, 1.0)
        basis = replace(basis, terms=in_model, term_centre=centre, term_scale=scale)
        return replace(self, basis=basis, coef=spread(self.coef, 0.0))

    @cached_property
    def labels(self) -> list[str]:
        """The names of the terms in the model."""
        return term_labels(self.basis.terms, self.encoding.labels)

    @cached_property
    def compact(self) -> "Polynomial":
        """The same polynomial, in only the columns that its terms have."""
        terms, used = self.basis.terms, tm.columns_in(self.basis.terms)
        left, right = (np.searchsorted(used, side(terms)) for side in (tm.first, tm.second))
        renumbered = np.where(tm.kind(terms) == tm.MAIN, tm.mains(left), tm.products(left, right))
        scaling = {name: getattr(self.basis, name)[used] for name in ("centre", "scale")}
        basis = replace(self.basis, terms=renumbered, **scaling)
        encoding = self.encoding.only(used)
        return Polynomial(encoding, basis, self.coef, self.intercept, self.ranges[:, used])

    @property
    def used_variables(self) -> tuple[Variable, ...]:
        """The columns of X that the terms have."""
        return self.compact.encoding.variables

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
            if not self.encoding.guarded:
                self._check_reach(values, frame.index[rows])
            result[rows] = self.basis.predict(values, self.coef, self.intercept)
        return result

    def _check_reach(self, values: Floats, index: pd.Index) -> None:
        """Warn of rows that lie more than its own width beyond a multiplied column's range."""
        terms = self.basis.terms
        columns = tm.columns_in(terms[tm.kind(terms) != tm.MAIN])
        (low, _, high), cells = self.ranges[:, columns], values[:, columns]
        far = (cells < 2 * low - high) | (cells > 2 * high - low)
        if far.any():
            row, j = np.argwhere(far)[0]
            names = listed(self.encoding.labels[k] for k in columns[far.any(axis=0)])
            warn(
                f"Some rows lie far outside the training range of {names}, where squares and pairs "
                f"run wild: {row_name(index, row)} has {cells[row, j]:g}, and the fit saw "
                f"{low[j]:g} to {high[j]:g}. Check those rows, or fit with guard=True."
            )
