"""The search for the formula S of each size that has the least loss(S), as `projection` defines it.

It is greedy, with a forward and a backward pass as in MARS:

1. Forward. Score every possible move roughly, by (zᵀr)² / zᵀz for its new column z and the
   residuals r. A move adds a piece, a factor, a knot, or a product with its parents. Work out the
   best few exactly, and make those that gain most for each term that they add. Then move
   each new knot to its best place on a finer grid.
2. Backward. Dropping a term, or the knot between two pieces, is a linear constraint C b = 0 on the
   coefficients. It raises the loss by (C b)ᵀ (C V Cᵀ)⁻¹ C b, where V = (ZᵀZ)⁻¹. Impose the
   cheapest, update b and V, and repeat.
3. Polish, for a size that the user has named. Try each curve on its other scale and as a parabola,
   move the knots, and run steps 1 and 2 over a few more terms, which exchanges some.

Every formula that is met on the way competes to be the best of its size. Every loss is that of
the fit which keeps any `monotone` variables so.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hstd_r.design.encoding import MISSING
from hstd_r.design.frames import Floats
from hstd_r.selectors.reduction.projection import SEARCH_RIDGE, Gram, Projection
from hstd_r.selectors.reduction.vocabulary import (
    Factor,
    Move,
    Part,
    Piece,
    Term,
    TermSet,
    Vocabulary,
    knots_of,
    renamed,
    replaced,
    roundness,
)

# How many products, and how many other moves, are worked out exactly in a forward round.
_SHORTLIST = 8
# To save rounds, each also makes the moves that gain at least this share of its best one's gain.
_SIMILAR_GAIN = 0.2
# How many terms each round of polishing adds before it prunes back. A few let one term replace
# another, and more let in a product with its parents and knots. The counts are a judgement.
_EXTRA_TERMS_PER_POLISH = (3, 6)
# The ridge alone moves a loss by about SEARCH_RIDGE of the total. A real gain must be well above.
_MIN_GAIN_SHARE = 5 * SEARCH_RIDGE
# A rough score divides by a difference of sums of squares, which is mere rounding for a column that
# adds nothing. These keep the divisor positive: a share of a piece's sum is added, a little less
# than a product's squared mean is taken off (in single precision), and a zero column gets _TINY.
_SPARE_SHARE, _CENTRED_SHARE, _TINY = 1e-6, 0.999, 1e-30
_NOTHING: TermSet = frozenset()


class SubsetSearch:
    """Holds the best formula that has been seen of each size.

    A term has to lower the loss by ``negligible`` to be worth its place.
    """

    def __init__(self, projection: Projection, negligible: float) -> None:
        self.projection = projection
        self.vocabulary = projection.vocabulary
        self.negligible = negligible
        self.min_gain = max(negligible, _MIN_GAIN_SHARE * projection.total)
        self._best: dict[int, tuple[float, TermSet]] = {}

    def explore(self, start: TermSet, longest: int, shortest: int = 0) -> None:
        """Add terms to a formula up to one size, and then take them away down to another."""
        self._prune(self._grow(start, longest), shortest)

    def best(self, size: int) -> TermSet:
        """Return the best formula that has no more than so many terms."""
        sizes = [found for found in self._best if found <= size]
        return self._best[min(sizes, key=lambda s: self._best[s][0] + s * self.min_gain)][1]

    def polish(self, size: int) -> None:
        """Improve the best formula of a size, by exchanging terms and moving knots."""
        for more in _EXTRA_TERMS_PER_POLISH:
            formula = self._rewritten(self.best(size))
            self.explore(formula, size + more, size)

    def _note(self, formula: TermSet, loss: float) -> None:
        if loss < self._best.get(len(formula), (math.inf,))[0]:
            self._best[len(formula)] = loss, formula

    def _supported(self, terms: TermSet) -> TermSet:
        """Return the terms, less the products that rest on too few rows."""
        return frozenset(itertools.filterfalse(self.projection.columns.is_thin, terms))

    # Forward

    def _grow(self, formula: TermSet, longest: int) -> TermSet:
        while True:
            gram = Gram(self.projection, formula)
            loss = gram.loss(formula)
            self._note(formula, loss)
            moves = self._shortlist(gram, formula) if len(formula) < longest else []
            grown = self._take_best(formula, loss, moves)
            if grown == formula:
                return formula
            formula = self._with_knots_moved(grown, formula)

    def _take_best(self, formula: TermSet, loss: float, moves: list[Move]) -> TermSet:
        """Make the best move, and then those that are nearly as good and do not clash.

        The moves were all drawn up for the starting formula. So a move clashes if it uses a
        variable whose pieces have changed since, or changes the pieces of one that has been used.
        """
        moves = [move._replace(entering=self._supported(move.entering)) for move in moves]
        gram = Gram(self.projection, formula.union(*(move.entering for move in moves)))

        def gain(move: Move) -> float:
            after = move.of(formula)
            return (loss - gram.loss(after)) / max(len(after) - len(formula), 1)

        ranked = sorted(((gain(move), move) for move in moves), key=lambda entry: -entry[0])
        enough = max(_SIMILAR_GAIN * ranked[0][0], self.min_gain) if ranked else 0.0
        source = self.vocabulary.source
        start = formula
        touched: set[int] = set()
        recut: set[int] = set()
        for first_gain, move in ranked:
            own = {source(part) for term in move.entering for part in term}
            mains = (term[0] for term in move.entering - start if len(term) == 1)
            cuts = {source(part) for part in mains if isinstance(part, Piece)}
            clashes = own & recut or cuts & touched
            if first_gain <= enough or clashes or (touched and gain(move) <= enough):
                continue
            formula = move.of(formula)
            loss = gram.loss(formula)
            self._note(formula, loss)
            touched |= own
            recut |= cuts
        return formula

    def _shortlist(self, gram: Gram, formula: TermSet) -> list[Move]:
        """Return the moves with the best rough scores: main effects and knots, then products."""
        projection = self.projection
        coef, inverse = gram.solution()
        residuals = projection.target - gram.matrix.T @ coef
        partners = _partners(formula)
        groups = [group for group in _rivals(self.vocabulary, formula, partners) if group[0]]
        mains = ((part,) for rivals, _ in groups for part in rivals)
        columns = projection.weighted(projection.columns.of_terms(mains))
        # Each column's sum of squares, less the part that the formula's columns explain.
        norms = np.einsum("ij,ij->i", columns, columns)
        shared = columns @ gram.matrix.T
        explained = np.einsum("ij,ij->i", shared @ inverse, shared).clip(0, norms)
        norms += _SPARE_SHARE * norms + _TINY - explained
        scores = ((columns @ residuals) ** 2).sum(axis=1) / norms

        winners: list[tuple[float, Part, Piece | None]] = []
        stop = 0
        for rivals, cut in groups:
            start, stop = stop, stop + sum(len(projection.columns.of_part(p)) for p in rivals)
            own = scores[start:stop]
            if isinstance(rivals[0], Factor):
                own = own.sum(keepdims=True)
            elif not cut and (sign := self._direction(rivals[0])):
                # A new piece that slopes the wrong way would only be held at 0.
                own = own * (sign * columns[start:stop] @ residuals[:, 0] > 0)
            elif cut and partners[cut]:
                # A knot also splits the piece's products, so their scores are averaged in.
                others = projection.columns.of_terms((piece,) for piece in partners[cut])
                others /= np.sqrt((others**2).mean(axis=1, keepdims=True)) + _TINY
                crossed = np.concatenate([others * residual for residual in residuals.T])
                own = own + ((columns[start:stop] @ crossed.T) ** 2).sum(axis=1) / norms[start:stop]
                own /= 1 + len(others)
            winners.append((float(own.max()), rivals[own.argmax()], cut))
        winners.sort(key=lambda winner: -winner[0])
        moves = [
            replaced(formula, cut, (part, cut._replace(low=part.high)))
            if cut and isinstance(part, Piece)
            else Move(_NOTHING, frozenset({(part,)}))
            for _, part, cut in winners[:_SHORTLIST]
        ]
        unused = [part for _, part, cut in winners if not cut and isinstance(part, Piece)]
        return moves + self._products(formula, [*partners, *unused], residuals)

    def _direction(self, piece: Piece) -> int:
        design = self.vocabulary.design
        is_free = design.encoding.codes[piece.column] == MISSING
        return 0 if is_free else design.directions.get(self.vocabulary.source(piece), 0)

    def _products(self, formula: TermSet, pieces: list[Piece], residuals: Floats) -> list[Move]:
        """Return the new products, of these pieces and of levels, that have the best rough scores.

        No product is built: for all pairs at once, the sums that a score needs are Z diag(v) Zᵀ.
        They only rank the pairs, so single precision will do.
        """
        projection = self.projection
        vocabulary = self.vocabulary
        levels = map(Piece, itertools.chain(*vocabulary.levels.values()))
        pieces = [p for p in dict.fromkeys([*pieces, *levels]) if p.column in vocabulary.multiplied]
        left, right = np.nonzero(np.triu(vocabulary.may_multiply(pieces)))
        if not left.size:
            return []
        z = projection.columns.of_terms((piece,) for piece in pieces).astype(np.float32)
        z -= z.mean(axis=1, keepdims=True)
        roots = projection.roots.astype(np.float32)
        residuals = (residuals / (np.abs(residuals).max() or 1.0)).astype(np.float32)
        roots /= roots.max()
        scores = sum(((z * (roots * residual)) @ z.T) ** 2 for residual in residuals.T)
        squares = z * z * roots
        means = (z * roots**2) @ z.T
        norms = squares @ squares.T - _CENTRED_SHARE * means**2 / (roots @ roots) + _TINY
        # A score is shared among the product and the parents that would enter with it.
        is_new = np.array([vocabulary.parent(piece) not in formula for piece in pieces], dtype=int)
        ranks = (scores / norms)[left, right] / (1 + is_new[left] + is_new[right])
        moves = (vocabulary.product(pieces[left[j]], pieces[right[j]]) for j in np.argsort(-ranks))
        new = (
            m for m in moves if m.entering - formula and self._supported(m.entering) == m.entering
        )
        return list(itertools.islice(new, _SHORTLIST))

    # Backward

    def _prune(self, formula: TermSet, shortest: int) -> TermSet:
        """Drop the cheapest term or knot, one at a time, with no new fit: step 2 above."""
        gram = Gram(self.projection, formula)
        coef, inverse = gram.monotone_solution()
        loss = gram.loss(formula)
        positions = {term: list(span) for term, span in gram.positions.items()}
        # Each constraint takes a dimension from the inverse. This keeps the rest positive.
        floor = 1e-15 * np.diag(inverse)
        identity = np.eye(len(coef))

        def constraint(own: list[int], others: list[int]) -> Floats:
            return identity[own] - identity[others] if others else identity[own]

        while len(formula) > shortest:
            options: list[tuple[float, Move, list[int], list[int]]] = []
            # The cost of setting each coefficient to 0 by itself, which is the usual case.
            alone = (coef**2).sum(axis=1) / np.maximum(np.diag(inverse), floor)
            for move, constrained, equal in _simplifications(self.vocabulary, formula):
                own = [j for term in constrained for j in positions[term]]
                if len(own) == 1 and not equal:
                    options.append((alone[own[0]], move, own, []))
                    continue
                others = [positions[term][0] for term in equal]
                rows = constraint(own, others)
                gaps = rows @ coef
                spread = rows @ inverse @ rows.T + np.diag(floor[own])
                cost = np.vdot(gaps, np.linalg.solve(spread, gaps))
                # A knot saves a term in each of its products too, so costs are for each term saved.
                options.append((cost / max(len(others), 1), move, own, others))
            if not options:
                break
            cost, move, own, others = min(options, key=lambda option: option[0])
            rows = constraint(own, others)
            pull = inverse @ rows.T
            step = np.linalg.solve(rows @ pull + np.diag(floor[own]), pull.T).T
            coef = coef - step @ (rows @ coef)
            inverse = inverse - step @ pull.T
            loss += abs(cost) * max(len(others), 1)
            # A joined piece takes over the coefficient of its left half.
            positions |= {term: [j] for term, j in zip(sorted(move.entering), own, strict=False)}
            formula = move.of(formula)
            if self.vocabulary.design.directions:
                # Other inequalities may bind now, so only a new fit tells the loss.
                loss = Gram(self.projection, formula).loss(formula)
            self._note(formula, loss)
        return formula

    # Polish

    def _best_of(self, formulas: list[TermSet]) -> TermSet:
        """Return the first formula whose loss is within a term's least gain of the least.

        One with a product that rests on too few rows is passed over, unless they all have one.
        """
        terms = _NOTHING.union(*formulas)
        thin = terms - self._supported(terms)
        formulas = [one for one in formulas if one.isdisjoint(thin)] or formulas
        gram = Gram(self.projection, terms)
        losses = np.array([gram.loss(one) + len(one) * self.min_gain for one in formulas])
        return formulas[np.argmax(losses <= losses.min() + self.min_gain)]

    def _rewritten(self, formula: TermSet) -> TermSet:
        """Try each curve on its other scale and as a parabola, and then move its knots."""
        vocabulary = self.vocabulary
        for scales in vocabulary.scales:
            pieces = [p for p in _partners(formula) if p.column in scales]
            if not pieces or scales[0] not in vocabulary.knots:
                continue
            options = [formula]
            for column in scales:
                whole = Piece(column)
                options.append(renamed(formula, {p: p._replace(column=column) for p in pieces}))
                parabola = renamed(formula, dict.fromkeys(pieces, whole)) | {(whole, whole)}
                if len(parabola) <= len(formula):
                    options.append(parabola)
            allowed = [one for one in options if all(map(vocabulary.may_square, _squared(one)))]
            formula = self._best_of(allowed)
        return self._with_knots_moved(formula)

    def _with_knots_moved(self, formula: TermSet, settled: TermSet = _NOTHING) -> TermSet:
        """Move each knot that the ``settled`` formula lacks to its best place."""
        for column, knot in sorted(_knots(formula) - _knots(settled)):
            formula = self._with_knot_moved(formula, column, knot)
        return formula

    def _with_knot_moved(self, formula: TermSet, column: int, knot: float) -> TermSet:
        """Move a knot between its neighbours, to the roundest place that ties with the best."""
        projection = self.projection
        pieces = [piece for piece in _partners(formula) if piece.column == column]
        ends = [-math.inf, *knots_of(pieces), math.inf]
        low, high = ends[ends.index(knot) - 1], ends[ends.index(knot) + 1]
        between = {knot, *(place for place in self.vocabulary.places[column] if low < place < high)}
        tried = sorted(between, key=lambda place: (-roundness(place), abs(place - knot)))
        pieces = [piece for piece in pieces if knot in (piece.low, piece.high)]
        moving = sorted(term for term in formula if not set(term).isdisjoint(pieces))
        made = [projection.columns.with_knot_at(term, column, knot, tried) for term in moving]
        options = projection.weighted(np.stack(made, axis=1).reshape(-1, len(projection.roots)))
        gram = Gram(projection, formula.difference(moving))
        gains = gram.gains(options.reshape(len(tried), len(moving), -1))
        # Ties come first, and then the rest by their gain, in case a product is left too few rows.
        order = np.argsort(-gains.clip(max=gains.max() - self.min_gain), kind="stable")
        moved = (renamed(formula, {p: p.moved(knot, tried[j]) for p in pieces}) for j in order)
        return next((one for one in moved if self._supported(one) == one), formula)


def _knots(formula: TermSet) -> set[tuple[int, float]]:
    """Return the column and the place of each knot."""
    return {(piece.column, knot) for piece in _partners(formula) for knot in knots_of([piece])}


def _squared(formula: TermSet) -> list[int]:
    """Return the columns whose squares a formula has."""
    return [piece.column for piece, others in _partners(formula).items() if piece in others]


def _partners(formula: TermSet) -> dict[Piece, list[Part]]:
    """Return each piece of a formula, in order, with the pieces that it is multiplied by."""
    found: dict[Part, list[Part]] = defaultdict(list)
    for term in sorted(formula):
        found[term[0]] += term[1:]
        if term[-1] != term[0]:
            found[term[-1]].append(term[0])
    return {part: found[part] for part in sorted(found) if isinstance(part, Piece)}


def _rivals(
    vocabulary: Vocabulary, formula: TermSet, partners: dict[Piece, list[Part]]
) -> Iterator[tuple[Sequence[Part], Piece | None]]:
    """Yield groups of new main effects, of which only the best of each may be shortlisted.

    A group of knots comes as the pieces below them, with the piece of the formula that they cut.
    """
    for factor in vocabulary.factors.values():
        if (factor,) not in formula:
            yield [factor], None
    by_column = defaultdict(list)
    for piece in partners:
        by_column[piece.column].append(piece)
    for scales in vocabulary.scales:
        # A predictor that is in the formula stays on its scale.
        for column in [j for j in scales if by_column[j]] or scales:
            ends = [-math.inf, *knots_of(by_column[column]), math.inf]
            for low, high in itertools.pairwise(ends):
                whole = Piece(column, low, high)
                inner = [knot for knot in vocabulary.knots.get(column, ()) if low < knot < high]
                halves = [(Piece(column, low, knot), Piece(column, knot, high)) for knot in inner]
                if whole not in partners:
                    # The fit is flat here. It may get a slope throughout, or on one side of a knot.
                    yield [whole], None
                    yield list(itertools.chain(*halves)), None
                elif whole not in partners[whole]:
                    # A piece with a square is not cut.
                    yield [below for below, _ in halves], whole


def _simplifications(
    vocabulary: Vocabulary, formula: TermSet
) -> Iterator[tuple[Move, list[Term], list[Term]]]:
    """Yield each move that shortens a formula, and two lists of terms that give its constraint.

    Dropping a term sets its coefficients to 0, and the second list is empty. Dropping a knot sets
    those of the terms on its left equal to those of the terms on its right.
    """
    needed = {vocabulary.parent(piece) for term in formula if len(term) > 1 for piece in term}
    for term in sorted(formula - needed - vocabulary.kept):
        yield Move(frozenset({term}), _NOTHING), [term], []
    partners = _partners(formula)
    for left, right in itertools.pairwise(partners):
        if left.is_adjacent_to(right) and partners[left] == partners[right]:
            joined = left._replace(high=right.high)
            one, other = (replaced(formula, piece, [joined]) for piece in (left, right))
            move = Move(one.leaving | other.leaving, one.entering)
            yield move, sorted(one.leaving), sorted(other.leaving)
