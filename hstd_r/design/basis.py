"""Standardized columns for a set of terms, the one back-transform, and a fitted polynomial."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.encoding import Encoding, Variable
from hstd_r.design.frames import Floats, row_name
from hstd_r.design.memory import blocks
from hstd_r.design.terms import term_labels
from hstd_r.messages import Message, listed, warn

_CACHE_CELLS = 2**16
_BLOCK_CELLS = 2**21

_FRAME_CELLS = 2**22


def term_columns(z: Floats, terms: tm.Terms, out: Floats | None = None) -> Floats:
    """Return the column of each term, as products of the columns of ``z``, in Fortran order."""
    matrix = np.empty((len(z), len(terms)), order="F") if out is None else out
    left = tm.first(terms)
    right = tm.second(terms)
    is_main = tm.kind(terms) == tm.MAIN
    for block in blocks(len(terms), len(z), _CACHE_CELLS):
        factors = z.T[right[block]]
        factors[is_main[block]] = 1.0
        np.multiply(z.T[left[block]], factors, out=matrix.T[block])
    return matrix


@dataclass(frozen=True, eq=False)
class Basis:
    """How the standardized column of each term follows from the encoded columns.

    A term's column is ``(product of (x - centre) / scale, less term_centre) / term_scale``.
    Hierarchical standardization uses only the first step, regular standardization only the second.
    """

    terms: tm.Terms
    centre: Floats
    scale: Floats
    term_centre: Floats
    term_scale: Floats
    hierarchical: bool

    def matrix(self, values: Floats, out: Floats | None = None) -> Floats:
        """Return the terms' standardized columns, reading only the columns that they use."""
        used = tm.columns_in(self.terms)
        z = values[:, used]
        z -= self.centre[used]
        z /= self.scale[used]
        z = np.asfortranarray(z, None if out is None else out.dtype)
        matrix = term_columns(z, tm.renumbered(self.terms), out)
        if not self.hierarchical:
            matrix -= self.term_centre
            matrix /= self.term_scale
        return matrix

    def predict(self, values: Floats, coef: Floats, intercept: Floats) -> Floats:
        """Return rows × ``coef.shape[1:]`` linear predictors, working in blocks of rows."""
        flat = coef.reshape(len(self.terms), int(np.prod(coef.shape[1:])))
        result = np.empty((len(values), flat.shape[1]))
        for rows in blocks(len(values), len(self.terms), _BLOCK_CELLS):
            result[rows] = self.matrix(values[rows]) @ flat
        return result.reshape(len(values), *coef.shape[1:]) + intercept

    def back_transform(self, coef: Floats, intercept: Floats) -> tuple[tm.Terms, Floats, Floats]:
        """Express standardized coefficients on the scale of the encoded columns.

        Parameters
        ----------
        coef
            One row a term. Further axes, such as lambdas and classes, are carried along.
        intercept
            Of shape ``coef.shape[1:]``.

        Returns
        -------
        terms, coef, intercept
            Under hierarchical standardization, ``terms`` has gained every parent.
        """
        shape = coef.shape[1:]
        flat = coef.reshape(len(self.terms), int(np.prod(shape))) / self.term_scale[:, None]
        constant = np.reshape(intercept, -1) - self.term_centre @ flat
        terms = self.terms
        if self.hierarchical:
            terms, flat, constant = self._expand(flat, constant)
        return terms, flat.reshape(len(terms), *shape), constant.reshape(shape)

    def _expand(self, coef: Floats, constant: Floats) -> tuple[tm.Terms, Floats, Floats]:
        left, right = tm.first(self.terms), tm.second(self.terms)
        child = tm.kind(self.terms) != tm.MAIN
        own = coef / (self.scale[left] * np.where(child, self.scale[right], 1.0))[:, None]
        terms = tm.with_parents(self.terms)
        expanded = np.zeros((len(terms), coef.shape[1]))
        expanded[np.searchsorted(terms, self.terms)] = own
        # A square is its own partner, so it passes through here twice: hence -2 c_j square_j.
        for parent, partner in ((left, right), (right, left)):
            rows = np.searchsorted(terms, tm.mains(parent[child]))
            np.subtract.at(expanded, rows, self.centre[partner[child], None] * own[child])
        at_origin = self.centre[left] * np.where(child, self.centre[right], -1.0)
        return terms, expanded, constant + at_origin @ own


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The terms in a model, with their coefficients on the standardized scale.

    Attributes
    ----------
    coef
        Terms × outputs; there is one output unless it is multiclass. A mere parent has zeros.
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

    def pruned(self) -> "Polynomial":
        """Drop the terms whose coefficients are 0, and under heredity bring in all parents."""
        basis = self.basis
        chosen = (self.coef != 0).any(axis=1)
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
        used = tm.columns_in(self.basis.terms)
        scaling = {name: getattr(self.basis, name)[used] for name in ("centre", "scale")}
        basis = replace(self.basis, terms=tm.renumbered(self.basis.terms), **scaling)
        encoding = self.encoding.only(used)
        return Polynomial(encoding, basis, self.coef, self.intercept, self.ranges[:, used])

    @property
    def selected(self) -> tm.Terms:
        """The terms that are not merely inherited."""
        return self.basis.terms[self.coef.any(axis=1)]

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
        for rows in blocks(len(frame), width, _FRAME_CELLS):
            values = self.encoding.encode(frame.iloc[rows])
            self.check_reach(values, frame.index[rows])
            result[rows] = self.basis.predict(values, self.coef, self.intercept)
        return result

    def check_reach(self, values: Floats, index: pd.Index) -> None:
        """Warn of rows that lie more than its own width beyond a multiplied column's range."""
        if self.encoding.guarded:
            return
        terms = self.basis.terms
        columns = tm.columns_in(terms[tm.kind(terms) != tm.MAIN])
        (low, _, high) = self.ranges[:, columns]
        cells = values[:, columns]
        far = (cells < 2 * low - high) | (cells > 2 * high - low)
        if far.any():
            row, j = np.argwhere(far)[0]
            names = listed(self.encoding.labels[k] for k in columns[far.any(axis=0)])
            warn(
                Message(
                    "Some rows lie far outside the training range of {}, where squares and "
                    "pairs run wild: {} has {}, and the fit saw {} to {}. Check those rows, "
                    "or fit with {guard=True}.",
                    names,
                    row_name(index, row),
                    f"{cells[row, j]:g}",
                    f"{low[j]:g}",
                    f"{high[j]:g}",
                )
            )
