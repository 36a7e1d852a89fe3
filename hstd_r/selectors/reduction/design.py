"""A reduced formula as a design of its own, and its last fit on all rows.

1. Under the guard, each variable is described anew: the formula's knots become its cuts, its hinges
   go, a factor gets its reference level, and the bounds are rounded.
2. The formula's terms are found among that design's columns.
3. They are fitted by maximum likelihood, with the full model's means in place of y.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.design import Design, hierarchically_scaled
from hstd_r.design.encoding import LOG, PLAIN, EncodedRows, Encoding, Guard
from hstd_r.design.frames import Floats, raw_numbers
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.reduction.monotone import Slopes
from hstd_r.selectors.reduction.projection import fit_to_means
from hstd_r.selectors.reduction.sizes import Reduced
from hstd_r.selectors.reduction.vocabulary import (
    Factor,
    Piece,
    Vocabulary,
    knots_of,
    multiples_near,
)

# Rounding may move a bound by this share of the outer piece's length, and may change that piece by
# this share of its variance (1% of its SD), which leaves the fit all but as it was.
_BOUND_REACH, _BOUND_VARIANCE = 0.2, 1e-4
# A short outer piece can be steep, so it goes on past its rows by only this share of its length.
_MARGIN = 0.25
# These coefficients are reported, so their Newton steps go on to near rounding.
_PRECISION = 1e-10
# A coefficient below this share of the largest is 0 but for the fit's ridge and rounding.
_ZERO = 1e-7
# A level is only a line in its factor's table, so it needs just this share of a term's least gain.
_LEVEL_SHARE = 0.1


def reduced_design(
    design: Design, frame: pd.DataFrame, reduced: Reduced
) -> tuple[Design, tm.Terms]:
    """Return the design that has the formula's pieces as columns, and its terms there."""
    terms: list[list[Piece]] = []
    for term in reduced.formula:
        if isinstance(term[0], Factor):
            terms += [[Piece(level)] for level in reduced.vocabulary.levels[term[0].source]]
        else:
            terms.append([part for part in term if isinstance(part, Piece)])
    columns = {piece: piece.column for term in terms for piece in term}
    if design.encoding.guarded:
        design, columns = _with_pieces(design, frame, reduced.vocabulary, list(columns))
    elif not design.hierarchical:
        design = hierarchically_scaled(design)
    found = np.sort(tm.from_lists([[columns[piece] for piece in term] for term in terms]))
    return replace(design, candidates=design.candidates.with_products(found)), found


def _with_pieces(
    design: Design, frame: pd.DataFrame, vocabulary: Vocabulary, pieces: list[Piece]
) -> tuple[Design, dict[Piece, int]]:
    """Return the design with these pieces in the place of its hinges, and each piece's column."""
    old = design.encoding
    counted = frame if design.counted is None else frame[design.counted]
    variables = list(old.variables)
    # A column's place in an encoding is its variable's position and its code.
    old_places = list(zip(old.sources.tolist(), old.codes.tolist(), strict=True))
    places = {piece: old_places[piece.column] for piece in pieces}
    for source, variable in enumerate(variables):
        assert variable.guard is not None
        own = [piece for piece in pieces if vocabulary.source(piece) == source]
        cut = [piece for piece in own if piece.is_cut]
        scale = LOG if any(old.codes[piece.column] == LOG for piece in own) else PLAIN
        cuts = tuple(knots_of(cut))
        guard = replace(variable.guard, knots=(), cuts=cuts, piece_scale=scale if cut else PLAIN)
        if variable.levels and source in vocabulary.references:
            reference = variable.levels[old.codes[vocabulary.references[source]]]
            guard = replace(guard, reference=reference)
        if guard.bounds and own:
            rounded = _with_round_bounds(guard, raw_numbers(counted.iloc[:, source], "X"), scale)
            holds_base = (
                variable.base is None
                or rounded.bounds[0] <= float(variable.base) <= rounded.bounds[1]
            )
            guard = rounded if holds_base else guard
        variables[source] = replace(variable, guard=guard)
        codes = {form: code for code, form in guard.forms.items()}
        places |= {piece: (source, codes[vocabulary.form(piece)]) for piece in cut}

    stays = np.setdiff1d(np.flatnonzero(~old.hinges), list(vocabulary.references.values()))
    wanted = sorted({*(old_places[j] for j in stays), *places.values()})
    sources, forms = np.array(wanted, dtype=np.intp).T
    encoding = Encoding(tuple(variables), sources, forms, old.named)
    candidates = replace(design.candidates, groups=encoding.sources, pairs=tm.NONE, squares=tm.NONE)
    values: Any = EncodedRows.of(encoding, frame)
    values = values if isinstance(design.values, EncodedRows) else np.asarray(values)
    new = replace(design, encoding=encoding, values=values, candidates=candidates)
    return hierarchically_scaled(new), {piece: wanted.index(at) for piece, at in places.items()}


def _with_round_bounds(guard: Guard, raw: Floats, scale: int) -> Guard:
    """Move each bound to the roundest number that all but leaves the training rows as they are."""
    before = guard.column(raw, scale)
    low, high = guard.bounds
    # Where the lowest piece ends and the highest starts. With no cuts, each is the whole range.
    first, last = high, low
    if guard.cuts:
        first, last = guard.cuts[0], guard.cuts[-1]
        low = max(low, guard.seen[0] - _MARGIN * (first - guard.seen[0]))
        high = min(high, guard.seen[1] + _MARGIN * (guard.seen[1] - last))
    # Each bound is judged by its own outer piece, which may have few of the rows.
    ends = guard.column(np.array([first, last]), scale)
    outer = [(-np.inf, ends[0]), (ends[1], np.inf)]
    inside = (float(guard.fill or 0.0), *guard.cuts)

    def is_harmless(bounds: tuple[float, float]) -> bool:
        """Tell whether bounds are near, hold the fill and cuts, and barely change the column."""
        new_low, new_high = bounds
        is_near = abs(new_low - low) <= _BOUND_REACH * (first - low)
        is_near &= abs(new_high - high) <= _BOUND_REACH * (high - last)
        holds_all = all(new_low < x < new_high or (x in bounds and x == guard.fill) for x in inside)
        # A logarithm falls steeply near 0, so its least argument may at most be halved.
        has_log = guard.shift is None or new_low + guard.shift > (low + guard.shift) / 2
        if not (is_near and holds_all and has_log and (new_low >= 0 or low < 0)):
            return bounds == (low, high)
        after = replace(guard, bounds=bounds).column(raw, scale)
        pieces = ((before.clip(*span), after.clip(*span)) for span in outer)
        return all(np.mean((new - old) ** 2) <= _BOUND_VARIANCE * old.var() for old, new in pieces)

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
    if (unfit := family.unfit_rows(outcome)) is not None:
        outcome = replace(outcome, weights=outcome.weights_or_ones * ~unfit)
    matrix = design.basis(terms).matrix(design.values).T

    def fit(used: Any) -> tuple[Floats, Floats]:
        """Fit some of the terms, with the others at 0."""
        slopes = Slopes.of_basis(design.encoding, design.directions, design.basis(terms[used]))
        coef = np.zeros((len(terms), eta.shape[1]))
        coef[used], intercept = fit_to_means(matrix[used], family, outcome, eta, _PRECISION, slopes)
        return coef, intercept

    coef, intercept = fit(slice(None))

    weights = outcome.weights_or_ones * family.information(outcome.with_offset(eta)).mean(axis=1)
    weights /= outcome.weights_or_ones.sum()
    centres = matrix @ weights / weights.sum()
    # What dropping each column alone would cost: its weighted variance times its coefficient².
    spreads = np.einsum("ij,ij,j->i", matrix, matrix, weights) - centres**2 * weights.sum()
    losses = spreads * (coef**2).sum(axis=1)
    sources = design.encoding.sources[tm.first(terms)]
    kept = [reduced.vocabulary.source(term[0]) for term in reduced.vocabulary.kept]
    is_level = design.encoding.is_factor[sources] & ~np.isin(sources, [*kept, *design.directions])
    is_parent = np.isin(terms, tm.with_parents(terms[tm.kind(terms) != tm.MAIN]))
    is_idle = is_level & ~is_parent & (losses < _LEVEL_SHARE * reduced.negligible)
    if is_idle.any():
        coef, intercept = fit(~is_idle)
    # A parent that is there for heredity alone, or a slope that is held, is exactly 0.
    is_zero = (np.abs(coef) <= _ZERO * np.abs(coef).max(initial=0.0)).all(axis=1)
    if design.directions and is_zero.any():
        return fit(~is_zero)
    coef[is_zero] = 0.0
    return coef, intercept
