"""The guard's rules for each column of a training frame. None of them looks at y."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from hstd_r.cautions import warn
from hstd_r.design.frames import Floats, column_names, raw_numbers
from hstd_r.design.guard import LOG, MISSING_LEVEL, Guard
from hstd_r.design.kinds import AN_ID, NoPredictorError, describe
from hstd_r.design.names import listed
from hstd_r.design.support import FEWEST_ROWS
from hstd_r.design.variables import Variable, level_text

_TAIL, _MARGIN = 0.01, 0.25
_SKEWED, _SHIFT_QUANTILE = 0.75, 0.1
_KNOT_QUANTILES = (0.25, 0.5, 0.75)
# Hinges make seven columns of one, and some fifty pairs of a pair.
_MOST_COLUMNS_FOR_HINGES = 300
_ID_NAME = re.compile(r"(?i:(.*[\W_])?id|id[\W_].*|rownames|unnamed: 0)|.*[a-z]I[Dd]|[A-Z]ID")


def guarded_variables(
    frame: pd.DataFrame, hinges: bool, settled: tuple[Variable, ...] = ()
) -> tuple[Variable, ...]:
    """Decide what is done to each column, and warn of those that are no predictors."""
    names = column_names(frame)
    hinges = hinges and len(names) <= _MOST_COLUMNS_FOR_HINGES
    taken, known = set(names), {v.name: v for v in settled if v.guard}
    variables = tuple(
        known.get(name) or _variable(column, name, hinges, taken)
        for name, (_, column) in zip(names, frame.items(), strict=True)
    )
    fresh = (variable for variable in variables if variable.name not in known)
    if reasons := {v.name: v.guard.left_out for v in fresh if v.guard and v.guard.left_out}:
        parts = (
            f"{listed(name for name in reasons if reasons[name] == reason)} ({reason})"
            for reason in dict.fromkeys(reasons.values())
        )
        warn(
            f"The guard left out {'; '.join(parts)}. Drop such columns, or turn them into numbers "
            "or into categories that recur."
        )
    return variables


def _variable(column: pd.Series, name: str, hinges: bool, taken: set[str]) -> Variable:
    present = column.dropna() if column.hasnans else column
    missing = len(column) - len(present)
    try:
        if present.empty:
            raise NoPredictorError("", "no values")
        if describe(present, name, lenient=True).levels is not None:
            return _factor(present, name, missing)
        guard = _number(raw_numbers(present, f"Column {name!r}"), name, hinges)
    except NoPredictorError as error:
        return Variable(name, guard=Guard(missing, left_out=error.reason))
    # X may hold such a column already, and no two can have one name.
    clashing = {form for form in guard.forms if form >= LOG and guard.label(name, form) in taken}
    shift, knots = None if LOG in clashing else guard.shift, () if clashing - {LOG} else guard.knots
    return Variable(name, guard=replace(guard, missing=missing, shift=shift, knots=knots))


def _factor(present: pd.Series, name: str, missing: int) -> Variable:
    counts = {MISSING_LEVEL: missing}
    for value, count in present.value_counts().items():
        counts[level_text(value)] = counts.get(level_text(value), 0) + count
    # Sorted, so that the order of the categories plays no part even where columns tie.
    levels = tuple(sorted(level for level, count in counts.items() if count))
    if len(levels) <= 2:
        return Variable(
            name, levels, guard=Guard(missing, fill=max(levels, key=counts.__getitem__))
        )
    rare = tuple(level for level in levels if counts[level] == 1)
    return Variable(name, levels, guard=Guard(missing, rare=rare))


def _number(raw: Floats, name: str, hinges: bool) -> Guard:
    values = np.sort(raw[np.isfinite(raw)])
    if not values.size:
        raise NoPredictorError("", "no values")
    distinct = 1 + np.count_nonzero(values[1:] != values[:-1])
    if distinct == len(values) >= 8 and _ID_NAME.fullmatch(name) and not (values % 1).any():
        raise NoPredictorError("", AN_ID)

    low, high = _bounds(values) if distinct > 2 else (values[0], values[-1])
    values = values.clip(low, high)
    shift = _log_shift(values) if distinct > 2 else None
    if shift is not None:
        low = values[0]
    return Guard(
        clipped=int(np.count_nonzero((raw < low) | (raw > high))),
        fill=float(_quantile(values, 0.5)),
        bounds=(float(low), float(high)),
        seen=(float(values[0]), float(values[-1])),
        shift=shift,
        knots=_knots(values) if hinges else (),
    )


def _bounds(values: Floats) -> tuple[float, float]:
    # At least one row lies beyond each percentile, so that a lone outlier never sets a bound.
    tail = math.ceil(_TAIL * (len(values) - 1))
    low, high = values[tail], values[-1 - tail]
    if high <= low:
        return values[0], values[-1]
    margin = _MARGIN * (high - low)
    low, high = _rounded(low - margin, margin), _rounded(high + margin, margin)
    if not (values % 1).any():
        low, high = np.floor(low), np.ceil(high)
    return (max(low, 0.0) if values[0] >= 0 else low), high


def _log_shift(values: Floats) -> float | None:
    if values[0] < 0 or (skewness := _skewness(values)) <= _SKEWED:
        return None
    small = _quantile(values[values > 0], _SHIFT_QUANTILE)
    shift = 0.0 if values[0] > 0 else _rounded(small, small)
    return shift if abs(_skewness(np.log(values + shift))) < skewness else None


def _skewness(values: Floats) -> float:
    if not (width := np.ptp(values)):
        return 0.0
    centred = (values - values.mean()) / width
    squares = centred * centred
    return float((squares * centred).mean() / squares.mean() ** 1.5)


def _knots(values: Floats) -> tuple[float, ...]:
    knots = set()
    for knot in (_quantile(values, share) for share in _KNOT_QUANTILES):
        below, above = values[values < knot], values[values > knot]
        if min(len(below), len(above)) >= FEWEST_ROWS:
            reach = min(knot - _quantile(below, 0.5), _quantile(above, 0.5) - knot)
            knots.add(_rounded(knot, reach))
    return tuple(sorted(knots))


def _quantile(ordered: Floats, share: float) -> float:
    return ordered[int(share * (len(ordered) - 1))]


def _rounded(value: float, size: float) -> float:
    """Keep the digits that matter beside this size, so that what is printed is exact."""
    return round(float(value), 2 - math.floor(math.log10(size)))
