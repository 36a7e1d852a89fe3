"""Reading a column as the labels of categories."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from hstd_r.tables.cells import Column, quote, quote_some
from hstd_r.tables.names import NameIndex, not_found, tidy
from hstd_r.tables.numbers import MARKS, MISSING_LABELS, parse_number
from hstd_r.tables.numeric import check_computed
from hstd_r.tables.table import Table

_TRUE = ("true", "wahr", "vrai", "verdadero")
_FALSE = ("false", "falsch", "faux", "falso")
# With the words that spreadsheets write in German, French and Spanish.
BOOLEANS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
YES_OR_NO = BOOLEANS | {"t": True, "f": False, "yes": True, "no": False, "y": True, "n": False}


def labels_of(table: Table, column: Column) -> dict[str, str]:
    """Map each distinct cell that is not missing to its label."""
    check_computed(table, column)
    return {
        cell: tidy(cell) for cell in dict.fromkeys(column.cells) if not _is_missing(table, cell)
    }


def read_categories(table: Table, column: Column) -> pd.Categorical:
    """Return a column as categories: in the file's stored order, by value if codes, or sorted."""
    labels = labels_of(table, column)
    if all(re.fullmatch(r"-?\d+(\.0)?", label) for label in labels.values()):
        # pandas writes whole numbers as 1.0 once their column has a missing value.
        labels = {cell: label.removesuffix(".0") for cell, label in labels.items()}
    levels = sorted(set(labels.values()))
    if all(_code(level) is not None for level in levels):
        levels.sort(key=lambda level: _code(level) or 0.0)
    stored = [labels[cell] for cell in column.levels or () if cell in labels]
    levels = list(dict.fromkeys([*stored, *levels]))
    return pd.Categorical([labels.get(cell) for cell in column.cells], categories=levels)


def read_known_levels(table: Table, column: Column, levels: Sequence[Any]) -> pd.Categorical:
    """Return a column as the levels that a fit saw, however this file spells them."""
    check_computed(table, column)
    names = [str(level) for level in levels]
    index = NameIndex(names)
    codes = {}
    for cell in dict.fromkeys(column.cells):
        if _is_missing(table, cell) and cell not in names:
            codes[cell] = -1
            continue
        found = index.find(cell) or _same_value(cell, names)
        if len(found) != 1:
            problem = (
                f"{quote(cell)} could be any of {quote_some([names[i] for i in found])}."
                if found
                else not_found("level", cell, names)
            )
            line = table.line_of(column, cell)
            raise table.source.error(
                f"column {quote(column.name)} is not as it was in the fit: {problem} "
                f"Mend it, or count it as missing with --missing={quote(cell)}.",
                line,
            )
        codes[cell] = found[0]
        if tidy(cell) != names[found[0]] and cell.lower() not in BOOLEANS:
            table.source.note(
                f"read {quote(cell)} in column {quote(column.name)} as {quote(names[found[0]])}"
            )
    return pd.Categorical.from_codes(
        [codes[cell] for cell in column.cells], pd.Index(list(levels), dtype=object)
    )


def _is_missing(table: Table, cell: str) -> bool:
    if table.options.missing is None:
        return cell.lower() in MISSING_LABELS
    return not cell or cell in table.options.missing


def _code(label: str) -> float | None:
    number = parse_number(label, MARKS[0]) or parse_number(label, MARKS[1])
    return number.value if number else None


def _same_value(cell: str, names: list[str]) -> list[int]:
    """A spreadsheet turns the code 01 into 1, and other tools write True as 1, T or yes."""
    truth = YES_OR_NO.get(cell.lower(), _code(cell))
    if all(name.lower() in BOOLEANS for name in names):
        return [i for i, name in enumerate(names) if BOOLEANS[name.lower()] == truth]
    code = _code(cell)
    return [i for i, name in enumerate(names) if code is not None and _code(name) == code]
