"""Telling what a column holds, numbers or categories, and refusing what is neither."""

import re
from collections import Counter
from typing import Any

import pandas as pd

from hstd_r.tables.cells import Column, quote
from hstd_r.tables.labels import BOOLEANS, labels_of, read_categories
from hstd_r.tables.names import folded
from hstd_r.tables.numbers import is_number
from hstd_r.tables.numeric import plain_numbers, present_cells, read_numbers
from hstd_r.tables.table import Table

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d:?\d\d))?"
_DAY = (
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){1,2}|\d{4}年\d\d?月\d\d?日"
    rf"|\d\d?[-. ]*{_MONTH}[-, ]*(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}}"
)
_DATE = re.compile(rf"(?:{_DAY})(?:[t, ]+{_TIME})?|{_TIME}", re.IGNORECASE)
_FEW_LEVELS = 10
_SAMPLE = 2000


def read_predictor(table: Table, column: Column) -> Any:
    """Return a column as floats or as categories, as its cells suggest."""
    if column.levels is not None:
        return read_categories(table, column)
    name = quote(column.name)
    values = plain_numbers(table, column)
    if values is None and _mostly_numbers(table, column):
        values = read_numbers(table, column, f"If these are categories, add --categorical {name}.")
    if values is None:
        _check_not_dates_or_identifiers(table, column)
        return read_text(table, column)
    if any(re.fullmatch(r"0\d+", cell) for cell in column.cells[:50]):
        table.source.note(
            f"read column {name} as numbers; if its leading zeros mark codes, "
            f"add --categorical {name}"
        )
    elif len(values) >= _FEW_LEVELS and values[0] in (0, 1) and all(values[1:] - values[:-1] == 1):
        table.source.note(f"column {name} counts the rows; if it is an ID, add --exclude {name}")
    return values


def read_text(table: Table, column: Column) -> pd.Categorical:
    """Return a column as categories, which are False and True or else spelled one way each."""
    labels = labels_of(table, column)
    if labels and all(label.lower() in BOOLEANS for label in labels.values()):
        return pd.Categorical([BOOLEANS.get(cell.lower()) for cell in column.cells], [False, True])
    first_spelling: dict[str, str] = {}
    for cell, label in labels.items():
        first = first_spelling.setdefault(folded(label).rstrip("."), label)
        if first != label and column.levels is None:
            raise table.source.error(
                f"column {quote(column.name)} has both {quote(first)} and {quote(label)}. Spell "
                f"them alike or, if they do differ, add --categorical {quote(column.name)}.",
                table.line_of(column, cell),
            )
    return read_categories(table, column)


def _mostly_numbers(table: Table, column: Column) -> bool:
    distinct = present_cells(table, column)[:_SAMPLE]
    if not distinct:
        # Only "None" and "-", say, are labels; only "NA" is a missing number.
        return len(labels_of(table, column)) < 2
    numbers = [cell for cell in distinct if is_number(cell)]
    if len(numbers) >= max(3, len(distinct) / 2):
        return True
    counts = Counter(column.cells)
    return sum(counts[cell] for cell in numbers) > sum(counts[cell] for cell in distinct) / 2


def _check_not_dates_or_identifiers(table: Table, column: Column) -> None:
    labels = labels_of(table, column)
    sample, name = list(labels)[:_SAMPLE], quote(column.name)
    if sum(bool(_DATE.fullmatch(cell)) for cell in sample) > len(sample) / 2:
        problem = f"holds dates or times, such as {quote(sample[0])}"
        numbers = "numbers (days since a start, say)"
    elif len(labels) > max(_FEW_LEVELS, sum(cell in labels for cell in column.cells) / 2):
        problem = f"looks like an ID: {len(labels):,} different texts, such as {quote(sample[0])}"
        numbers = "bare numbers"
    else:
        return
    raise table.source.error(
        f"column {name} {problem}. Leave it out with --exclude {name}, rewrite it as {numbers}, "
        f"or make each value a category with --categorical {name}."
    )
