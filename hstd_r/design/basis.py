"""Standardized columns for a set of terms, and the one back-transform."""

from dataclasses import dataclass

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks

_CACHE_CELLS = 2**16
_BLOCK_CELLS = 2**21


def term_columns(z: Floats, terms: tm.Terms, out: Floats | None = None) -> Floats:
    """Return the column of each term, as products of the columns of ``z``, in Fortran order."""
    matrix = np.empty((len(z), len(terms)), order="F") if out is None else out
    left, right, is_main = tm.first(terms), tm.second(terms), tm.kind(terms) == tm.MAIN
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

    def matrix(self, values: Floats) -> Floats:
        """Return the terms' standardized columns, reading only the columns that they use."""
        used = tm.columns_in(self.terms)
        z = np.empty(values.shape, order="F")
        z[:, used] = (values[:, used] - self.centre[used]) / self.scale[used]
        matrix = term_columns(z, self.terms)
        if not self.hierarchical:
            matrix -= self.term_centre
            matrix /= self.term_scale
        return matrix

    def predict(self, values: Floats, coef: Floats, intercept: Floats) -> Floats:
        """Return rows × ``coef.shape[1:]`` linear predictors, working in blocks of rows."""
        flat = coef.reshape(len(self.terms), int(np.prod(coef.shape[1:])))
        result = np.empty((len(values), flat.shape[1]))
        for rows in blocks(len(values), len(self.terms) + values.shape[1], _BLOCK_CELLS):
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
