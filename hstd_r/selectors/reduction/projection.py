"""How closely a formula can reproduce a full model on some rows, and with what coefficients.

The search's loss is weighted least squares to the full model's linear predictor η:

    loss(S) = min over a, b of  Σᵢ wᵢ (ηᵢ - a - Zᵢ(S) b)²,

where wᵢ is the row's share of the weights times its Fisher information. To second order that is the
rise in mean deviance. With the columns Z and the target t centred and multiplied by √w,
loss(S) = tᵀt - (Zᵀt)ᵀ (ZᵀZ)⁻¹ Zᵀt, so one table of cross-products (`Gram`) serves many formulas.

A chosen formula's coefficients come from `fit_to_means`, which minimises the deviance itself.
"""

import itertools
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, lstsq

from hstd_r.design.frames import Floats
from hstd_r.design.guard import MIN_ROWS
from hstd_r.families.base import Family, Outcome
from hstd_r.selectors.reduction.vocabulary import Factor, Part, Piece, Term, TermSet, Vocabulary

# Columns can be collinear, as the levels of nested factors are, so each has this share of its own
# sum of squares added to it.
_RIDGE = 1e-10
# The backward search updates one inverse many times. A larger ridge keeps its rounding small.
SEARCH_RIDGE = 1e-7
# Only a backstop: steps are short near separation, but the loop ends as soon as they are tiny.
_MAX_NEWTON_STEPS = 500
# No step moves a row's linear predictor further, since a full Newton step can overshoot.
_LONGEST_STEP = 3.0


class Columns:
    """The columns of a vocabulary's pieces and terms on some encoded rows, each made once.

    An encoded column is centred and divided by its range, so that products are well conditioned.
    """

    def __init__(self, vocabulary: Vocabulary, values: Floats) -> None:
        self.vocabulary = vocabulary
        self._values = values
        self._made: dict[Part, Floats] = {}
        self._off_median: dict[Part, np.ndarray] = {}

    def of_part(self, part: Part) -> Floats:
        """Return columns × rows: a piece's one column, or a factor's levels."""
        found = self._made.get(part)
        if found is None:
            found = self._made[part] = self._make(part)
        return found

    def _make(self, part: Part) -> Floats:
        vocabulary = self.vocabulary
        columns = vocabulary.levels[part.source] if isinstance(part, Factor) else [part.column]
        low, mean, high = vocabulary.design.ranges[:, columns, None]
        if isinstance(part, Factor) or not part.is_cut:
            return (self._values[:, columns].T - mean) / (high - low)
        # A scale only rises, so a piece is its whole column clipped at the piece's own extremes.
        guard = vocabulary.design.encoding.variables[vocabulary.source(part)].guard
        assert guard is not None
        ends = (vocabulary.form(part).of(np.array(guard.bounds)) - mean[0]) / (high - low)[0]
        return self.of_part(Piece(part.column)).clip(*ends.tolist())

    def is_thin(self, term: Term) -> bool:
        """Tell whether a product of a cut piece rests on too few rows, by the guard's rule.

        It rests on the rows where both of its columns differ from their medians.
        """
        if len(term) == 1 or not any(isinstance(p, Piece) and p.is_cut for p in term):
            return False
        for part in set(term) - self._off_median.keys():
            (column,) = self.of_part(part)
            middle = len(column) // 2
            self._off_median[part] = column != np.partition(column, middle)[middle]
        left, right = (self._off_median[part] for part in term)
        return bool(np.count_nonzero(left & right) < MIN_ROWS)

    def of_terms(self, terms: Iterable[Term]) -> Floats:
        """Return columns × rows, for each term in turn."""
        of = self.of_part
        parts = [of(term[0]) * of(term[1]) if term[1:] else of(term[0]) for term in terms]
        return np.concatenate(parts) if parts else np.empty((0, len(self._values)))


class Projection:
    """The weighted least-squares problem of one full model on some rows.

    Attributes
    ----------
    target
        Rows × outputs: its linear predictor less the offset, centred and multiplied by ``roots``.
    roots
        The square root of each row's weight in the loss.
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
            width = len(projection.columns.of_part(term[0]))
            self.positions[term] = range(start, start + width)
            start += width

    def loss(self, formula: TermSet) -> float:
        """Return the residual sum of squares of the formula's fit."""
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
    """Add a ridge in place. Its two smaller parts keep a column of zeros solvable."""
    diagonal = np.einsum("ii->i", products)
    diagonal += ridge * diagonal + ridge**2 * diagonal.max(initial=0.0) + np.finfo(float).tiny
    return products


def _solve(products: Floats, wanted: Floats) -> Floats:
    """Solve the normal equations by Cholesky's method, or by least squares if that fails."""
    if not len(products):
        return np.zeros(wanted.shape)
    _, coef, failed = lapack.dposv(products, wanted)
    return lstsq(products, wanted)[0] if failed else coef


def _least_squares(matrix: Floats, weights: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and intercepts of columns × rows, for a rows × outputs target."""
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
    Cox, this is least squares to it. Otherwise Fisher scoring follows, an output at a time, until
    a step moves the linear predictor by less than ``precision`` (as a weighted root mean square).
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
