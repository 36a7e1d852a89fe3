"""The guard's rules for the columns of a training frame, and for their products. None reads y."""

import datetime
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design.amounts import Amounts
from hstd_r.design.base_values import by_name
from hstd_r.design.encoding import LOG, MISSING_LEVEL, Encoding, Guard, Variable
from hstd_r.design.frames import Floats, column_names, is_number, raw_numbers
from hstd_r.design.kinds import AN_ID, DATES, MAX_NUMERIC_CODES, NoPredictorError, describe
from hstd_r.design.missing_codes import INFINITE, blanked, read_codes, suspects
from hstd_r.design.spelling import level_text, unused_name
from hstd_r.messages import Message, listed, warn

# Bounds lie beyond the 1st and 99th percentiles by this share of the distance between them, which
# for normal data is at 3.5 SD: far enough to leave the bulk alone.
_TAIL, _MARGIN = 0.01, 0.25
# From about this skewness a logarithm often fits better. Zeros get a small positive value added.
_SKEWED, _SHIFT_QUANTILE = 0.75, 0.1
_KNOT_QUANTILES = (0.25, 0.5, 0.75)
# An outermost piece of so many rows is cut again and again, each time leaving this share outside,
# so that an effect on a few extreme rows has a piece of about its size.
_MIN_TAIL_TO_CUT, _TAIL_SHARE = 250, 0.25
_EARLIEST_DAY, _LATEST_DAY = 19000101, 21001231
_ID_NAME = re.compile(r"(?i:(.*[\W_])?id|id[\W_].*|rownames|unnamed: 0)|.*[a-z]I[Dd]|[A-Z]ID")

# A batch has drifted if a rule fires on this much more of it, at so many times the odds, and beyond
# chance.
_DRIFT_SHARE = 0.1
_DRIFT_ODDS = 3
_DRIFT_CHANCE = 1e-4

# The usual rule of thumb for the rows that one coefficient needs.
MIN_ROWS = 10


def guarded_variables(
    frame: pd.DataFrame,
    hinges: bool,
    fixed_guards: tuple[Variable, ...] = (),
    weights: Floats | None = None,
    missing_values: Any = None,
) -> tuple[Variable, ...]:
    """Decide what is done to each column, and warn of those that are no predictors."""
    names = column_names(frame)
    amounts = Amounts.of(len(frame), len(names))
    hinges = hinges and amounts.has_knots
    pieces = amounts.pieces if hinges else 0
    taken = set(names)
    weights = None if weights is None or not np.ptp(weights) else weights
    codes = dict.fromkeys(names, missing_values)
    if isinstance(missing_values, Mapping):
        codes = by_name(missing_values, names, "missing_values", '{"income": [-999]}')
    known = {v.name: v for v in fixed_guards if v.guard}
    variables = tuple(
        known.get(name)
        or _coded_variable(
            column, read_codes(codes.get(name)), weights, name, hinges, pieces, taken
        )
        for name, (_, column) in zip(names, frame.items(), strict=True)
    )
    fresh = (variable for variable in variables if variable.name not in known)
    if reasons := {v.name: v.guard.left_out for v in fresh if v.guard and v.guard.left_out}:
        parts = (
            f"{listed(name for name in reasons if reasons[name] == reason)} ({reason})"
            for reason in dict.fromkeys(reasons.values())
        )
        dates = [name for name in reasons if reasons[name] == DATES]
        how = f" For a trend: {_as_number(frame.iloc[:, names.index(dates[0])])}" if dates else ""
        warn(
            f"The guard left out {'; '.join(parts)}. Drop such columns, or turn them into numbers "
            f"or into categories that recur.{how}"
        )
    return variables


def _as_number(column: pd.Series) -> str:
    """Write the line that turns a column of dates or times into days, or seconds."""
    cells = f"X[{column.name!r}]"
    first = column.dropna().iloc[0]
    if isinstance(first, datetime.time | datetime.timedelta):
        return f"{cells} = pd.to_timedelta({cells}.astype('string')).dt.total_seconds()"
    dates = f"{cells}.dt.to_timestamp()" if isinstance(first, pd.Period) else cells
    dates += ".astype('Int64').astype('string')" if is_number(first) else ""
    since = f"pd.to_datetime({dates}, utc=True) - pd.Timestamp(0, tz='UTC')"
    return f"{cells} = ({since}) / pd.Timedelta(days=1)"


def _coded_variable(column: pd.Series, codes: tuple[str, ...], *rest: Any) -> Variable:
    """Decide on a column whose codes for missing are blanked, and have its guard keep them."""
    without = blanked(column, codes)
    if without is not column and without.nunique() > MAX_NUMERIC_CODES:
        without = blanked(column, codes, is_numeric=True)
    variable = _variable(without, *rest)
    assert variable.guard
    codes = codes if variable.levels else tuple(dict.fromkeys((*codes, *INFINITE)))
    return replace(variable, guard=replace(variable.guard, codes=codes))


def _variable(
    column: pd.Series, weights: Floats | None, name: str, hinges: bool, pieces: int, taken: set[str]
) -> Variable:
    present = column.dropna() if column.hasnans else column
    missing = len(column) - len(present)
    try:
        if present.empty:
            raise NoPredictorError("", "no values")
        if describe(present, name, lenient=True).levels is not None:
            return _factor(column, weights, name)
        raw = raw_numbers(column, f"Column {name!r}")
        missing = int(np.count_nonzero(~np.isfinite(raw)))
        guard = _number(raw, weights, name, hinges, pieces)
    except NoPredictorError as error:
        return Variable(name, guard=Guard(missing, left_out=error.reason))
    is_quoted = any(code >= LOG and form.label(name) in taken for code, form in guard.forms.items())
    return Variable(name, guard=replace(guard, missing=missing, is_quoted=is_quoted))


def _factor(column: pd.Series, weights: Floats | None, name: str) -> Variable:
    present = column.dropna() if column.hasnans else column
    missing = len(column) - len(present)
    counts: dict[str, int] = {}
    for value, count in present.value_counts(sort=False).items():
        counts[level_text(value)] = counts.get(level_text(value), 0) + count
    missing_level = unused_name(MISSING_LEVEL, [level for level in counts if counts[level]])
    counts.pop(missing_level, None)
    counts[missing_level] = missing
    order = tuple(level for level, count in counts.items() if count)
    # Sorted, so that the order of the categories plays no part even where columns tie.
    levels = tuple(sorted(order))
    is_declared = False
    if isinstance(present.dtype, pd.CategoricalDtype):
        # Missing comes last whatever it is called, which declares nothing.
        own = [level for level in order if level != missing_level]
        is_declared = present.cat.ordered or own != sorted(own)
    guard = Guard(missing, missing_level=missing_level, order=order if is_declared else ())
    if len(levels) <= 2:
        codes = Variable(name, levels, guard=guard).find_levels(column)
        commoner = levels[np.bincount(codes, weights).argmax()]
        return Variable(name, levels, guard=replace(guard, fill=commoner))
    rare = tuple(level for level in levels if counts[level] == 1)
    return Variable(name, levels, guard=replace(guard, rare=rare))


@dataclass(frozen=True)
class _Sorted:
    """A column's finite values in rising order, and their weights."""

    values: Floats
    weights: Floats

    def where(self, kept: Any) -> "_Sorted":
        return _Sorted(self.values[kept], self.weights[kept])

    def rank(self, share: float, beyond: bool = False) -> int:
        """Return the position that has this share of the weight before it: at most, or at least."""
        reached = (self.weights / self.weights.mean()).cumsum() - 1
        wanted = share * (len(reached) - 1)
        found = np.searchsorted(reached, wanted if beyond else math.floor(wanted))
        return min(int(found), len(reached) - 1)

    def quantile(self, share: float) -> float:
        return self.values[self.rank(share)]

    def skewness(self, values: Floats) -> float:
        if not (width := np.ptp(values)):
            return 0.0
        shares = self.weights / self.weights.sum()
        centred = (values - shares @ values) / width
        squares = shares * centred * centred
        return float(squares @ centred / squares.sum() ** 1.5)


def _number(raw: Floats, weights: Floats | None, name: str, hinges: bool, pieces: int) -> Guard:
    is_finite = np.isfinite(raw)
    values = np.sort(raw[is_finite])
    if not values.size:
        raise NoPredictorError("", "no values")
    distinct = 1 + np.count_nonzero(values[1:] != values[:-1])
    if distinct == len(values) >= 8 and _ID_NAME.fullmatch(name) and not (values % 1).any():
        raise NoPredictorError("", AN_ID)
    if (
        distinct > 2
        and values[0] >= _EARLIEST_DAY
        and values[-1] <= _LATEST_DAY
        and _are_days(values)
    ):
        raise NoPredictorError("", DATES)
    if codes := suspects(values):
        warn(
            Message(
                "Column {} has {}, unlike its other values. If that is a code for missing, name it "
                "in {missing_values}; until then it counts as a number.",
                repr(name),
                ", ".join(map(level_text, codes)),
            )
        )

    own = np.ones(len(values)) if weights is None else weights[is_finite][raw[is_finite].argsort()]
    low, high = _bounds(_Sorted(values, own)) if distinct > 2 else (values[0], values[-1])
    column = _Sorted(values := values.clip(low, high), own)
    shift = _log_shift(column) if distinct > 2 else None
    if shift is not None:
        low = values[0]
    return Guard(
        clipped=int(np.count_nonzero(is_finite & ((raw < low) | (raw > high)))),
        fill=float(column.quantile(0.5)),
        bounds=(float(low), float(high)),
        seen=(float(values[0]), float(values[-1])),
        shift=shift,
        knots=_knots(column) if hinges else (),
        cuts=_cuts(column, pieces) if pieces and distinct > 2 else (),
    )


def _are_days(values: Floats) -> bool:
    texts = [level_text(value) for value in np.unique(values)]
    return bool(pd.to_datetime(texts, format="%Y%m%d", errors="coerce").notna().all())


def _bounds(column: _Sorted) -> tuple[float, float]:
    values = column.values
    # A value that most rows share would be both percentiles, so the other rows set them.
    median = column.quantile(0.5)
    is_usual = values == median
    if column.weights @ is_usual > column.weights.sum() / 2:
        column = column.where(~is_usual)
    # At least one row lies beyond each percentile, so that a lone outlier never sets a bound.
    sides = column, column.where(slice(None, None, -1))
    low, high = (side.values[side.rank(_TAIL, beyond=True)] for side in sides)
    low, high = min(low, median), max(high, median)
    if high <= low:
        return values[0], values[-1]
    margin = _MARGIN * (high - low)
    low, high = _rounded(low - margin, margin), _rounded(high + margin, margin)
    if not (values % 1).any():
        low, high = np.floor(low), np.ceil(high)
    return (max(low, 0.0) if values[0] >= 0 else low), high


def _log_shift(column: _Sorted) -> float | None:
    values = column.values
    if values[0] < 0 or (skewness := column.skewness(values)) <= _SKEWED:
        return None
    small = column.where(values > 0).quantile(_SHIFT_QUANTILE)
    shift = 0.0 if values[0] > 0 else _rounded(small, small)
    return shift if abs(column.skewness(np.log(values + shift))) < skewness else None


def _knots(column: _Sorted) -> tuple[float, ...]:
    knots = set()
    for knot in map(column.quantile, _KNOT_QUANTILES):
        below, above = column.where(column.values < knot), column.where(column.values > knot)
        if min(len(below.values), len(above.values)) >= MIN_ROWS:
            reach = min(knot - below.quantile(0.5), above.quantile(0.5) - knot)
            knots.add(_rounded(knot, reach))
    return tuple(sorted(knots))


def _cuts(column: _Sorted, pieces: int) -> tuple[float, ...]:
    """Cut a column into pieces of about equal weight, and its tails into ever smaller ones."""
    values = column.values
    if pieces < 2 or len(values) < 2 * MIN_ROWS:
        return ()
    distinct, starts = np.unique(values, return_index=True)
    counts = np.add.reduceat(column.weights, starts)
    # A value that many rows share leaves its surplus of cuts to the others.
    sizes = np.sort(counts)[::-1][:pieces]
    shares = (counts.sum() - sizes.cumsum() + sizes) / (pieces - np.arange(len(sizes)))
    ranks = np.minimum(counts, shares[shares > 0].min()).cumsum()
    places = list(distinct[np.searchsorted(ranks, ranks[-1] * np.arange(1, pieces) / pieces)])
    for tail in (values[values < places[0]], values[values > places[-1]][::-1]):
        rows = len(tail) if len(tail) >= _MIN_TAIL_TO_CUT else 0
        while (rows := int(_TAIL_SHARE * rows)) > MIN_ROWS:
            places.append(tail[rows])
    ends = np.unique([values[0], *places, values[-1]])
    gaps = np.minimum(np.diff(ends)[:-1], np.diff(ends)[1:])
    cuts = (_rounded(cut, 10 * gap) for cut, gap in zip(ends[1:-1], gaps, strict=True))
    return tuple(cut for cut in cuts if values[MIN_ROWS - 1] < cut < values[-MIN_ROWS])


def _rounded(value: float, size: float) -> float:
    """Keep the digits that matter beside this size, so that what is printed is exact."""
    return round(float(value), 2 - math.floor(math.log10(size)))


def warn_of_drift(columns: list[tuple[Variable, pd.Series]], training_rows: int) -> None:
    """Warn, once and by column, where a rule fires on far more of a batch than in the fit."""
    found = [
        f"{variable.name!r} is {what} in {count:,} of {len(column):,} rows"
        for variable, column in columns
        for what, count, before in _rules_fired(variable, column)
        if _is_far_more(count, len(column), before, training_rows)
    ]
    if found:
        warn(
            f"These rows are unlike those of the fit: {'; '.join(found)}. The guard predicts them "
            "by its rules for odd rows, which may mean little. Look for another unit, spelling or "
            "code for missing."
        )


def _rules_fired(variable: Variable, column: pd.Series) -> Iterator[tuple[str, int, int]]:
    """Yield what a rule is for, and on how many rows it fires: of these, and of the fit's."""
    guard = variable.guard
    assert guard is not None
    missing = column.isna().to_numpy()
    yield "missing", int(missing.sum()), guard.missing
    if variable.levels is None:
        raw = raw_numbers(column, f"Column {variable.name!r}")
        low, high = guard.bounds
        clipped = np.count_nonzero((raw < low) | (raw > high))
        yield f"clipped to [{low:g}, {high:g}]", int(clipped), guard.clipped
    elif (unseen := (variable.find_levels(column) < 0) & ~missing).any():
        names = listed(map(level_text, column[unseen].unique()))
        # New levels are about as common as those that were seen once (Good and Turing).
        yield f"unseen ({names})", int(unseen.sum()), len(guard.rare)


def _is_far_more(count: int, rows: int, before: int, training_rows: int) -> bool:
    share = count / rows
    usual = before / training_rows
    if count < 2 or share < usual + _DRIFT_SHARE:
        return False
    if share * (1 - usual) < _DRIFT_ODDS * usual * (1 - share):
        return False
    from scipy.stats import betabinom

    return betabinom.sf(count - 1, rows, before + 1, training_rows - before + 1) < _DRIFT_CHANCE


def guards_table(encoding: Encoding) -> pd.DataFrame:
    """Return ``guards_``."""
    columns = columns_by_variable(encoding)
    rows = [_row(variable, own) for variable, own in zip(encoding.variables, columns, strict=True)]
    names = pd.Index([variable.name for variable in encoding.variables], name="column")
    return pd.DataFrame(rows, index=names)


def columns_by_variable(encoding: Encoding) -> list[dict[int, str]]:
    """Return the labels of each variable's encoded columns, by their level or form."""
    columns: list[dict[int, str]] = [{} for _ in encoding.variables]
    for source, form, label in zip(encoding.sources, encoding.codes, encoding.labels, strict=True):
        columns[source][form] = label
    return columns


def left_out_as(variable: Variable) -> str:
    """Say why a variable has no encoded column."""
    return (variable.guard and variable.guard.left_out) or "constant or a duplicate"


def _row(variable: Variable, columns: dict[int, str]) -> dict[str, Any]:
    guard = variable.guard
    is_number = variable.levels is None
    assert guard is not None
    lower, upper = guard.bounds or (np.nan, np.nan)
    return {
        "kind": "left out" if not columns else "number" if is_number else "factor",
        "missing": guard.missing,
        "fill": guard.fill,
        "lower": lower,
        "upper": upper,
        "clipped": guard.clipped,
        "log": columns.get(LOG, "") if is_number else "",
        "knots": guard.bends,
        "rare_levels": guard.rare,
        "encoded": tuple(columns.values()),
        "reason": "" if columns else left_out_as(variable),
    }
