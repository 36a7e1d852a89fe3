"""The moves of ``stats::step`` on ``lm``, by orthogonal updates of one fit and without R."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from hstd_r.design.frames import Floats
from hstd_r.selectors.stepwise.search import ALIASED, TIED, Scope, Walk


class Factorisation:
    """Qᵀ[X y], where Q triangularises the model's columns.

    The rows below the triangle hold every column's residual, so the gain of any addition is read
    off directly. No cross-product is formed and no norm is downdated: precision is that of a QR.
    """

    def __init__(self, x: Floats, y: Floats, weights: Floats | None) -> None:
        """Column 0 is the intercept, and starts in the model; x's columns follow from 1."""
        table = np.empty((len(x), x.shape[1] + 2))
        table[:, 0] = 1.0
        table[:, 1:-1] = x
        table[:, -1] = y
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


def walk_fast(scope: Scope) -> Walk:
    """Run a search whose blocks are single columns, on one updated factorisation."""
    (rows, columns) = scope.x.shape
    options = scope.options
    fit = Factorisation(scope.x, scope.outcome.y, scope.outcome.weights)
    aliased = []
    for column in range(1, 1 + (columns if options.start == "full" else scope.forced)):
        if not fit.is_aliased(column):
            fit.add(column)
        elif column > scope.forced and options.direction != "forward":
            aliased.append(column)
    protected = sum(column <= scope.forced for column in fit.model)

    visited = [(0, fit.rss(), rows - len(fit.model))]
    steps = options.max_steps if _penalty(scope, len(fit.model)) < math.inf else 0
    while len(visited) <= steps:
        _, rss, residual_df = visited[-1]
        if rss <= scope.exact_deviance or residual_df <= scope.least_df:
            break
        # Before anything else, step drops the terms that add no rank, the last one first.
        move = -aliased.pop() if aliased else _make_best_move(fit, scope, rss, protected)
        if move == 0:
            break
        visited.append((move, fit.rss(), rows - len(fit.model)))

    moves, sums, residual_dfs = (np.array(values) for values in zip(*visited, strict=True))
    penalties = [_penalty(scope, rows - left) for left in residual_dfs.tolist()]
    with np.errstate(divide="ignore", invalid="ignore"):
        criterion = rows * np.log(sums / rows) + penalties
    coef = fit.coefficients()
    return Walk(moves, sums, residual_dfs, criterion, coef[1:], float(coef[0]))


def _penalty(scope: Scope, size: int) -> float:
    """Return what the criterion charges for this many coefficients."""
    rows = len(scope.x)
    criterion = scope.options.criterion
    if criterion != "aicc":
        return size * (2.0 if criterion == "aic" else math.log(rows))
    # The variance is a parameter too.
    spare = rows - size - 2
    return 2 * size + 2 * (size + 1) * (size + 2) / spare if spare > 0 else math.inf


def _price(scope: Scope, size: int) -> float:
    """Return what one more coefficient has to divide the RSS by, to pay for itself."""
    exponent = (_penalty(scope, size + 1) - _penalty(scope, size)) / len(scope.x)
    return math.exp(exponent) if exponent < 700 else math.inf


def _make_best_move(fit: Factorisation, scope: Scope, rss: float, protected: int) -> int:
    """Make the move that lowers the criterion most, if any does. As in step, a drop wins a tie."""
    size = len(fit.model)
    direction = scope.options.direction
    best = rss
    position = None
    if direction != "forward" and size > protected:
        losses = fit.losses()[protected:]
        loss = losses.min()
        if (after := (rss + loss) / _price(scope, size - 1)) < best:
            best = after
            position = protected + int((losses <= loss + TIED * rss).argmax())
    if direction != "backward":
        gains = fit.gains()
        gain = gains.max()
        if max(rss - gain, 0) < best / _price(scope, size):
            column = int((gains >= gain - TIED * rss).argmax())
            fit.add(column)
            return column
    if position is None:
        return 0
    column = fit.model[position]
    fit.drop(position)
    return -column
