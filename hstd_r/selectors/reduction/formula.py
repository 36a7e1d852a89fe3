"""What a reduced formula may be made of, and the changes that lead from one to another."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.encoding import LOG, MISSING, PLAIN
from hstd_r.design.frames import Floats
from hstd_r.design.guard import MIN_ROWS
from hstd_r.selectors.lasso.options import LassoOptions

_KNOT_SHARES = (0.06, 0.2, 0.35, 0.5, 0.65, 0.8, 0.94)
_KNOT_ROWS = 20_000


class Piece(NamedTuple):
    """An encoded column, held level outside two values of its variable.

    A negative ``column`` is ``~source``, and stands for all the levels of that factor.
    """

    column: int
    low: float = -math.inf
    high: float = math.inf


# One piece, or two in rising order.
Term = tuple[Piece, ...]
Formula = frozenset[Term]


class Move(NamedTuple):
    """Terms that leave a formula, and terms that enter."""

    leaving: Formula
    entering: Formula

    def of(self, formula: Formula) -> Formula:
        """Return the formula after the move."""
        return (formula - self.leaving) | self.entering


def replaced(formula: Formula, old: Piece, new: Iterable[Piece]) -> Move:
    """Put each of some pieces in another's place, in its products too."""
    leaving = frozenset(term for term in formula if old in term)
    entering = (
        tuple(sorted(piece if part == old else part for part in term))
        for piece in new
        for term in leaving
    )
    return Move(leaving, frozenset(entering))


def multiples_near(value: float) -> Iterator[float]:
    """Yield a number rounded to ever finer steps: 100, 50, 10, 5 and so on. The last is exact."""
    top = math.ceil(math.log10(abs(value) or 1.0)) + 1
    for power, multiple in itertools.product(range(top, top - 15, -1), (1.0, 0.5)):
        step = multiple * 10.0**power
        yield float(f"{round(value / step) * step:.15g}")
    yield value


def roundness(value: float) -> float:
    """Return the logarithm of the coarsest step that a number is a multiple of."""
    _, digits, exponent = Decimal(repr(value)).normalize().as_tuple()
    return int(exponent) + math.log10(5) * (digits[-1] == 5) if value else math.inf


@lru_cache(maxsize=4096)
def _roundest(low: float, high: float) -> float:
    return next(near for near in multiples_near((low + high) / 2) if low <= near <= high)


def round_knots(ordered: Floats, shares: Sequence[float], reach: float) -> list[float]:
    """Return the roundest number near each quantile, if it has enough rows on both sides."""
    ranks = np.add.outer(shares, [-reach, reach]).clip(0, 1) * (len(ordered) - 1)
    knots = set(itertools.starmap(_roundest, ordered[ranks.astype(int)].tolist()))
    first, last = ordered[[MIN_ROWS - 1, -MIN_ROWS]] if len(ordered) > MIN_ROWS else (0, 0)
    return sorted(knot for knot in knots if first < knot < last)


class Vocabulary:
    """The variables and the pairs of a full model, from which its reduction may take terms.

    Attributes
    ----------
    kept
        The terms that every formula has.
    levels, references
        By factor: the columns that enter as one term, and under the guard the level that has none.
    scales
        Each group of columns of which a formula takes one: a numeric predictor's plain column and
        its logarithm, or else one column alone.
    knots
        By column that may be cut into pieces: where that is tried first.
    """

    def __init__(self, design: Design, terms: tm.Terms, options: LassoOptions) -> None:
        self.design = design
        factors = options.penalty_factors
        self._excluded = factors.terms[np.isinf(factors.values)]
        self._is_first_order = options.second_order_penalty == np.inf
        keep = options.keep
        encoding = design.encoding
        self.sources: list[int] = encoding.sources.tolist()
        self.levels: dict[int, list[int]] = {}
        self.references: dict[int, int] = {}
        self.scales: list[tuple[int, ...]] = []
        self.knots: dict[int, list[float]] = {}
        terms = np.union1d(terms, keep)
        used = tm.columns_in(terms)
        self._stems = encoding.stems
        self._products = self._of_stems(terms)
        for source in np.unique(encoding.sources[used]).tolist():
            own = used[encoding.sources[used] == source]
            if encoding.is_factor[source]:
                self._add_factor(source, own)
            else:
                self._add_number(source, own, bool(np.isin(own, tm.columns_in(keep)).any()))
        named = (tuple(map(Piece, columns)) for columns in tm.to_lists(keep))
        self.kept: Formula = frozenset().union(*map(self._with_parents, named))
        self._products = np.setdiff1d(self._products, self._of_stems(self._excluded))

    def _of_stems(self, terms: tm.Terms) -> tm.Terms:
        """Return the products, in which any form of a numeric predictor stands for all of them."""
        products = terms[tm.kind(terms) != tm.MAIN]
        return tm.products(self._stems[tm.first(products)], self._stems[tm.second(products)])

    def _add_factor(self, source: int, own: np.ndarray) -> None:
        encoding = self.design.encoding
        variable = encoding.variables[source]
        self.levels[source] = own.tolist()
        if variable.reference is not None:
            return
        assert variable.guard and variable.levels
        columns = np.flatnonzero(encoding.sources == source)
        names = [variable.levels[code] for code in encoding.codes[columns]]
        declared = {name: rank for rank, name in enumerate(variable.guard.order)}
        shares = self.design.ranges[1, columns]
        # The levels with no term are one group, which the full model compares the others with.
        has_term = np.isin(columns, own)
        pooled = np.where(has_term, shares, shares[~has_term].sum())
        # The reference's own product would take a term for each other level.
        pooled[np.isin(columns, tm.columns_in(self._products))] /= 4
        preferences = (
            [name == variable.missing_level for name in names],
            [declared.get(name, 0) for name in names],
            -pooled,
            -shares,
        )
        reference = self.references[source] = int(columns[np.lexsort(preferences[::-1])[0]])
        if reference not in own:
            return
        others = columns[columns != reference]
        self.levels[source] = others.tolist()
        left, right = tm.first(self._products), tm.second(self._products)
        partners = np.union1d(left[right == reference], right[left == reference])
        self._products = np.union1d(self._products, tm.products(others[:, None], partners))

    def _add_number(self, source: int, own: np.ndarray, is_kept: bool) -> None:
        encoding = self.design.encoding
        columns = np.flatnonzero(encoding.sources == source)
        forms = encoding.forms
        self.scales += [(j,) for j in own[forms[own] == MISSING].tolist()]
        own = own[forms[own] != MISSING]
        if not own.size:
            return
        is_squared = tm.products(columns[0], columns[0]) in self._products
        is_curved = len(own) > 1 or encoding.hinges[own[0]] or is_squared
        scales = columns[np.isin(forms[columns], (PLAIN, LOG))] if is_curved else own
        scales = scales[np.isin(scales, own) | ~np.isin(tm.mains(scales), self._excluded)]
        if is_kept:
            self.scales += [(j,) for j in scales.tolist()]
            return
        self.scales.append(tuple(scales.tolist()))
        if is_curved and encoding.guarded and scales.size:
            knots = round_knots(self.ordered(int(columns[0])), _KNOT_SHARES, 0.04)
            self.knots |= dict.fromkeys(scales.tolist() if knots else (), knots)

    def _with_parents(self, term: Term) -> Formula:
        parents = frozenset(map(self.parent, term))
        is_level = len(term) == 1 and self.sources[term[0].column] in self.levels
        is_implied = is_level or any(p.column in self.references.values() for p in term)
        return parents if is_implied else parents | {term}

    def ordered(self, column: int) -> Floats:
        """Return the sorted training values of a column's variable; of many, a sample."""
        rows = slice(None, None, 1 + len(self.design.values) // _KNOT_ROWS)
        values = self.design.values[rows, self._stems[column]]
        return np.sort(values if self.design.counted is None else values[self.design.counted[rows]])

    def source(self, piece: Piece) -> int:
        """Return the position in X of a piece's variable."""
        return ~piece.column if piece.column < 0 else self.sources[piece.column]

    def parent(self, piece: Piece) -> Term:
        """Return the main effect that a product of this piece needs."""
        source = self.sources[piece.column]
        return (Piece(~source),) if source in self.levels else (piece,)

    def product(self, left: Piece, right: Piece) -> Move:
        """Return the move that adds a pair or a square, and its parents."""
        terms = {tuple(sorted((left, right))), self.parent(left), self.parent(right)}
        return Move(frozenset(), frozenset(terms))

    def may_multiply(self, pieces: list[Piece]) -> np.ndarray:
        """Return pieces × pieces, true where the full model has a product of the two variables."""
        columns = np.array([piece.column for piece in pieces], dtype=np.intp)
        stems = self._stems[columns]
        sources = self.design.encoding.sources[columns]
        is_apart = sources[:, None] != sources
        # Where pieces can follow a curve, they do so in place of a square.
        np.fill_diagonal(is_apart, ~np.isin(columns, list(self.knots)))
        return is_apart & np.isin(tm.products(stems[:, None], stems), self._products)

    @cached_property
    def multiplied(self) -> frozenset[int]:
        """The columns that may be in a product."""
        is_multiplied = np.isin(self._stems, tm.columns_in(self._products))
        return frozenset(np.flatnonzero(is_multiplied).tolist())

    def may_square(self, column: int) -> bool:
        """Tell whether the user allows a column's square."""
        squares = np.setdiff1d(self.design.candidates.squares, self._excluded)
        return not self._is_first_order and bool(tm.products(column, column) in squares)
