"""What the steps of the reader hand each other: cells, rows, columns, and where they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hstd_r.cli.terminal import note

MAX_CELLS = 25_000_000
_MAX_NOTES = 12


class StoredNumber(str):
    """A number that the file holds as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


class UncomputedFormula(str):
    """A formula that the workbook holds no result for."""

    __slots__ = ()


class Row(NamedTuple):
    """The trimmed cells of a row, and its number as an editor or a spreadsheet shows it."""

    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells as text. `levels` is set where the file itself marks it as a category."""

    name: str
    cells: Sequence[str]
    levels: Sequence[str] | None = None
    named: bool = True


@dataclass
class Source:
    """The file being read, which every message names."""

    name: str
    unit: str = "line"
    separator: str | None = None
    notes: list[str] = field(default_factory=list)

    def error(self, message: str, line: int | None = None) -> ValueError:
        """Return the error to raise for a fault in this file."""
        return ValueError(self._locate(message, line))

    def note(self, message: str, line: int | None = None) -> None:
        """Tell the user of a choice that the reader made."""
        self.notes.append(self._locate(message, line))
        if len(self.notes) <= _MAX_NOTES:
            note(f"note: {self.notes[-1]}")
        elif len(self.notes) == _MAX_NOTES + 1:
            note(f"note: {self.name}: further notes are not shown")

    def check_size(self, cells: int) -> None:
        """Refuse a table past the limit."""
        if cells > MAX_CELLS:
            raise self.error(
                f"the table has more than {MAX_CELLS:,} cells, the command's limit. "
                "Save fewer rows or columns, or use the Python API, which has no such limit."
            )

    def _locate(self, message: str, line: int | None) -> str:
        place = self.name if line is None else f"{self.name}, {self.unit} {line}"
        return f"{place}: {message}"


def quote(text: str) -> str:
    """Return a user's text as it appears in a message: quoted, and cut if long."""
    return repr(str(text if len(text) <= 50 else text[:47] + "..."))


def quote_some(texts: Sequence[str], most: int = 8) -> str:
    """Return the first few texts, quoted, for a message."""
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quote, texts[:most])) + rest
