"""Telling what a column holds, numbers or categories, and refusing what is neither."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.tables.cells import Column, Fix, Stop, quote, quote_some
from hstd_r.tables.labels import BOOLEANS, labels_of, read_categories
from hstd_r.tables.names import folded
from hstd_r.tables.numbers import is_number
from hstd_r.tables.numeric import read_numbers
from hstd_r.tables.table import Table

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d:?\d\d))?"
_DAY = (
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){1,2}|\d{4}年\d\d?月\d\d?日"
    rf"|\d\d?[-. ]*{_MONTH}[-, ]*(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}}"
)
_DATE = re.compile(rf"(?:{_DAY})(?:[t, ]+{_TIME})?|{_TIME}", re.IGNORECASE)
# An open band or a numbered item, unless it is the odd negative among other numbers.
_BAND = re.compile(r"\d+ ?[-–]|\(\d+\)")
_PADDED = re.compile(r"0\d+")
_ID_NAME = re.compile(r"(?i:^(.*[\W_])?id([\W_].*)?$)|[A-Za-z]ID$|[a-z]Id$")
_COUNTER_NAME = re.compile(r"(?i)x|index|order|row|obs|case|no\.?|nr\.?|#")
_FEW_LEVELS = 10


class NotAPredictor(Stop):
    """A column of IDs or dates."""


def read_predictor(table: Table, column: Column, *, refuse_ids: bool = False) -> Any:
    """Return a column as floats or as categories. Numeric IDs get a note, or are refused."""
    name, note = quote(column.name), table.source.note
    if column.kind == "levels":
        return read_categories(table, column)
    if column.kind != "numbers" and not (column.kind == "any" and _mostly_numbers(table, column)):
        _check_not_dates_or_identifiers(table, column)
        return read_text(table, column)
    values = read_numbers(table, column, may_be_labels=True)
    present = values[~np.isnan(values)]
    if column.kind == "any" and column.numbers is not None and np.isnan(column.numbers).all():
        # A workbook's text may be numbers by accident, but not if 1.1 and 1.10, or 01, need it.
        cells = table.to_parse(column)
        if len(set(present)) < len(cells) or any(map(_PADDED.fullmatch, cells)):
            _check_not_dates_or_identifiers(table, column)
            return read_categories(table, column)
        if 0 < len(cells) <= 2 * _FEW_LEVELS:
            note(f"read the text in column {name} as numbers; for labels, add --categorical {name}")
    if (
        len(present) >= _FEW_LEVELS
        and present[0].is_integer()
        and (present == present.round()).all()
    ):
        distinct = len(pd.unique(present))
        is_counter = distinct == len(present) and np.ptp(present) < 1.2 * distinct
        is_id = distinct >= _FEW_LEVELS and _ID_NAME.search(column.name)
        if refuse_ids and (is_id or (is_counter and _COUNTER_NAME.fullmatch(column.name))):
            raise NotAPredictor(f"column {name} looks like an ID")
        if is_counter or is_id:
            looks = "counts the rows" if is_counter else "is read as numbers"
            note(f"column {name} {looks}; if it is an ID, add --exclude {name}")
    read = f"read column {name} as numbers"
    if column.levels and (labels := [s for s in column.levels if s in labels_of(table, column)]):
        advice = "--missing takes a label out, and --categorical makes levels"
        note(f"{read}, as only some have labels ({quote_some(labels, 3)}); {advice}")
    elif column.kind == "any" and any(map(_PADDED.fullmatch, column.counts)):
        note(f"{read}; if its leading zeros mark codes, add --categorical {name}")
    return values


def read_text(table: Table, column: Column) -> pd.Categorical:
    """Return a column as categories, which are False and True or else spelled one way each."""
    if column.kind != "any":
        return read_categories(table, column)
    labels, name = labels_of(table, column), quote(column.name)
    if labels and all(label.lower() in BOOLEANS for label in labels.values()):
        truth = {cell: BOOLEANS[cell.lower()] for cell in labels}
        return pd.Categorical(list(map(truth.get, column.cells)), [False, True])
    first_spelling: dict[str, str] = {}
    for cell, label in labels.items():
        if (first := first_spelling.setdefault(folded(label).rstrip("."), label)) != label:
            raise table.source.error(
                f"column {name} has both {quote(first)} and {quote(label)}. Spell them alike or, "
                f"if they do differ, add --categorical {name}.",
                table.line_of(column, cell),
                Fix("--categorical", column.name),
            )
    return read_categories(table, column)


def _mostly_numbers(table: Table, column: Column) -> bool:
    cells = table.to_parse(column)
    stored = 0 if column.numbers is None else int(np.isfinite(column.numbers).sum())
    if not cells:  # only "None" and "-", say, are labels; only "NA" is a missing number
        return stored > 0 or len(labels_of(table, column)) < 2
    if (
        sum(map(bool, map(_BAND.fullmatch, cells))) >= max(1, len(cells) / 2)
        and len(cells) <= 20
        and not stored
    ):
        return False
    numbers = list(filter(is_number, cells))
    rows, all_rows = (stored + sum(map(column.counts.__getitem__, c)) for c in (numbers, cells))
    return len(numbers) >= max(3, len(cells) / 2) or rows > all_rows / 2


def _check_not_dates_or_identifiers(table: Table, column: Column) -> None:
    labels, name = list(labels_of(table, column)), quote(column.name)
    dates = labels if column.kind == "dates" else list(filter(_DATE.fullmatch, labels))
    if len(dates) > len(labels) / 2:
        problem = f"holds dates or times, such as {quote(dates[0])}"
    elif len(labels) > max(_FEW_LEVELS, sum(map(column.counts.__getitem__, labels)) / 2):
        problem = f"looks like an ID: {len(labels):,} different texts, such as {quote(labels[0])}"
    else:
        return
    advice = f"Leave it out with --exclude {name}, store it as bare numbers, or make each value "
    stop = table.source.error(
        f"column {name} {problem}. {advice}a category with --categorical {name}."
    )
    raise NotAPredictor(str(stop), Fix("--exclude", column.name))
