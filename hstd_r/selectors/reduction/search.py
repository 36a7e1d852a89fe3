"""The search for the best formula of each size: forward, backward, and a last polish."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from hstd_r.design.frames import Floats
from hstd_r.selectors.reduction.formula import (
    Formula,
    Move,
    Piece,
    Term,
    Vocabulary,
    replaced,
    round_knots,
    roundness,
)
from hstd_r.selectors.reduction.projection import SEARCH_RIDGE, Gram, Projection

# How many moves of each kind are worked out exactly in a round, after a rough score of all.
_SHORTLIST = 8
# A round goes on with the moves that gain at least this share of its first one's gain.
_SIMILAR_GAIN = 0.2
_EXCHANGES = (3, 6, 3)
_FINE_SHARES = np.linspace(0.02, 0.98, 25).tolist()
_NOTHING: Formula = frozenset()


class Search:
    """Holds the best formula that has been seen of each size.

    A term has to lower the loss by ``negligible`` to be worth its place.
    """

    def __init__(self, projection: Projection, negligible: float) -> None:
        self._projection = projection
        self._vocabulary = projection.vocabulary
        self._negligible = max(negligible, 5 * SEARCH_RIDGE * projection.total)
        self._best: dict[int, tuple[float, Formula]] = {}

    def explore(self, start: Formula, longest: int, shortest: int = 0) -> None:
        """Add terms to a formula up to one size, and then take them away down to another."""
        self._prune(self._grow(start, longest), shortest)

    def best(self, size: int) -> Formula:
        """Return the best formula that has no more than so many terms."""
        sizes = [found for found in self._best if found <= size]
        return self._best[min(sizes, key=lambda s: self._best[s][0] + s * self._negligible)][1]

    def polished(self, size: int) -> Formula:
        """Return the best formula of a size, with terms exchanged and knots moved and rounded."""
        for more in _EXCHANGES:
            formula = self._rewritten(self.best(size))
            self.explore(formula, size + more, size)
            # A rewrite may have left a term with nothing to do.
            self.explore(self._prune(formula, size - 1), size + 1, size)
        return self._with_knots_moved(self.best(size), self._negligible)

    def _note(self, formula: Formula, loss: float) -> None:
        if loss < self._best.get(len(formula), (math.inf,))[0]:
            self._best[len(formula)] = loss, formula

    def _supported(self, terms: Formula) -> Formula:
        return frozenset(itertools.filterfalse(self._projection.columns.is_thin, terms))

    # Forward

    def _grow(self, formula: Formula, longest: int) -> Formula:
        while True:
            gram = Gram(self._projection, formula)
            loss = gram.loss(formula)
            self._note(formula, loss)
            moves = self._shortlist(gram, formula) if len(formula) < longest else []
            grown = self._take_best(formula, loss, moves)
            if grown == formula:
                return formula
            formula = grown

    def _take_best(self, formula: Formula, loss: float, moves: list[Move]) -> Formula:
        """Make the best move, and those nearly as good that leave its variables' pieces alone."""
        moves = [move._replace(entering=self._supported(move.entering)) for move in moves]
        gram = Gram(self._projection, formula.union(*(move.entering for move in moves)))

        def gain(move: Move) -> float:
            after = move.of(formula)
            return (loss - gram.loss(after)) / max(len(after) - len(formula), 1)

        ranked = sorted(((gain(move), move) for move in moves), key=lambda entry: -entry[0])
        enough = max(_SIMILAR_GAIN * ranked[0][0], self._negligible) if ranked else 0.0
        source = self._vocabulary.source
        start = formula
        touched: set[int] = set()
        recut: set[int] = set()
        for rough, move in ranked:
            own = {source(piece) for term in move.entering for piece in term}
            pieces = (term[0] for term in move.entering - start if len(term) == 1)
            cuts = {source(piece) for piece in pieces if piece.column >= 0}
            if (
                rough <= enough
                or own & recut
                or cuts & touched
                or (touched and gain(move) <= enough)
            ):
                continue
            formula = move.of(formula)
            loss = gram.loss(formula)
            self._note(formula, loss)
            touched |= own
            recut |= cuts
        return formula

    def _shortlist(self, gram: Gram, formula: Formula) -> list[Move]:
        """Return the moves that the residuals speak for, by a score that is quick for many."""
        projection = self._projection
        vocabulary = self._vocabulary
        coef, inverse = gram.solution()
        residuals = projection.target - gram.matrix.T @ coef
        partners = _partners(formula)
        entries = list(_entries(vocabulary, partners))
        columns = projection.weighted(projection.columns.of_terms((e[0],) for e in entries))
        norms = np.einsum("ij,ij->i", columns, columns)
        shared = columns @ gram.matrix.T
        norms += (
            1e-6 * norms + 1e-30 - np.einsum("ij,ij->i", shared @ inverse, shared).clip(0, norms)
        )
        scores = ((columns @ residuals) ** 2).sum(axis=1) / norms

        by_column: dict[tuple, tuple[float, Piece, Piece | None]] = {}
        start = 0
        for key, group in itertools.groupby(entries, lambda entry: entry[1:]):
            pieces = [entry[0] for entry in group]
            cut = key[0]
            stop = start + sum(len(projection.columns.of_piece(piece)) for piece in pieces)
            own = scores[start:stop]
            if pieces[0].column < 0:
                own = own.sum(keepdims=True)
            elif cut and partners[cut]:
                # A knot may be wanted for the sake of a product.
                others = projection.columns.of_terms((piece,) for piece in partners[cut])
                others /= np.sqrt((others**2).mean(axis=1, keepdims=True)) + 1e-30
                crossed = np.concatenate([others * residual for residual in residuals.T])
                own = own + ((columns[start:stop] @ crossed.T) ** 2).sum(axis=1) / norms[start:stop]
                own /= 1 + len(others)
            by_column[key] = float(own.max()), pieces[own.argmax()], cut
            start = stop
        ranked = sorted(by_column.values(), key=lambda entry: -entry[0])
        moves = [
            replaced(formula, cut, (piece, cut._replace(low=piece.high)))
            if cut
            else Move(_NOTHING, frozenset({(piece,)}))
            for _, piece, cut in ranked[:_SHORTLIST]
        ]
        unused = [piece for _, piece, cut in ranked if not cut and piece.column >= 0]
        return moves + self._products(formula, [*partners, *unused], residuals)

    def _products(self, formula: Formula, pieces: list[Piece], residuals: Floats) -> list[Move]:
        projection = self._projection
        vocabulary = self._vocabulary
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
        norms = squares @ squares.T - 0.999 * means**2 / (roots @ roots) + 1e-30
        is_new = np.array([vocabulary.parent(piece) not in formula for piece in pieces], dtype=int)
        ranks = (scores / norms)[left, right] / (1 + is_new[left] + is_new[right])
        moves = (vocabulary.product(pieces[left[j]], pieces[right[j]]) for j in np.argsort(-ranks))
        new = (
            m for m in moves if m.entering - formula and self._supported(m.entering) == m.entering
        )
        return list(itertools.islice(new, _SHORTLIST))

    # Backward

    def _prune(self, formula: Formula, shortest: int) -> Formula:
        """Drop a term or a knot at a time. Each is a linear constraint on the same coefficients."""
        gram = Gram(self._projection, formula)
        coef, inverse = gram.solution()
        loss = gram.loss(formula)
        positions = {term: list(span) for term, span in gram.positions.items()}
        floor = 1e-15 * np.diag(inverse)
        identity = np.eye(len(coef))
        while len(formula) > shortest:
            options: list[tuple[float, Move, list[int], list[int]]] = []
            alone = (coef**2).sum(axis=1) / np.maximum(np.diag(inverse), floor)
            for move, zeroed, equal in _simplifications(self._vocabulary, formula):
                own = [j for term in zeroed for j in positions[term]]
                if len(own) == 1 and not equal:
                    options.append((alone[own[0]], move, own, []))
                    continue
                others = [positions[term][0] for term in equal]
                rows = identity[own] - identity[others] if others else identity[own]
                gaps = rows @ coef
                spread = rows @ inverse @ rows.T + np.diag(floor[own])
                cost = np.vdot(gaps, np.linalg.solve(spread, gaps))
                options.append((cost / max(len(others), 1), move, own, others))
            if not options:
                break
            cost, move, own, others = min(options, key=lambda option: option[0])
            rows = identity[own] - identity[others] if others else identity[own]
            pull = inverse @ rows.T
            step = np.linalg.solve(rows @ pull + np.diag(floor[own]), pull.T).T
            coef = coef - step @ (rows @ coef)
            inverse = inverse - step @ pull.T
            loss += abs(cost) * max(len(others), 1)
            positions |= {term: [j] for term, j in zip(sorted(move.entering), own, strict=False)}
            formula = move.of(formula)
            self._note(formula, loss)
        return formula

    # Polish

    def _best_of(self, formulas: list[Formula], tie: float) -> Formula:
        """Return the first formula whose loss ties with the least."""
        terms = _NOTHING.union(*formulas)
        thin = terms - self._supported(terms)
        formulas = [one for one in formulas if one.isdisjoint(thin)] or formulas
        gram = Gram(self._projection, terms)
        losses = np.array([gram.loss(one) + len(one) * self._negligible for one in formulas])
        return formulas[np.argmax(losses <= losses.min() + tie)]

    def _rewritten(self, formula: Formula) -> Formula:
        """Try each curve on its other scale and as a parabola, and then move its knots."""
        vocabulary = self._vocabulary
        for scales in vocabulary.scales:
            pieces = [p for p in _partners(formula) if p.column in scales]
            if not pieces or scales[0] not in vocabulary.knots:
                continue
            options = [formula]
            for column in scales:
                moved = {piece: piece._replace(column=column) for piece in pieces}
                options.append(_renamed(formula, moved))
                whole = Piece(column)
                parabola = _renamed(formula, dict.fromkeys(pieces, whole)) | {(whole, whole)}
                if len(parabola) <= len(formula) and vocabulary.may_square(column):
                    options.append(parabola)
            is_allowed = [all(_may_stay(vocabulary, term) for term in one) for one in options]
            formula = self._best_of(list(itertools.compress(options, is_allowed)), self._negligible)
        return self._with_knots_moved(formula, 0.0)

    def _with_knots_moved(self, formula: Formula, tie: float) -> Formula:
        """Move each knot between its neighbours, to the roundest place that ties with the best."""
        vocabulary = self._vocabulary
        for column in sorted(
            {piece.column for piece in _partners(formula)} & set(vocabulary.knots)
        ):
            knots = sorted(_knots(p for p in _partners(formula) if p.column == column))
            places = round_knots(vocabulary.ordered(column), _FINE_SHARES, 0.02) if knots else []
            for position, knot in enumerate(knots):
                low, _, high = [-math.inf, *knots, math.inf][position : position + 3]
                between = {knot, *(place for place in places if low < place < high)}
                tried = sorted(between, key=lambda place: (-roundness(place), abs(place - knot)))
                pieces = [piece for piece in _partners(formula) if piece.column == column]
                options = [
                    _renamed(
                        formula,
                        {
                            p: Piece(column, *(to if end == knot else end for end in p[1:]))
                            for p in pieces
                        },
                    )
                    for to in tried
                ]
                formula = self._best_of(options, tie)
                knots[position] = tried[options.index(formula)]
        return formula


def _may_stay(vocabulary: Vocabulary, term: Term) -> bool:
    return len(term) == 1 or term[0] != term[1] or vocabulary.may_square(term[0].column)


def _renamed(formula: Formula, new: dict[Piece, Piece]) -> Formula:
    return frozenset(tuple(sorted(new.get(piece, piece) for piece in term)) for term in formula)


def _knots(pieces: Iterable[Piece]) -> set[float]:
    return {end for piece in pieces for end in piece[1:] if math.isfinite(end)}


def _partners(formula: Formula) -> dict[Piece, list[Piece]]:
    """Return each piece or level of a formula, in order, with what it is multiplied by."""
    found: dict[Piece, list[Piece]] = defaultdict(list)
    for term in sorted(formula):
        found[term[0]] += term[1:]
        if term[-1] != term[0]:
            found[term[-1]].append(term[0])
    return dict(sorted(found.items()))


def _entries(
    vocabulary: Vocabulary, partners: dict[Piece, list[Piece]]
) -> Iterator[tuple[Piece, Piece | None, tuple]]:
    """Yield each new piece, the piece that it is cut from if any, and a key shared with rivals."""
    for source in vocabulary.levels:
        if Piece(~source) not in partners:
            yield Piece(~source), None, (~source,)
    by_column = defaultdict(list)
    for piece in partners:
        by_column[piece.column].append(piece)
    for scales in vocabulary.scales:
        for column in [j for j in scales if by_column[j]] or scales:
            knots = vocabulary.knots.get(column, ())
            ends = [-math.inf, *sorted(_knots(by_column[column])), math.inf]
            for low, high in itertools.pairwise(ends):
                whole = Piece(column, low, high)
                inner = [knot for knot in knots if low < knot < high]
                if whole not in partners:
                    yield whole, None, whole
                    halves = ((Piece(column, low, k), Piece(column, k, high)) for k in inner)
                    yield from ((half, None, (*whole, 0)) for half in itertools.chain(*halves))
                elif whole not in partners[whole]:
                    yield from ((Piece(column, low, knot), whole, ()) for knot in inner)


def _simplifications(
    vocabulary: Vocabulary, formula: Formula
) -> Iterator[tuple[Move, list[Term], list[Term]]]:
    """Yield each move, with the terms that it sets to 0 or else to those of a second list."""
    needed = {vocabulary.parent(piece) for term in formula if len(term) > 1 for piece in term}
    for term in sorted(formula - needed - vocabulary.kept):
        yield Move(frozenset({term}), _NOTHING), [term], []
    partners = _partners(formula)
    for left, right in itertools.pairwise(partners):
        if left[::2] == right[:2] and partners[left] == partners[right]:
            joined = left._replace(high=right.high)
            one, other = (replaced(formula, piece, [joined]) for piece in (left, right))
            move = Move(one.leaving | other.leaving, one.entering)
            yield move, sorted(one.leaving), sorted(other.leaving)
