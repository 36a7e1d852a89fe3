"""How closely a formula can reproduce a full model on some rows, and with what coefficients.

The search's loss is weighted least squares to the full model's linear predictor η:

    loss(S) = min over a, b of  Σᵢ wᵢ (ηᵢ - a - Zᵢ(S) b)²,

where wᵢ is the row's share of the weights times its Fisher information. To second order that is the
rise in mean deviance. With the columns Z and the target t centred and multiplied by √w,
loss(S) = tᵀt - (Zᵀt)ᵀ (ZᵀZ)⁻¹ Zᵀt, so one table of cross-products (`Gram`) serves many formulas.

A Cox model compares rows only within a stratum, so there each stratum has its own a.

A chosen formula's coefficients come from `fit_to_means`, which minimises the deviance itself.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack, lstsq

from hstd_r.design.frames import Floats
from hstd_r.design.guard import MIN_ROWS
from hstd_r.families.base import Family, Link, Outcome
from hstd_r.selectors.reduction.monotone import Feature, Slopes
from hstd_r.selectors.reduction.vocabulary import Factor, Part, Piece, Term, TermSet, Vocabulary

# Columns can be collinear, as the levels of nested factors are, so each has this share of its own
# sum of squares added to it.
_RIDGE = 1e-10
_LEFT_FREE = 1e-4
# The backward search updates one inverse many times. A larger ridge keeps its rounding small.
SEARCH_RIDGE = 1e-7
# Only a backstop: steps are short near separation, but the loop ends as soon as they are tiny.
_MAX_NEWTON_STEPS = 500
# A full Newton step can overshoot. So none moves a row's linear predictor further than this, and
# it is halved for as long as it raises the loss by more than this share, which is above rounding.
_LONGEST_STEP, _ROUNDING = 3.0, 1e-12
# The search's time grows with the cube of its columns. So a factor with more levels than this is
# one column there, the full model's effect of it. Only the last fit frees each level.
_MOST_LEVELS = 50


class Columns:
    """The columns of a vocabulary's pieces and terms on some encoded rows, each made once.

    An encoded column is centred and divided by its range, so that products are well conditioned.
    If the rows are a sample, ``whole`` has those that it was drawn from.
    """

    def __init__(self, vocabulary: Vocabulary, values: Floats, whole: Floats | None = None) -> None:
        self.vocabulary = vocabulary
        self._values = values
        self._made: dict[Part, Floats] = {}
        self._whole = whole
        self._off_median: dict[tuple[Part, bool], np.ndarray] = {}

    def of_part(self, part: Part) -> Floats:
        """Return columns × rows: a piece's one column, or a factor's levels."""
        found = self._made.get(part)
        if found is None:
            found = self._made[part] = self._make(part)
        return found

    def _make(self, part: Part) -> Floats:
        vocabulary = self.vocabulary
        columns = vocabulary.levels[part.source] if isinstance(part, Factor) else [part.column]
        if (
            len(columns) > _MOST_LEVELS
            and vocabulary.source(part) not in vocabulary.design.directions
        ):
            own = vocabulary.main_effects(vocabulary.source(part))
            return own.eta(vocabulary.design, self._values).T
        low, mean, high = vocabulary.design.ranges[:, columns, None]
        if isinstance(part, Factor) or not part.is_cut:
            return (self._values[:, columns].T - mean) / (high - low)
        # A scale only rises, so a piece is its whole column clipped at the piece's own extremes.
        guard = vocabulary.design.encoding.variables[vocabulary.source(part)].guard
        assert guard is not None
        ends = (vocabulary.form(part).of(np.array(guard.bounds)) - mean[0]) / (high - low)[0]
        return self.of_part(Piece(part.column)).clip(*ends.tolist())

    def slopes(self, terms: Sequence[Term], free: int | None = None) -> Slopes | None:
        """Return the inequalities on the columns of these terms, but for one ``free`` variable."""
        vocabulary, design = self.vocabulary, self.vocabulary.design
        directions = {source: sign for source, sign in design.directions.items() if source != free}
        if not directions:
            return None
        features: list[tuple[Feature, ...]] = []
        for term in terms:
            if directions.keys().isdisjoint(map(vocabulary.source, term)):
                features += [()] * len(self.of_part(term[0]))
            elif isinstance(term[0], Factor):
                features += [(self._feature(Piece(j)),) for j in vocabulary.levels[term[0].source]]
            else:
                features.append(tuple(self._feature(p) for p in term if isinstance(p, Piece)))
        return Slopes(design.encoding.variables, directions, features) or None

    def _feature(self, piece: Piece) -> Feature:
        vocabulary, design = self.vocabulary, self.vocabulary.design
        source = vocabulary.source(piece)
        whole = design.encoding.variables[source].form(design.encoding.codes[piece.column])
        low, mean, high = design.ranges[:, piece.column].tolist()
        return Feature(source, vocabulary.form(piece) if piece.is_cut else whole, mean, high - low)

    def with_knot_at(self, term: Term, column: int, knot: float, places: list[float]) -> Floats:
        """Return places × rows: a term that has a piece which ends at a knot, with that moved."""
        piece = next(p for p in term if isinstance(p, Piece) and p.column == column)
        low, mean, high = self.vocabulary.design.ranges[:, column]
        scale = self.vocabulary.form(Piece(column))
        ends = (scale.of(np.array(places)[:, None]) - mean) / (high - low)
        if piece.high == knot:
            moved = np.minimum(self.of_part(piece._replace(high=np.inf)), ends)
        else:
            moved = np.maximum(self.of_part(piece._replace(low=-np.inf)), ends)
        return moved * self.of_part(term[term[0] == piece]) if term[1:] else moved

    def is_thin(self, term: Term) -> bool:
        """Tell whether a product of a cut piece rests on too few rows, by the guard's rule.

        It rests on the rows where both of its columns differ from their medians.
        """
        if len(term) == 1 or not any(isinstance(p, Piece) and p.is_cut for p in term):
            return False
        count = self._support(term, in_whole=False)
        if 0 < count < MIN_ROWS and self._whole is not None:
            count = self._support(term, in_whole=True)
        return count < MIN_ROWS

    def _support(self, term: Term, in_whole: bool) -> int:
        for part in term:
            if (part, in_whole) not in self._off_median:
                # The columns of all the rows are too large to keep.
                whole = self._whole if in_whole else None
                columns = self if whole is None else Columns(self.vocabulary, whole)
                (column,) = columns.of_part(part)
                middle = len(column) // 2
                self._off_median[part, in_whole] = column != np.partition(column, middle)[middle]
        left, right = (self._off_median[part, in_whole] for part in term)
        return int(np.count_nonzero(left & right))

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
        self._weights = weights
        self.target = self.weighted(eta.T.copy()).T

    def weighted(self, columns: Floats) -> Floats:
        """Centre columns × rows in place, and multiply each row by the root of its weight."""
        columns -= centres(columns, self._weights, self._outcome.strata)
        columns *= self.roots
        return columns

    @cached_property
    def total(self) -> float:
        """The loss of the formula that has no term."""
        return float((self.target**2).sum())

    def fit(
        self, terms: Sequence[Term], precision: float, free: int | None = None
    ) -> tuple[Floats, Floats]:
        """Return the coefficients and intercepts with which some terms best give the means."""
        matrix, slopes = self.columns.of_terms(terms), self.columns.slopes(terms, free)
        return fit_to_means(matrix, self._family, self._outcome, self._eta, precision, slopes)


class Gram:
    """The cross-products of some terms, which give the loss of any formula among them."""

    def __init__(self, projection: Projection, terms: Iterable[Term]) -> None:
        terms = sorted(terms)
        self.matrix = projection.weighted(projection.columns.of_terms(terms))
        self._total, self._target = projection.total, projection.target
        self._products = _with_ridge(self.matrix @ self.matrix.T, SEARCH_RIDGE)
        self._with_target = self.matrix @ projection.target
        self._slopes = projection.columns.slopes(terms)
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
        products = self._products.take(index, 0).take(index, 1)
        coef = (
            self._slopes.solve(products, wanted, index)[0]
            if self._slopes and index.size
            else _solve(products, wanted)
        )
        return self._total - float(np.vdot(coef, wanted))

    def gains(self, options: Floats) -> Floats:
        """Return how far each of options × weighted columns × rows would lower the terms' loss."""
        coef, inverse = self.solution()
        shared = (options.reshape(-1, options.shape[2]) @ self.matrix.T).reshape(
            *options.shape[:2], -1
        )
        products = options @ options.swapaxes(1, 2)
        ridges = SEARCH_RIDGE * products.max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
        products += ridges * np.eye(options.shape[1]) - shared @ inverse @ shared.swapaxes(1, 2)
        wanted = options @ self._target - shared @ coef
        return (wanted * np.linalg.solve(products, wanted)).sum(axis=(1, 2))

    def solution(self) -> tuple[Floats, Floats]:
        """Return the coefficients of all the terms, and the inverse of their cross-products."""
        inverse = _solve(self._products, np.eye(len(self._products)))
        return _solve(self._products, self._with_target), inverse

    def monotone_solution(self) -> tuple[Floats, Floats]:
        """Return the `solution` under the inequalities, taking those that bind as equations."""
        coef, inverse = self.solution()
        if self._slopes:
            coef, rows = self._slopes.solve(self._products, self._with_target)
            pull = inverse @ rows.T
            # A little is left, so that a term that is held at 0 costs nothing, and not 0 / 0.
            inverse = inverse - (1 - _LEFT_FREE) * pull @ np.linalg.pinv(rows @ pull) @ pull.T
        return coef, inverse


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


def centres(matrix: Floats, weights: Floats, strata: NDArray[np.intp] | None) -> Floats:
    """Return what centres columns × rows: each column's weighted mean, within any strata."""
    if strata is None:
        return (matrix @ weights / weights.sum())[:, None]
    shares = weights / np.maximum(np.bincount(strata, weights), np.finfo(float).tiny)[strata]
    return (matrix @ sparse.csr_array((shares, (np.arange(len(strata)), strata))))[:, strata]


def _least_squares(
    matrix: Floats,
    weights: Floats,
    target: Floats,
    strata: NDArray[np.intp] | None,
    slopes: Slopes | None,
) -> tuple[Floats, Floats]:
    """Return the coefficients and intercepts of columns × rows, for a rows × outputs target."""
    shares = weights / weights.sum()
    means = shares @ target
    roots = np.sqrt(shares)
    weighted = matrix - centres(matrix, shares, strata)
    weighted *= roots
    products = _with_ridge(weighted @ weighted.T)
    wanted = weighted @ ((target - means) * roots[:, None])
    coef = slopes.solve(products, wanted)[0] if slopes else _solve(products, wanted)
    return coef, means - matrix @ shares @ coef


def _deviances(family: Family, means: Floats, eta: Floats) -> Floats:
    """Return each row's deviance from its means, up to a term that is the same for every eta."""
    if family.link_kind not in (Link.LOGIT, Link.SOFTMAX):
        return family.deviances(means[:, 0], eta[:, None])[:, 0]
    # The family's own would clip the probabilities, as cv.glmnet does.
    total = np.logaddexp.reduce(eta, axis=1, initial=0.0 if eta.shape[1] == 1 else -np.inf)
    return 2 * (total - (means * eta).sum(axis=1))


def fit_to_means(
    matrix: Floats,
    family: Family,
    outcome: Outcome,
    eta: Floats,
    precision: float,
    monotone: Slopes | None = None,
) -> tuple[Floats, Floats]:
    """Fit columns × rows by maximum likelihood, with a full model's means in place of y.

    ``eta`` is that model's rows × outputs, less the offset. Where the link is the identity, and for
    Cox, this is least squares to it. Otherwise Fisher scoring follows, an output at a time, until
    a step moves the linear predictor by less than ``precision`` (as a weighted root mean square).
    Each step keeps to any ``monotone`` slopes.
    """
    weights = outcome.weights_or_ones
    full = outcome.with_offset(eta)
    information = weights * family.information(full).mean(axis=1)
    coef, intercept = _least_squares(matrix, information, eta, outcome.strata, monotone)
    if family.least_squares or not family.has_intercept:
        return coef, intercept * family.has_intercept
    means = family.mean(full)
    fitted = outcome.with_offset(matrix.T @ coef + intercept)
    loss = weights @ _deviances(family, means, fitted)
    for _ in range(_MAX_NEWTON_STEPS):
        longest = 0.0
        for k in range(eta.shape[1]):
            slopes = np.maximum(family.mean_slope(fitted)[:, k], np.finfo(float).tiny ** 0.5)
            residuals = (means - family.mean(fitted))[:, k] / slopes
            information = weights * family.information(fitted)[:, k]
            # Inequalities are on the coefficients themselves, and not on a step. Any share of the
            # way between two solutions that meet them does so too.
            origin = coef[:, [k]] * bool(monotone)
            target = residuals[:, None] + matrix.T @ origin
            step, shift = _least_squares(matrix, information, target, None, monotone)
            step -= origin
            change = step[:, 0] @ matrix + shift
            length = float(np.sqrt(information @ change**2 / information.sum()))
            share = _LONGEST_STEP / max(np.abs(change).max(), _LONGEST_STEP)
            start, limit = fitted[:, k].copy(), loss + _ROUNDING * (abs(loss) + weights.sum())
            while True:
                fitted[:, k] = start + share * change
                loss = weights @ _deviances(family, means, fitted)
                if not loss > limit:
                    break
                share /= 2
            coef[:, k] += share * step[:, 0]
            intercept[k] += share * shift[0]
            longest = max(longest, length)
        if longest < precision:
            break
    if eta.shape[1] > 1:
        # Only the differences between classes mean anything.
        return coef - coef.mean(axis=1, keepdims=True), intercept - intercept.mean()
    return coef, intercept
