"""How the terms' columns change when one predictor does. Raw values pass through the encoding."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats, raw_numbers
from hstd_r.design.guard import MISSING_LEVEL
from hstd_r.design.names import column_label
from hstd_r.design.polynomial import Polynomial
from hstd_r.design.variables import Variable
from hstd_r.model.coverage import Unseen

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Change:
    """A move of every row from one value of a predictor to another.

    Attributes
    ----------
    terms
        Which terms have the predictor.
    start, end
        Rows × those terms: the columns at each end, less the rows' own.
    step
        The length of the move.
    rows
        Those that have a value to move, and whose move has no end at an `Unseen` combination.
    """

    label: str
    terms: NDArray[np.bool_]
    start: Floats
    end: Floats
    step: float
    rows: NDArray[np.bool_]


def effect_labels(variable: Variable) -> list[str]:
    """Name a number, or each level but the reference."""
    return [column_label(variable.name, level) for level in _compared(variable)]


def _compared(variable: Variable) -> Sequence[str | None]:
    if variable.levels is None:
        return [None]
    return [
        variable.levels[j] for j in variable.encoded if variable.levels[j] != variable.reference
    ]


def usual_levels(variable: Variable) -> list[str]:
    """Return a factor's levels, less any that the guard took as missing or too rare to estimate."""
    levels, guard = list(variable.levels or ()), variable.guard
    unusual = (*guard.rare, *[MISSING_LEVEL] * bool(guard.missing)) if guard else ()
    return [level for level in levels if level not in unusual] or levels


def reference_level(variable: Variable) -> str:
    """Return the level that a factor's others are compared with."""
    return variable.reference or usual_levels(variable)[0]


def training_range(polynomial: Polynomial, source: int) -> tuple[float, float]:
    """Return the least and the greatest value of a number, as the fit saw it."""
    guard = polynomial.encoding.variables[source].guard
    low, high = (
        guard.seen
        if guard
        else polynomial.ranges[::2, polynomial.encoding.sources == source].ravel()
    )
    return float(low), float(high)


def encoded(polynomial: Polynomial, source: int, raw: Any) -> Floats:
    """Return the encoded columns of one variable at these raw values."""
    encoding = polynomial.encoding.only(np.flatnonzero(polynomial.encoding.sources == source))
    return encoding.encode(pd.DataFrame({encoding.variables[0].name: raw}))


def changes(
    polynomial: Polynomial, frame: pd.DataFrame, values: Floats, source: int, unseen: Unseen
) -> Iterator[Change]:
    """Yield a variable's contrasts with its reference, or its slope; nothing if no term has it."""
    basis, own = polynomial.basis, polynomial.encoding.sources == source
    terms = own[tm.first(basis.terms)] | own[tm.second(basis.terms)]
    if not terms.any():
        return
    parts = {name: getattr(basis, name)[terms] for name in ("terms", "term_centre", "term_scale")}
    basis, variable = replace(basis, **parts), polynomial.encoding.variables[source]
    actual, labels = basis.matrix(values), effect_labels(variable)
    middle, all_terms = polynomial.ranges[::2].mean(axis=0), polynomial.basis.terms

    def moved(raw: Any) -> Floats:
        changed = values.copy(order="F")
        changed[:, own] = encoded(polynomial, source, raw)
        return basis.matrix(changed) - actual

    def seen(*ends: Any) -> NDArray[np.bool_]:
        rows = np.ones(len(values), dtype=bool)
        for end in encoded(polynomial, source, list(ends)) if unseen else ():
            at_end = dict(zip(np.flatnonzero(own), end, strict=True))
            for position in filter(terms.__getitem__, unseen):
                pair = tm.first(all_terms[position]), tm.second(all_terms[position])
                high = (np.intp(at_end.get(j, values[:, j]) > middle[j]) for j in pair)
                rows &= ~unseen[position][tuple(high)]
        return rows

    if variable.levels:
        base = reference_level(variable)
        reference = moved([base])
        for label, level in zip(labels, _compared(variable), strict=True):
            yield Change(label, terms, reference, moved([level]), 1.0, seen(base, level))
        return
    x = raw_numbers(frame.iloc[:, source], f"Column {variable.name!r}")
    rows, (low, high) = np.isfinite(x), training_range(polynomial, source)
    if (low, high) == (0, 1) and np.isin(x[rows], (0, 1)).all():
        yield Change(labels[0], terms, moved([0.0]), moved([1.0]), 1.0, rows & seen(0.0, 1.0))
        return
    spread = high - low or 1.0
    # Short beside a small value too, of which the guard may take the logarithm.
    h = np.maximum(_STEP * np.clip(np.abs(x), spread * 1e-3, spread), np.spacing(np.abs(x)))
    x, h = np.where(rows, x, np.nan), np.where(rows, h, 1.0)
    up, down = moved(x + h), moved(x - h)
    # At the edge of a clipped range only one side moves.
    run = ((x + h) - x) * up.any(axis=1) + (x - (x - h)) * down.any(axis=1)
    half = (up - down) / np.where(run > 0, run, np.inf)[:, None] * (_STEP * spread / 2)
    yield Change(labels[0], terms, -half, half, _STEP * spread, rows)
