"""A table that has been read: columns to be looked up by name, however that is spelled."""

import difflib
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hstd_r.design.spelling import NameIndex, folded, tidy
from hstd_r.tables.numbers import MISSING_NUMBERS, UNCOMPUTED
from hstd_r.tables.source import Column, Fix, Source, TableError, quote, quote_some

# What pandas, readr and R call a column of row names that had no header.
_ROW_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|row\.?names")


def nearest(name: str, names: Sequence[str]) -> list[str]:
    """Return the names that a mistyped one may stand for, the likeliest first."""
    by_key = {folded(known): known for known in names}
    return [by_key[key] for key in difflib.get_close_matches(folded(name), by_key, n=3)]


def not_found(kind: str, name: str, names: Sequence[str]) -> str:
    """Return a message that there is no such name, with the nearest ones or else a list."""
    near = " or ".join(map(quote, nearest(name, names)))
    advice = f"Did you mean {near}?" if near else f"The {kind}s are {quote_some(names)}."
    return f"there is no {kind} {quote(name)}. {advice}"


class Table:
    """The columns of a file, with the line that each row came from.

    Only the `used` columns have a say in a doubtful decimal mark; `proven` keeps their vote.
    `marks` collects the marks of the columns that were read, for a model to remember.
    """

    def __init__(self, columns: list[Column], lines: Any, source: Source) -> None:
        self.lines = np.asarray(lines)
        self.options = source.options
        self.source = source
        self.columns: list[Column] = []
        self.row_names: list[Column] = []
        self.nameless: set[Column] = set()
        for number, column in enumerate(columns, start=1):
            name = tidy(column.name)
            if not name and column.kind != "numbers" and not any(column.cells):
                continue
            if _ROW_NAMES.fullmatch(name) and (name or self.columns == self.row_names):
                self.row_names.append(column)
            if not name:
                self.nameless.add(column)
            column.name = name or f"column {number}"
            self.columns.append(column)
        self._index = NameIndex([column.name for column in self.columns])
        self.use(self.columns, {})

    def use(self, columns: list[Column], fitted: dict[str, Any]) -> None:
        """Name the columns that may be read as numbers, and how a model's table was written."""
        self.used = columns
        self.fitted = fitted
        self.proven: dict[bool, set[str]] = {}
        self.marks: dict[str, str] = {}

    def find_all(self, name: str) -> list[Column]:
        """Return the columns that go by a name, ignoring case and spaces if none has it exactly."""
        return [self.columns[position] for position in self._index.find(name)]

    def find(self, name: str, purpose: str) -> Column:
        """Return the one column that goes by a name; `purpose` says who asks, as in "--target"."""
        found = self.find_all(name)
        if not found:
            raise self.absent(name, purpose)
        if len(found) > 1:
            names = quote_some([column.name for column in found])
            problem = f"{len(found)} columns go by the name {quote(name)} ({names})."
            raise self.source.error(f"{problem} Rename them in the file.")
        return found[0]

    def split_names(self, lists: Sequence[str]) -> list[str]:
        """Return the names in a flag's comma-separated lists. A name may itself hold a comma."""
        parts = ([text] if self.find_all(text) else text.split(",") for text in lists)
        return [name.strip() for names in parts for name in names if name.strip()]

    def absent(self, name: str, purpose: str) -> TableError:
        """Return the error for a name that no column has, with a suggestion."""
        names = [column.name for column in self.columns]
        message = f"for {purpose}, {not_found('column', name, names)}"
        near = nearest(name, names)
        if len(names) == 1 and self.source.separator:
            message += " If that is several names, give their --separator."
        if self.options.no_header and purpose == "--target":
            near = [f"column {n}" for n in re.findall(r"\d+", name) if f"column {n}" in names]
            near = near or names
            message = f"{message} Check which of them is meant."
        fixes = [Fix(purpose, near[0], name)] if near and purpose.startswith("--") else []
        return self.source.error(message, None, *fixes)

    def line_of(self, column: Column, cell: str) -> int:
        """Return the first line on which a column holds a cell."""
        return int(self.lines[column.cells.index(cell)])

    def fault(self, column: Column, cell: str, problem: str, *fixes: Fix) -> TableError:
        """Return the error for a cell."""
        message = f"{quote(cell)} in {column} {problem}"
        return self.source.error(message, self.line_of(column, cell), *fixes)

    def tell(self, column: Column, cell: str, reading: str) -> None:
        """Note how a cell was read."""
        self.source.note(f"read {quote(cell)} in {column} as {reading}", self.line_of(column, cell))

    def check_computed(self, column: Column) -> None:
        """Refuse a column with a formula whose result the workbook does not hold."""
        if UNCOMPUTED in column.counts:
            advice = "Open the workbook in a spreadsheet program, recalculate it and save it."
            problem = f"{column} has a formula that was never computed. {advice}"
            raise self.source.error(problem, self.line_of(column, UNCOMPUTED))

    def to_parse(self, column: Column) -> list[str]:
        """Return the distinct cells that are left to parse: neither stored numbers nor missing."""
        cells: Collection[str] = column.counts
        if column.kind != "numbers" and column.numbers is not None:
            cells = dict.fromkeys(column.cells[i] for i in np.flatnonzero(np.isnan(column.numbers)))
        named = self.options.missing or ()
        return [cell for cell in cells if cell.lower() not in MISSING_NUMBERS and cell not in named]
