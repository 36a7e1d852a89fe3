"""A reduced formula as a design of its own, with round bounds, and its last fit on all rows."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.design import Design, hierarchically_scaled
from hstd_r.design.encoding import HINGE, LOG, PLAIN, EncodedRows, Encoding, Guard, Variable
from hstd_r.design.frames import Floats, raw_numbers
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.reduction.formula import Piece, multiples_near
from hstd_r.selectors.reduction.projection import fit_to_means
from hstd_r.selectors.reduction.sizes import Reduced

# A bound moves by no more than this share of its piece, and of the column's variance.
_BOUND_REACH, _BOUND_VARIANCE = 0.2, 1e-4
_MARGIN = 0.25
_PRECISION = 1e-10
# Beside the largest standardized coefficient. The ridge of the fit leaves more than rounding does.
_ZERO = 1e-7


def reduced_design(
    design: Design, frame: pd.DataFrame, reduced: Reduced
) -> tuple[Design, tm.Terms]:
    """Return the design that has the formula's pieces as columns, and its terms there."""
    vocabulary = reduced.vocabulary
    columns = {piece: piece.column for term in reduced.formula for piece in term}
    moved = np.arange(len(design.encoding.sources))
    if design.encoding.guarded:
        design, moved, columns = _with_pieces(design, frame, reduced)
    elif not design.hierarchical:
        design = hierarchically_scaled(design)
    terms: list[list[int]] = []
    for term in reduced.formula:
        if term[0].column < 0:
            terms += [[moved[level]] for level in vocabulary.levels[~term[0].column]]
        else:
            terms.append([columns[piece] for piece in term])
    found = np.sort(tm.from_lists(terms))
    return replace(design, candidates=design.candidates.with_products(found)), found


def _with_pieces(
    design: Design, frame: pd.DataFrame, reduced: Reduced
) -> tuple[Design, np.ndarray, dict[Piece, int]]:
    """Return the new design, where the old columns are in it, and where the pieces are."""
    old = design.encoding
    vocabulary = reduced.vocabulary
    by_source = defaultdict(list)
    for piece in {piece for term in reduced.formula for piece in term if piece.column >= 0}:
        by_source[vocabulary.source(piece)].append(piece)
    counted = frame if design.counted is None else frame[design.counted]
    variables = list(old.variables)
    codes = {piece: int(old.codes[piece.column]) for own in by_source.values() for piece in own}
    for source, variable in enumerate(variables):
        guard = variable.guard
        assert guard is not None
        cut = [piece for piece in by_source[source] if piece != Piece(piece.column)]
        knots = sorted({end for piece in cut for end in piece[1:] if math.isfinite(end)})
        guard = replace(
            guard, knots=(), cuts=tuple(knots), piece_scale=codes[cut[0]] if cut else PLAIN
        )
        codes |= {piece: HINGE + [-math.inf, *knots].index(piece.low) for piece in cut}
        if source in vocabulary.references:
            guard = replace(
                guard, reference=_level(variable, old.codes[vocabulary.references[source]])
            )
        if guard.bounds and by_source[source]:
            scale = LOG if any(old.codes[p.column] == LOG for p in by_source[source]) else PLAIN
            guard = _with_round_bounds(guard, raw_numbers(counted.iloc[:, source], "X"), scale)
        variables[source] = replace(variable, guard=guard)

    stays = ~old.hinges & ~np.isin(
        np.arange(len(old.sources)), list(vocabulary.references.values())
    )
    places = list(zip(old.sources.tolist(), old.codes.tolist(), strict=True))
    pieces = {piece: (vocabulary.source(piece), code) for piece, code in codes.items()}
    wanted = sorted({*(places[j] for j in np.flatnonzero(stays)), *pieces.values()})
    sources, forms = np.array(wanted, dtype=np.intp).T
    encoding = Encoding(tuple(variables), sources, forms, old.named)
    position = {place: j for j, place in enumerate(wanted)}
    candidates = replace(design.candidates, groups=encoding.sources, pairs=tm.NONE, squares=tm.NONE)
    values: Any = EncodedRows.of(encoding, frame)
    values = values if design.is_large else np.asarray(values)
    new = hierarchically_scaled(
        replace(design, encoding=encoding, values=values, candidates=candidates)
    )
    moved = np.array([position.get(place, -1) for place in places])
    return new, moved, {piece: position[place] for piece, place in pieces.items()}


def _level(variable: Variable, code: int) -> str:
    assert variable.levels is not None
    return variable.levels[code]


def _with_round_bounds(guard: Guard, raw: Floats, scale: int) -> Guard:
    """Move each bound to the roundest number that all but leaves the training rows as they are."""
    before = guard.column(raw, scale)
    low, high = guard.bounds
    first, last = high, low
    if guard.cuts:
        # A short outer piece can be steep, and goes on only a little beyond its rows.
        first, last = guard.cuts[0], guard.cuts[-1]
        low = max(low, guard.seen[0] - _MARGIN * (first - guard.seen[0]))
        high = min(high, guard.seen[1] + _MARGIN * (guard.seen[1] - last))
    inside = (float(guard.fill or 0.0), *guard.cuts)

    def is_harmless(bounds: tuple[float, float]) -> bool:
        new_low, new_high = bounds
        is_near = abs(new_low - low) <= _BOUND_REACH * (first - low)
        is_near &= abs(new_high - high) <= _BOUND_REACH * (high - last)
        holds_all = all(new_low < x < new_high or (x in bounds and x == guard.fill) for x in inside)
        has_log = guard.shift is None or new_low + guard.shift > (low + guard.shift) / 2
        if not (is_near and holds_all and has_log and (new_low >= 0 or low < 0)):
            return bounds == (low, high)
        change = replace(guard, bounds=bounds).column(raw, scale) - before
        return bool(np.mean(change**2) <= _BOUND_VARIANCE * before.var())

    new_low = next(end for end in multiples_near(low) if is_harmless((end, high)))
    new_high = next((end for end in multiples_near(high) if is_harmless((new_low, end))), high)
    seen = raw[np.isfinite(raw)].clip(new_low, new_high)
    return replace(
        guard,
        bounds=(new_low, new_high),
        seen=(float(seen.min()), float(seen.max())),
        clipped=int(np.count_nonzero((raw < new_low) | (raw > new_high))),
    )


def fit_terms(
    problem: Problem, terms: tm.Terms, eta: Floats, reduced: Reduced
) -> tuple[Floats, Floats]:
    """Return the standardized coefficients that best give a full model's rows × outputs.

    A level that differs from the reference by a negligible loss gets no term, unless it is kept.
    """
    design = problem.design
    family = problem.family
    outcome = problem.outcome
    matrix = design.basis(terms).matrix(design.values).T
    coef, intercept = fit_to_means(matrix, family, outcome, eta, _PRECISION)

    weights = outcome.weights_or_ones * family.information(outcome.with_offset(eta)).mean(axis=1)
    weights /= outcome.weights_or_ones.sum()
    centres = matrix @ weights / weights.sum()
    losses = (np.einsum("ij,ij,j->i", matrix, matrix, weights) - centres**2 * weights.sum()) * (
        coef**2
    ).sum(axis=1)
    sources = design.encoding.sources[tm.first(terms)]
    kept = [reduced.vocabulary.source(term[0]) for term in reduced.vocabulary.kept]
    is_level = design.encoding.is_factor[sources] & ~np.isin(sources, kept)
    is_parent = np.isin(terms, tm.with_parents(terms[tm.kind(terms) != tm.MAIN]))
    is_idle = is_level & ~is_parent & (losses < reduced.negligible / 10)
    if is_idle.any():
        coef[is_idle] = 0.0
        coef[~is_idle], intercept = fit_to_means(matrix[~is_idle], family, outcome, eta, _PRECISION)
    # A parent that the full model only inherited stays so.
    coef[(np.abs(coef) <= _ZERO * np.abs(coef).max(initial=0.0)).all(axis=1)] = 0.0
    return coef, intercept
