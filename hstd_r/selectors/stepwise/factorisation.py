"""A least-squares fit that takes in and gives up columns, by orthogonal updates only."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from hstd_r.design.frames import Floats
from hstd_r.selectors.stepwise.search import ALIASED


class Factorisation:
    """Qᵀ[X y], where Q triangularises the model's columns.

    The rows below the triangle hold every column's residual, so the gain of any addition is read
    off directly. No cross-product is formed and no norm is downdated: precision is that of a QR.
    """

    def __init__(self, x: Floats, y: Floats, weights: Floats | None) -> None:
        """Column 0 is the intercept, and starts in the model; x's columns follow from 1."""
        table = np.empty((len(x), x.shape[1] + 2))
        table[:, 0], table[:, 1:-1], table[:, -1] = 1.0, x, y
        if weights is not None:
            table *= np.sqrt(weights)[:, None]
        self._norms = np.sqrt(np.einsum("ij,ij->j", table, table))
        self._norms[-1] = 1.0
        table /= self._norms
        if table.shape[0] > table.shape[1]:
            table = np.ascontiguousarray(np.linalg.qr(table, mode="r"))
        self._table = table
        self.model: list[int] = []
        self.add(0)

    def rss(self) -> float:
        """Return the residual sum of squares."""
        residual = self._table[len(self.model) :, -1]
        return float(residual @ residual)

    def is_aliased(self, column: int) -> bool:
        """Tell whether the model's columns already span this one."""
        residual = self._table[len(self.model) :, column]
        return bool(residual @ residual < ALIASED**2)

    def gains(self) -> Floats:
        """Return how much each column would lower the RSS; 0 for one that is spanned."""
        residuals = self._table[len(self.model) :]
        squares = np.einsum("ij,ij->j", residuals, residuals)
        squares[squares < ALIASED**2] = np.inf
        return ((residuals[:, -1] @ residuals) ** 2 / squares)[:-1]

    def losses(self) -> Floats:
        """Return how much dropping each column of the model would raise the RSS."""
        size = len(self.model)
        inverse, _ = lapack.dtrtri(self._table[:size, self.model])
        return (inverse @ self._table[:size, -1]) ** 2 / np.einsum("ij,ij->i", inverse, inverse)

    def add(self, column: int) -> None:
        """Take a column in, by one Householder reflection."""
        residuals = self._table[len(self.model) :]
        mirror = residuals[:, column].copy()
        length = math.copysign(math.sqrt(mirror @ mirror), mirror[0])
        mirror[0] += length
        blas.dger(
            -1 / (length * mirror[0]), mirror @ residuals, mirror, a=residuals.T, overwrite_a=1
        )
        residuals[:, column] = 0.0
        residuals[0, column] = -length
        self.model.append(column)

    def drop(self, position: int) -> None:
        """Give up the model's column at a position, by a Givens rotation for each later one."""
        del self.model[position]
        for row, column in enumerate(self.model[position:], start=position):
            upper, lower = self._table[row], self._table[row + 1]
            cosine, sine = blas.drotg(upper[column], lower[column])
            blas.drot(upper, lower, cosine, sine, overwrite_x=1, overwrite_y=1)
            lower[column] = 0.0

    def coefficients(self) -> Floats:
        """Return the intercept and then a coefficient for each column, 0 outside the model."""
        size = len(self.model)
        coef = np.zeros(self._table.shape[1] - 1)
        coef[self.model], _ = lapack.dtrtrs(self._table[:size, self.model], self._table[:size, -1])
        return coef / self._norms[:-1]
