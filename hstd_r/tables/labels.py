"""Reading a column as the labels of categories."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.tables.cells import Column, Fix, quote, quote_some
from hstd_r.tables.names import NameIndex, not_found, tidy
from hstd_r.tables.numbers import MISSING_LABELS, value_of
from hstd_r.tables.table import Table

# With the words that spreadsheets write in German, French and Spanish.
BOOLEANS = dict.fromkeys(("true", "wahr", "vrai", "verdadero"), True)
BOOLEANS |= dict.fromkeys(("false", "falsch", "faux", "falso"), False)
YES_OR_NO = BOOLEANS | {"t": True, "f": False, "yes": True, "no": False, "y": True, "n": False}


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
    names, levels = list(map(str, levels)), list(levels)
    index, present, labels, unknown = NameIndex(names), labels_of(table, column), {}, {}
    for cell in (cell for cell in column.counts if cell in present or cell in names):
        found = index.find(cell) or _same_value(cell, names)
        if len(found) == 1:
            labels[cell] = levels[found[0]]
            if tidy(cell) != names[found[0]] and cell.lower() not in BOOLEANS:
                table.source.note(f"read {quote(cell)} in {column} as {names[found[0]]!r}")
        elif allow_new and not found:
            levels += [present[cell]] * (present[cell] not in levels)
            labels[cell] = present[cell]
        else:
            unknown[cell] = [names[i] for i in found]
    if unknown:
        (cell, alike), *others = unknown.items()
        problem = f"{quote(cell)} could be any of {quote_some(alike)}."
        raise table.source.error(
            f"{column} is not as it was in the fit: "
            f"{problem if alike else not_found('level', cell, names)} "
            + f"Nor did the fit see {quote_some(list(unknown)[1:], 4)}. " * bool(others)
            + f"Mend it, count it as missing with --missing={quote(cell)}, or fit with --guard.",
            table.line_of(column, cell),
            *(Fix("--missing", cell) for cell in unknown if len(unknown) <= 20),
        )
    return as_levels(column, labels, pd.Index(levels, dtype=object))


def _same_value(cell: str, names: list[str]) -> list[int]:
    """A spreadsheet turns the code 01 into 1, and other tools write True as 1, T or yes."""
    code = value_of(cell)
    if all(name.lower() in BOOLEANS for name in names):
        truth = YES_OR_NO.get(cell.lower(), code)
        return [i for i, name in enumerate(names) if BOOLEANS[name.lower()] == truth]
    # Only whole codes: the section 1.10 is not 1.1, nor are the choices 1,10 the same as 1,1.
    is_whole = code is not None and code.is_integer()
    return [i for i, name in enumerate(names) if is_whole and value_of(name) == code]
