"""A table that has been read: named columns of text, to be looked up by name."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from hstd_r.tables.cells import Column, Source, quote, quote_some
from hstd_r.tables.names import NameIndex, not_found, tidy
from hstd_r.tables.numbers import proven_marks
from hstd_r.tables.options import ReadOptions

# What pandas, readr and R call a column of row names that had no header.
_ROW_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|row\.?names")


class Table:
    """The columns of a file, with the line that each row came from."""

    def __init__(
        self, columns: Iterable[Column], lines: Sequence[int], options: ReadOptions, source: Source
    ) -> None:
        self.lines = lines
        self.options = options
        self.source = source
        self.columns: list[Column] = []
        self.row_names: list[Column] = []
        for number, column in enumerate(columns, start=1):
            name = tidy(column.name)
            if not name and not any(column.cells):
                continue
            leading = len(self.columns) == len(self.row_names)
            column = replace(column, name=name or f"column {number}", named=bool(name))
            self.columns.append(column)
            if _ROW_NAMES.fullmatch(name) and (name or leading):
                self.row_names.append(column)
        self._index = NameIndex([column.name for column in self.columns])

    def find_all(self, name: str) -> list[Column]:
        """Return the columns that go by a name, ignoring case and spaces if none has it exactly."""
        return [self.columns[position] for position in self._index.find(name)]

    def find(self, name: str, purpose: str) -> Column:
        """Return the one column that goes by a name; `purpose` says who asks, as in "--target"."""
        found = self.find_all(name)
        if not found:
            raise self.absent(name, purpose)
        if len(found) > 1:
            raise self.source.error(
                f"{len(found)} columns go by the name {quote(name)} "
                f"({quote_some([column.name for column in found])}). Rename them in the file."
            )
        return found[0]

    def split_names(self, lists: Sequence[str]) -> list[str]:
        """Return the names in a flag's comma-separated lists. A name may itself hold a comma."""
        parts = ([text] if self.find_all(text) else text.split(",") for text in lists)
        return [name.strip() for names in parts for name in names if name.strip()]

    def find_listed(self, lists: Sequence[str], flag: str) -> list[Column]:
        """Return the columns that a flag lists, each once."""
        return list(dict.fromkeys(self.find(name, flag) for name in self.split_names(lists)))

    def absent(self, name: str, purpose: str) -> ValueError:
        """Return the error for a name that no column has, with a suggestion."""
        names = [column.name for column in self.columns]
        message = f"for {purpose}, {not_found('column', name, names)}"
        if len(names) == 1 and self.source.separator:
            message += " If that is several names, give their --separator."
        return self.source.error(message)

    def line_of(self, column: Column, cell: str) -> int:
        """Return the first line on which a column holds a cell."""
        return self.lines[column.cells.index(cell)]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that the table's columns prove it to use."""
        step = max(1, len(self.lines) * len(self.columns) // 200_000)
        return set().union(*(proven_marks(column.cells[::step]) for column in self.columns))
