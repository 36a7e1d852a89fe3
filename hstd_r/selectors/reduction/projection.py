"""How closely a formula can reproduce a full model on some rows, and with what coefficients."""

import itertools
import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, lstsq

from hstd_r.design.encoding import LOG
from hstd_r.design.frames import Floats
from hstd_r.design.guard import MIN_ROWS
from hstd_r.families.base import Family, Outcome
from hstd_r.selectors.reduction.formula import Formula, Piece, Term, Vocabulary

# As a share of each column's own sum of squares. The levels of nested factors are collinear.
_RIDGE = 1e-10
# The search downdates an inverse many times, which takes more.
SEARCH_RIDGE = 1e-7
_MAX_NEWTON_STEPS = 500
_LONGEST_STEP = 3.0


class Columns:
    """The columns of a vocabulary's pieces and terms on some encoded rows, each made once."""

    def __init__(self, vocabulary: Vocabulary, values: Floats) -> None:
        self.vocabulary = vocabulary
        self._values = values
        self._made: dict[Piece, Floats] = {}
        self._unusual: dict[Piece, np.ndarray] = {}

    def of_piece(self, piece: Piece) -> Floats:
        """Return columns × rows: one column, or a factor's levels."""
        found = self._made.get(piece)
        if found is None:
            found = self._made[piece] = self._make(piece)
        return found

    def _make(self, piece: Piece) -> Floats:
        design = self.vocabulary.design
        column, *ends = piece
        if piece == (whole := Piece(column)):
            columns = self.vocabulary.levels[~column] if column < 0 else [column]
            low, mean, high = design.ranges[:, columns, None]
            return (self._values[:, columns].T - mean) / (high - low)
        guard = design.encoding.variables[self.vocabulary.source(piece)].guard
        if guard and design.encoding.forms[column] == LOG:
            ends = [math.log(end + (guard.shift or 0)) if end > -math.inf else end for end in ends]
        low, mean, high = design.ranges[:, column].tolist()
        return self.of_piece(whole).clip(*((end - mean) / (high - low) for end in ends))

    def is_thin(self, term: Term) -> bool:
        """Tell whether a product of a cut piece rests on too few rows, by the guard's rule."""
        if len(term) == 1 or all(piece == Piece(piece.column) for piece in term):
            return False
        for piece in set(term) - self._unusual.keys():
            (column,) = self.of_piece(piece)
            self._unusual[piece] = (
                column != np.partition(column, len(column) // 2)[len(column) // 2]
            )
        return bool(np.count_nonzero(self._unusual[term[0]] & self._unusual[term[1]]) < MIN_ROWS)

    def of_terms(self, terms: Iterable[Term]) -> Floats:
        """Return columns × rows, for each term in turn."""
        of = self.of_piece
        parts = [of(term[0]) * of(term[1]) if term[1:] else of(term[0]) for term in terms]
        return np.concatenate(parts) if parts else np.empty((0, len(self._values)))


class Projection:
    """Weighted least squares to a full model's linear predictor, by its Fisher information.

    A loss here is close to the rise in the mean deviance.

    Attributes
    ----------
    target
        Rows × outputs: that predictor less the offset, centred, times the roots of the weights.
    """

    def __init__(self, columns: Columns, family: Family, outcome: Outcome, eta: Floats) -> None:
        self.columns = columns
        self.vocabulary = columns.vocabulary
        self._family = family
        self._outcome = outcome
        self._eta = eta
        weights = outcome.weights_or_ones / outcome.weights_or_ones.sum()
        weights = weights * family.information(outcome.with_offset(eta)).mean(axis=1)
        self.roots = np.sqrt(weights)
        self._shares = weights / weights.sum()
        self.target = self.weighted(eta.T.copy()).T

    def weighted(self, columns: Floats) -> Floats:
        """Centre columns × rows in place, and multiply each row by the root of its weight."""
        columns -= (columns @ self._shares)[:, None]
        columns *= self.roots
        return columns

    @cached_property
    def total(self) -> float:
        """The loss of the formula that has no term."""
        return float((self.target**2).sum())

    def fit(self, matrix: Floats, precision: float) -> tuple[Floats, Floats]:
        """Return the coefficients and intercepts with which columns × rows best give the means."""
        return fit_to_means(matrix, self._family, self._outcome, self._eta, precision)


class Gram:
    """The cross-products of some terms, which give the loss of any formula among them."""

    def __init__(self, projection: Projection, terms: Iterable[Term]) -> None:
        terms = sorted(terms)
        self.matrix = projection.weighted(projection.columns.of_terms(terms))
        self._total = projection.total
        self._products = _with_ridge(self.matrix @ self.matrix.T, SEARCH_RIDGE)
        self._with_target = self.matrix @ projection.target
        self.positions: dict[Term, range] = {}
        start = 0
        for term in terms:
            width = len(projection.columns.of_piece(term[0]))
            self.positions[term] = range(start, start + width)
            start += width

    def loss(self, formula: Formula) -> float:
        """Return what the formula's least-squares fit leaves."""
        own = sorted(itertools.chain.from_iterable(map(self.positions.__getitem__, formula)))
        index = np.array(own, dtype=np.intp)
        wanted = self._with_target.take(index, 0)
        coef = _solve(self._products.take(index, 0).take(index, 1), wanted)
        return self._total - float(np.vdot(coef, wanted))

    def solution(self) -> tuple[Floats, Floats]:
        """Return the coefficients of all the terms, and the inverse of their cross-products."""
        inverse = _solve(self._products, np.eye(len(self._products)))
        return _solve(self._products, self._with_target), inverse


def _with_ridge(products: Floats, ridge: float = _RIDGE) -> Floats:
    diagonal = np.einsum("ii->i", products)
    diagonal += ridge * diagonal + ridge**2 * diagonal.max(initial=0.0) + np.finfo(float).tiny
    return products


def _solve(products: Floats, wanted: Floats) -> Floats:
    if not len(products):
        return np.zeros(wanted.shape)
    _, coef, failed = lapack.dposv(products, wanted)
    return lstsq(products, wanted)[0] if failed else coef


def _least_squares(matrix: Floats, weights: Floats, target: Floats) -> tuple[Floats, Floats]:
    shares = weights / weights.sum()
    centres = matrix @ shares
    means = shares @ target
    roots = np.sqrt(shares)
    weighted = matrix - centres[:, None]
    weighted *= roots
    coef = _solve(
        _with_ridge(weighted @ weighted.T), weighted @ ((target - means) * roots[:, None])
    )
    return coef, means - centres @ coef


def fit_to_means(
    matrix: Floats, family: Family, outcome: Outcome, eta: Floats, precision: float
) -> tuple[Floats, Floats]:
    """Fit columns × rows by maximum likelihood, with a full model's means in place of y.

    ``eta`` is that model's rows × outputs, less the offset. Where the link is the identity, and for
    Cox, this is least squares to it. Otherwise Fisher scoring follows, an output at a time.
    """
    weights = outcome.weights_or_ones
    full = outcome.with_offset(eta)
    coef, intercept = _least_squares(matrix, weights * family.information(full).mean(axis=1), eta)
    if family.least_squares or not family.has_intercept:
        return coef, intercept * family.has_intercept
    means = family.mean(full)
    fitted = outcome.with_offset(matrix.T @ coef + intercept)
    for _ in range(_MAX_NEWTON_STEPS):
        longest = 0.0
        for k in range(eta.shape[1]):
            slopes = np.maximum(family.mean_slope(fitted)[:, k], np.finfo(float).tiny ** 0.5)
            residuals = (means - family.mean(fitted))[:, k] / slopes
            information = weights * family.information(fitted)[:, k]
            step, shift = _least_squares(matrix, information, residuals[:, None])
            change = step[:, 0] @ matrix + shift
            length = float(np.sqrt(information @ change**2 / information.sum()))
            share = _LONGEST_STEP / max(np.abs(change).max(), _LONGEST_STEP)
            coef[:, k] += share * step[:, 0]
            intercept[k] += share * shift[0]
            fitted[:, k] += share * change
            longest = max(longest, length)
        if longest < precision:
            break
    if eta.shape[1] > 1:
        # Only the differences between classes mean anything.
        return coef - coef.mean(axis=1, keepdims=True), intercept - intercept.mean()
    return coef, intercept
