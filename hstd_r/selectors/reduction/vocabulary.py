"""What a reduced formula may be made of, and the moves that lead from one formula to another.

A term is a piece of a column, a product of two pieces, or all the main effects of one factor. The
pieces of a numeric predictor share one scale and never overlap, so each has its own slope.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hstd_r.design import forms
from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.encoding import LOG, MISSING, PLAIN
from hstd_r.design.frames import Floats
from hstd_r.design.guard import MIN_ROWS
from hstd_r.selectors.lasso.allowed import AllowedTerms
from hstd_r.selectors.lasso.options import LassoOptions
from hstd_r.selectors.lasso.path import Path

# The quantiles at which knots are first tried, and the share of the weight by which a knot may miss
# its quantile so that it can be a round number.
_KNOT_SHARES, _KNOT_REACH = (0.06, 0.2, 0.35, 0.5, 0.65, 0.8, 0.94), 0.04
# A knot is then tried at every fourth percentile, rounded within half of that step.
_FINE_SHARES, _FINE_REACH = np.linspace(0.02, 0.98, 25).tolist(), 0.02
# Quantiles miss a sharp or a rare step, so the ends of so many of the full model's own pieces are
# first tried too: those that rise most. A step that falls inside one piece spills into a second.
_STEEP_PIECES = 2


class Piece(NamedTuple):
    """An encoded column, held level outside two values of its variable; by default, all of it.

    This is the search's key for a column, quick to hash and sort. `Vocabulary.form` says what the
    column is.
    """

    column: int
    low: float = -math.inf
    high: float = math.inf

    @property
    def is_cut(self) -> bool:
        """Whether it is less than the whole column."""
        return self.low > -math.inf or self.high < math.inf

    def is_adjacent_to(self, right: "Piece") -> bool:
        """Tell whether another piece of the same column starts where this one ends."""
        return self.column == right.column and self.high == right.low

    def moved(self, knot: float, to: float) -> "Piece":
        """Return the piece with its end at a knot, if it has one there, in another place."""
        return Piece(self.column, *(to if end == knot else end for end in (self.low, self.high)))


class Factor(NamedTuple):
    """The main effects of all of a factor's levels, which enter and leave as one term.

    ``source`` is its position in X. ``rank`` is negative, so that factors sort before pieces.
    """

    rank: int
    source: int


Part = Piece | Factor
# A factor, a piece, or two pieces in rising order. A single level is a piece, in products only.
Term = tuple[Part, ...]
TermSet = frozenset[Term]


class Move(NamedTuple):
    """Terms that leave a formula, and terms that enter."""

    leaving: TermSet
    entering: TermSet

    def of(self, formula: TermSet) -> TermSet:
        """Return the formula after the move."""
        return (formula - self.leaving) | self.entering


def renamed(formula: TermSet, new: dict[Part, Piece]) -> TermSet:
    """Return the formula with some pieces in the place of others, in their products too."""
    return frozenset(tuple(sorted(new.get(part, part) for part in term)) for term in formula)


def replaced(formula: TermSet, old: Piece, new: Iterable[Piece]) -> Move:
    """Return the move that puts the new pieces in the old one's place, in each of its terms."""
    leaving = frozenset(term for term in formula if old in term)
    return Move(leaving, frozenset().union(*(renamed(leaving, {old: piece}) for piece in new)))


def knots_of(pieces: Iterable[Piece]) -> list[float]:
    """Return the finite ends of some pieces, in rising order."""
    return sorted({end for p in pieces for end in (p.low, p.high) if math.isfinite(end)})


def multiples_near(value: float) -> Iterator[float]:
    """Yield a number rounded to ever finer steps: 100, 50, 10, 5 and so on. The last is exact."""
    top = math.ceil(math.log10(abs(value) or 1.0)) + 1
    for power, multiple in itertools.product(range(top, top - 15, -1), (1.0, 0.5)):
        step = multiple * 10.0**power
        yield float(f"{round(value / step) * step:.15g}")
    yield value


@lru_cache(maxsize=4096)
def roundness(value: float) -> float:
    """Return the logarithm of the coarsest step that a number is a multiple of."""
    _, digits, exponent = Decimal(repr(value)).normalize().as_tuple()
    return int(exponent) + math.log10(5) * (digits[-1] == 5) if value else math.inf


@lru_cache(maxsize=4096)
def _roundest(low: float, high: float) -> float:
    return next(near for near in multiples_near((low + high) / 2) if low <= near <= high)


def _round_knots(
    values: Floats, weights: Floats, shares: Sequence[float], reach: float
) -> set[float]:
    """Return the roundest number within ``reach`` of each weighted quantile.

    A knot that leaves fewer than `MIN_ROWS` rows on either side is dropped.
    """
    order = np.argsort(values)
    ordered, below = values[order], weights[order].cumsum()
    ranks = np.searchsorted(below, np.add.outer(shares, [-reach, reach]).clip(0, 1) * below[-1])
    knots = itertools.starmap(_roundest, ordered[ranks].tolist())
    first, last = ordered[[MIN_ROWS - 1, -MIN_ROWS]] if len(ordered) > MIN_ROWS else (0, 0)
    return {knot for knot in knots if first < knot < last}


class Vocabulary:
    """The variables and the pairs of a full model, from which its reduction may take terms.

    Attributes
    ----------
    kept
        The terms that every formula has.
    factors
        Each factor of the full model, by its position in X.
    levels
        By a factor's position in X: the columns of the levels that enter as its one term.
    references
        By position in X, for a factor that the guard gave a column for every level: the column
        that the reduced model goes without.
    scales
        Groups of columns, of which a formula takes at most one each: a numeric predictor's plain
        column and its logarithm, or else one column alone.
    knots, places
        For each column that may be cut into pieces: where a knot is first tried, and where it may
        then be moved.
    """

    def __init__(
        self, design: Design, weights: Floats, options: LassoOptions, full: Path | None = None
    ) -> None:
        self.full = full
        self._weights = weights
        self.design = design
        self._allowed = AllowedTerms(design, options)
        self._is_first_order = options.second_order_penalty == np.inf
        keep = options.keep
        encoding = design.encoding
        self._sources: list[int] = encoding.sources.tolist()
        self.levels: dict[int, list[int]] = {}
        self.references: dict[int, int] = {}
        self.scales: list[tuple[int, ...]] = []
        self.knots: dict[int, list[float]] = {}
        self.places: dict[int, list[float]] = {}
        terms = keep if full is None else np.union1d(full.used, keep)
        used = tm.columns_in(terms)
        self._stems = encoding.stems
        self._products = self._stem_products(terms)
        for source in np.unique(encoding.sources[used]).tolist():
            own = used[encoding.sources[used] == source]
            if encoding.is_factor[source]:
                self._add_factor(source, own)
            else:
                self._add_number(source, own, bool(np.isin(own, tm.columns_in(keep)).any()))
        self.factors = {source: Factor(-1 - source, source) for source in self.levels}
        self.kept: TermSet = frozenset().union(*map(self._with_parents, tm.to_lists(keep)))
        self._products = self._products[self._allowed.factors(self._products, 1.0) < np.inf]

    def _stem_products(self, terms: tm.Terms) -> tm.Terms:
        """Return the products among terms, with each logarithm or hinge as its plain column."""
        products = terms[tm.kind(terms) != tm.MAIN]
        return tm.products(self._stems[tm.first(products)], self._stems[tm.second(products)])

    def _add_factor(self, source: int, own: np.ndarray) -> None:
        """Add a factor, of whose columns the full model uses ``own``."""
        self.levels[source] = own.tolist()
        if self.design.encoding.variables[source].reference is not None:
            return
        columns = np.flatnonzero(self.design.encoding.sources == source)
        variable = self.design.encoding.variables[source]
        codes = self.design.encoding.codes[columns].tolist()
        # The base level has no column of its own if it repeats another variable's.
        is_base = [variable.form(code) == forms.Level(str(variable.base)) for code in codes]
        best = np.lexsort((self.design.ranges[1, columns], is_base))[-1]
        reference = self.references[source] = int(columns[best])
        if reference not in own and source not in self.design.directions:
            return
        # The reference had an effect, which every other level now needs a term to differ from.
        # So too in each product that the reference was in. A monotone factor needs all its levels.
        others = columns[columns != reference]
        self.levels[source] = others.tolist()
        left, right = tm.first(self._products), tm.second(self._products)
        partners = np.union1d(left[right == reference], right[left == reference])
        self._products = np.union1d(self._products, tm.products(others[:, None], partners))

    def _add_number(self, source: int, own: np.ndarray, is_kept: bool) -> None:
        """Add a numeric predictor, of whose columns the full model uses ``own``.

        If the full model bends it, it may take either scale and, unless it is kept, be cut.
        """
        encoding = self.design.encoding
        columns = np.flatnonzero(encoding.sources == source)
        codes = encoding.codes
        self.scales += [(j,) for j in own[codes[own] == MISSING].tolist()]
        own = own[codes[own] != MISSING]
        if not own.size:
            return
        is_squared = tm.products(columns[0], columns[0]) in self._products
        is_curved = len(own) > 1 or encoding.hinges[own[0]] or is_squared
        scales = columns[np.isin(codes[columns], (PLAIN, LOG))] if is_curved else own
        scales = scales[np.isin(scales, own) | self._allowed.contain(tm.mains(scales))]
        if is_kept:
            self.scales += [(j,) for j in scales.tolist()]
            return
        self.scales.append(tuple(scales.tolist()))
        if is_curved and encoding.guarded and scales.size:
            values = self.design.values[:, int(columns[0])]
            cuts = self._cuts(source)
            knots = _round_knots(values, self._weights, _KNOT_SHARES, _KNOT_REACH)
            knots = knots.union(*cuts[:_STEEP_PIECES])
            # Light rows can show a sharp bend too, so its place is also sought by their number.
            both = self._weights, np.ones(len(values))
            fine = (_round_knots(values, one, _FINE_SHARES, _FINE_REACH) for one in both)
            places = knots.union(*fine, *cuts)
            self.knots |= dict.fromkeys(scales.tolist() if knots else (), sorted(knots))
            self.places |= dict.fromkeys(scales.tolist(), sorted(places))

    def _cuts(self, source: int) -> list[list[float]]:
        """Return the ends of each piece that the full model uses, the one that rises most first."""
        design = self.design
        own = self.main_effects(source)
        columns = tm.first(own.terms)
        ranges = (design.ranges[2] - design.ranges[0]) / design.scale
        rises = np.abs(own.coef).max(axis=(1, 2)) * ranges[columns]
        form = design.encoding.variables[source].forms
        used = (form[code] for code in design.encoding.codes[columns[np.argsort(-rises)]])
        return [knots_of([Piece(0, f.low, f.high)]) for f in used if isinstance(f, forms.Piece)]

    def main_effects(self, source: int) -> Path:
        """Return the full model with only the main effects that it has of one variable."""
        full = self.full
        assert full is not None
        is_own = self.design.encoding.sources[tm.first(full.terms)] == source
        is_own &= (tm.kind(full.terms) == tm.MAIN) & full.coef.any(axis=(1, 2))
        return replace(full, terms=full.terms[is_own], coef=full.coef[is_own])

    def _with_parents(self, columns: Sequence[int]) -> TermSet:
        """Return the terms that stand for one of the user's terms to keep."""
        term = tuple(map(Piece, columns))
        parents = frozenset(map(self.parent, term))
        # A main effect is its own parent, and a reference level has no column to multiply.
        is_implied = len(term) == 1 or any(j in self.references.values() for j in columns)
        return parents if is_implied else parents | {term}

    def source(self, part: Part) -> int:
        """Return the position in X of a piece's or a factor's variable."""
        return part.source if isinstance(part, Factor) else self._sources[part.column]

    def form(self, piece: Piece) -> forms.Piece:
        """Return what a cut piece is, as a function of its variable."""
        encoding = self.design.encoding
        scale = encoding.variables[self.source(piece)].forms[encoding.codes[piece.column]]
        return forms.Piece(piece.low, piece.high, scale)

    def parent(self, part: Part) -> Term:
        """Return the main effect that a product of this piece needs: for a level, its factor."""
        return (self.factors.get(self.source(part), part),)

    def product(self, left: Piece, right: Piece) -> Move:
        """Return the move that adds a pair or a square, and its parents."""
        terms = {tuple(sorted((left, right))), self.parent(left), self.parent(right)}
        return Move(frozenset(), frozenset(terms))

    def with_every_slope(self, formula: TermSet, source: int) -> TermSet:
        """Return a formula in which a variable has a term wherever it was flat."""
        if source in self.factors:
            return formula | {(self.factors[source],)}
        design = self.design
        is_own = (design.encoding.sources == source) & (design.encoding.codes != MISSING)
        pieces = [t[0] for t in formula if isinstance(t[0], Piece) and is_own[t[0].column]]
        columns = [p.column for p in pieces] or [j for s in self.scales for j in s if is_own[j]]
        if not columns:
            return formula
        knots = sorted({*knots_of(pieces), *self.knots.get(columns[0], ())})
        ranges = itertools.pairwise([-math.inf, *knots, math.inf])
        flat = ((a, b) for a, b in ranges if not any(p.low <= a and b <= p.high for p in pieces))
        return formula | {(Piece(columns[0], *ends),) for ends in flat}

    def may_square(self, column: int) -> bool:
        """Tell whether the user allows a column's square."""
        square = tm.products([column], [column])
        return not self._is_first_order and bool(self._allowed.contain(square)[0])

    def may_multiply(self, pieces: list[Piece]) -> np.ndarray:
        """Return pieces × pieces, true where the full model has a product of the two variables."""
        columns = np.array([piece.column for piece in pieces], dtype=np.intp)
        stems = self._stems[columns]
        sources = self.design.encoding.sources[columns]
        is_apart = sources[:, None] != sources
        # Only a column that cannot be cut gets a square here: pieces follow the others' curves.
        np.fill_diagonal(is_apart, ~np.isin(columns, list(self.knots)))
        return is_apart & np.isin(tm.products(stems[:, None], stems), self._products)

    @cached_property
    def multiplied(self) -> frozenset[int]:
        """The columns that may be in a product."""
        is_multiplied = np.isin(self._stems, tm.columns_in(self._products))
        return frozenset(np.flatnonzero(is_multiplied).tolist())
