"""Reading a column as categories or numbers, refusing what is neither, and finding the gaps."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design.encoding import MISSING_LEVEL
from hstd_r.design.spelling import BOOLEANS, LevelIndex, folded, tidy
from hstd_r.tables.numbers import MISSING_LABELS, is_number, value_of
from hstd_r.tables.numeric import read_numbers
from hstd_r.tables.source import Column, Fix, TableError, quote, quote_some
from hstd_r.tables.table import Table, not_found

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d:?\d\d))?"
_DAY = (
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){1,2}|\d{4}年\d\d?月\d\d?日"
    rf"|\d\d?[-. ]*{_MONTH}[-, ]*(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}}"
)
_DATE = re.compile(rf"(?:{_DAY})(?:[t, ]+{_TIME})?|{_TIME}", re.IGNORECASE)
# An open band or a numbered item, unless it is the odd negative among other numbers.
_BAND = re.compile(r"\d+ ?[-–]|\(\d+\)")
_PADDED = re.compile(r"0\d[\d.,]*")
_ID_NAME = re.compile(r"(?i:^(.*[\W_])?id([\W_].*)?$)|[A-Za-z]ID$|[a-z]Id$")
_COUNTER_NAME = re.compile(r"(?i)x|index|order|row|obs|case|no\.?|nr\.?|#")
_FEW_LEVELS = 10


class NotAPredictor(TableError):
    """A column of IDs or dates."""


def read_predictor(table: Table, column: Column, *, refuse_ids: bool = False) -> Any:
    """Return a column as floats or as categories. Numeric IDs get a note, or are refused."""
    if column.kind == "levels":
        return read_categories(table, column)
    if column.kind != "numbers" and not (column.kind == "any" and _mostly_numbers(table, column)):
        _check_not_dates_or_identifiers(table, column)
        return read_text(table, column)
    values = read_numbers(table, column, may_be_labels=True)
    present = values[~np.isnan(values)]
    note = table.source.note
    as_labels = column.under("--categorical")
    is_padded = column.kind == "any" and any(map(_PADDED.fullmatch, column.counts))
    if column.kind == "any" and column.numbers is not None and np.isnan(column.numbers).all():
        # A workbook's text may be numbers by accident, but not if 1.1 and 1.10, or 01, need it.
        cells = table.to_parse(column)
        if len(set(present)) < len(cells) or is_padded:
            _check_not_dates_or_identifiers(table, column)
            return read_categories(table, column)
        if 0 < len(cells) <= 2 * _FEW_LEVELS:
            note(f"read the text in {column} as numbers; for labels, add {as_labels}")
    if len(present) >= _FEW_LEVELS and (present == present.round()).all():
        distinct = len(pd.unique(present))
        is_counter = distinct == len(present) and np.ptp(present) < 1.2 * distinct
        is_id = distinct >= _FEW_LEVELS and _ID_NAME.search(column.name)
        if refuse_ids and (is_id or (is_counter and _COUNTER_NAME.fullmatch(column.name))):
            raise NotAPredictor(f"{column} looks like an ID")
        if is_counter or is_id:
            looks = "counts the rows" if is_counter else "is read as numbers"
            note(f"{column} {looks}; if it is an ID, add {column.under('--exclude')}")
    if labels := [level for level in column.levels if level in labels_of(table, column)]:
        said = f"read {column} as numbers, as only some have labels ({quote_some(labels, 3)})"
        note(f"{said}; --missing takes a label out, and --categorical makes levels")
    elif is_padded:
        note(f"read {column} as numbers; if its leading zeros mark codes, add {as_labels}")
    return values


def read_text(table: Table, column: Column) -> pd.Categorical:
    """Return a column as categories, which are False and True or else spelled one way each."""
    if column.kind != "any":
        return read_categories(table, column)
    labels = labels_of(table, column)
    if labels and all(label.lower() in BOOLEANS for label in labels.values()):
        return as_levels(column, {cell: BOOLEANS[cell.lower()] for cell in labels}, [False, True])
    first_spelling: dict[str, str] = {}
    for cell, label in labels.items():
        if (first := first_spelling.setdefault(folded(label).rstrip("."), label)) != label:
            problem = f"{column} has both {quote(first)} and {quote(label)}. Spell them alike or, "
            problem += f"if they do differ, add {column.under('--categorical')}."
            line = table.line_of(column, cell)
            raise table.source.error(problem, line, Fix("--categorical", column.name))
    return read_categories(table, column)


def _mostly_numbers(table: Table, column: Column) -> bool:
    cells = table.to_parse(column)
    stored = 0 if column.numbers is None else int(np.isfinite(column.numbers).sum())
    if not cells:  # only "None" and "-", say, are labels; only "NA" is a missing number
        return stored > 0 or len(labels_of(table, column)) < 2
    bands = list(filter(_BAND.fullmatch, cells))
    if not stored and len(cells) <= min(20, 2 * len(bands)):
        return False
    numbers = list(filter(is_number, cells))
    rows, all_rows = (stored + sum(map(column.counts.__getitem__, c)) for c in (numbers, cells))
    return len(numbers) >= max(3, len(cells) / 2) or rows > all_rows / 2


def _check_not_dates_or_identifiers(table: Table, column: Column) -> None:
    labels = list(labels_of(table, column))
    dates = labels if column.kind == "dates" else list(filter(_DATE.fullmatch, labels))
    if len(dates) > len(labels) / 2:
        problem = f"holds dates or times, such as {quote(dates[0])}"
    elif len(labels) > max(_FEW_LEVELS, sum(map(column.counts.__getitem__, labels)) / 2):
        problem = f"looks like an ID: {len(labels):,} different texts, such as {quote(labels[0])}"
    else:
        return
    advice = f"Leave it out with {column.under('--exclude')}, store it as bare numbers, or make "
    advice += f"each value a category with {column.under('--categorical')}."
    stop = table.source.error(f"{column} {problem}. {advice}")
    raise NotAPredictor(str(stop), Fix("--exclude", column.name))


def labels_of(table: Table, column: Column) -> dict[str, str]:
    """Map each distinct cell that is not missing to its label."""
    table.check_computed(column)
    absent = {"", *(table.options.missing or ())}
    if column.levels and column.numbers is not None:  # --missing may name a label's code
        codes = set(map(value_of, absent))
        absent |= {cell for cell, n in zip(column.cells, column.numbers, strict=True) if n in codes}
    elif table.options.missing is None and column.kind in ("any", "numbers"):
        absent |= {cell for cell in column.counts if cell.lower() in MISSING_LABELS}
    return {cell: tidy(cell) for cell in column.counts if cell not in absent}


def read_categories(table: Table, column: Column) -> pd.Categorical:
    """Return a column as categories: in the file's stored order, by value if codes, or sorted."""
    labels = labels_of(table, column)
    if column.kind != "text" and all(re.fullmatch(r"-?\d+(\.0)?", s) for s in labels.values()):
        # pandas writes whole numbers as 1.0 once their column has a missing value.
        labels = {cell: label.removesuffix(".0") for cell, label in labels.items()}
    levels = sorted(set(labels.values()))
    if all(value_of(level) is not None for level in levels):
        levels.sort(key=lambda level: value_of(level) or 0.0)
    stored = [labels[cell] for cell in map(str.strip, column.levels) if cell in labels]
    return as_levels(column, labels, list(dict.fromkeys(stored + levels)))


def as_levels(column: Column, labels: dict[str, Any], levels: Any) -> pd.Categorical:
    """Return each cell as the level that `labels` gives it, or else as missing."""
    positions = {level: position for position, level in enumerate(levels)}
    codes = {cell: positions[labels[cell]] if cell in labels else -1 for cell in column.counts}
    return pd.Categorical.from_codes(np.fromiter(map(codes.get, column.cells), int), levels)


def read_known_levels(
    table: Table, column: Column, levels: Sequence[Any], *, allow_new: bool = False
) -> pd.Categorical:
    """Return a column as the levels that a fit saw, however this file spells them."""
    names = list(map(str, levels))
    levels = list(levels)
    index = LevelIndex(names, MISSING_LEVEL if allow_new else None)
    present = labels_of(table, column)
    labels = {}
    unknown = {}
    for cell in (cell for cell in column.counts if cell in present or cell in names):
        found = index.find(cell)
        if len(found) == 1:
            labels[cell] = levels[found[0]]
            if tidy(cell) != names[found[0]] and cell.lower() not in BOOLEANS:
                table.source.note(f"read {quote(cell)} in {column} as {names[found[0]]!r}")
        elif allow_new:
            levels += [present[cell]] if present[cell] not in levels else []
            labels[cell] = present[cell]
        else:
            unknown[cell] = [names[i] for i in found]
    if unknown:
        (cell, alike), *others = unknown.items()
        problem = f"{quote(cell)} could be any of {quote_some(alike)}."
        raise table.source.error(
            f"{column} is not as it was in the fit: "
            f"{problem if alike else not_found('level', cell, names)} "
            + (f"Nor did the fit see {quote_some(list(unknown)[1:], 4)}. " if others else "")
            + f"Fix it, count it as missing with --missing={quote(cell)}, or fit with --guard.",
            table.line_of(column, cell),
            *(Fix("--missing", cell) for cell in unknown if len(unknown) <= 20),
        )
    return as_levels(column, labels, pd.Index(levels, dtype=object))


def find_gaps(table: Table, values: Mapping[Column, Any]) -> tuple[np.ndarray, str]:
    """Return the rows in which any of the columns is missing, and a description of them."""
    gaps = {column: gap for column, read in values.items() if (gap := pd.isna(read)).any()}
    rows = np.any([np.zeros(len(table.lines), bool), *gaps.values()], axis=0)
    details = []
    advice = ""
    for column, gap in list(gaps.items())[:5]:
        at = np.flatnonzero(gap)
        cells = column.peek(at[:1000]) if column.peek else (column.cells[i] for i in at)
        spellings = list(filter(None, dict.fromkeys(cells)))
        written = f", written {quote_some(spellings, 3)}" if spellings else ""
        first = f"{table.source.unit} {table.lines[gap.argmax()]}"
        details.append(f"{gap.sum():,} in {quote(column.name)} (first in {first}{written})")
        if (
            spellings
            and isinstance(values[column], pd.Categorical)
            and table.options.missing is None
        ):
            advice = " If such a word is a real label, keep it with --missing=''."
    details += [f"more in {len(gaps) - 5:,} other column(s)"] if len(gaps) > 5 else []
    counted = f"{rows.sum():,} of {len(rows):,} rows with missing or infinite values"
    return rows, f"{counted}: {'; '.join(details)}.{advice}"
