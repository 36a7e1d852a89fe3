"""What the steps of the reader hand each other: options, columns, their source, and errors."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

MAX_CELLS = 25_000_000
OVER_LIMIT = "the command's limit. Save fewer rows or columns, or use the Python API."


@dataclass(frozen=True)
class ReadOptions:
    """The reading flags; None leaves the matter to the reader.

    `wanted` names columns that the caller needs, which tells the table from what surrounds it.
    With `every_row`, a row that has all of them is kept even if it is a total.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header: int | None = None
    no_header: bool = False
    skip: tuple[range, ...] = ()
    missing: tuple[str, ...] | None = None
    wanted: tuple[str, ...] = ()
    every_row: bool = False

    def unwanted_lines(self, last: int) -> set[int]:
        """Return the lines, up to the last, that are skipped or above the header."""
        spans = (*self.skip, range(1, self.header or 1))
        return {line for span in spans for line in range(span.start, min(span.stop, last + 1))}


class Fix(NamedTuple):
    """A flag to add to the command or, with `old`, a value of that flag to replace."""

    flag: str
    value: str | None = None
    old: str | None = None


class TableError(ValueError):
    """A fault in a table, and the flags that get past it, if any do."""

    def __init__(self, message: str, *fixes: Fix) -> None:
        super().__init__(message)
        self.fixes = fixes


@dataclass(eq=False)
class Column:
    """A column, whose text is made only if it is asked for.

    `kind` is what the file stores, or "any" if the cells must tell. `numbers` has those that need
    no parsing, and NaN elsewhere. If they came from text, it had the decimal `mark`, which `doubt`
    shows to be a possible thousands mark. `levels` are the stored labels, in their order.
    `peek` gives the text of a few rows, without the cost of all.
    """

    name: str
    text: Callable[[], Iterable[str]]
    kind: Literal["any", "numbers", "text", "levels", "dates"] = "any"
    numbers: Any = None
    levels: Sequence[str] = ()
    mark: str | None = None
    doubt: str | None = None
    peek: Callable[[Any], Iterable[str]] | None = None

    def __str__(self) -> str:
        return f"column {quote(self.name)}"

    def under(self, flag: str) -> str:
        """Return a flag with this column's name, as a message advises it."""
        return f"{flag} {quote(self.name)}"

    @cached_property
    def cells(self) -> tuple[str, ...]:
        """The trimmed text of each cell."""
        return tuple(map(str.strip, self.text()))

    @cached_property
    def counts(self) -> Counter[str]:
        """The distinct cells, in the order in which they come, and how often each does."""
        return Counter(self.cells)


@dataclass
class Source:
    """The file being read, which every message names, and what the user said about it."""

    name: str
    options: ReadOptions
    unit: str = "line"
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    # The notes that tell of rows or columns that were not used, and so are always shown.
    omissions: set[str] = field(default_factory=set)

    def error(self, message: str, line: int | None = None, *fixes: Fix) -> TableError:
        """Return the error to raise for a fault in this file."""
        return TableError(self._locate(message, line), *fixes)

    def note(self, message: str, line: int | None = None) -> None:
        """Record a choice that the reader made, for the user to be told."""
        self.notes.append(self._locate(message, line))

    def note_omission(self, message: str, line: int | None = None) -> None:
        """Record that some of the table was left out, or is missing."""
        self.note(message, line)
        self.omissions.add(self.notes[-1])

    def check_size(self, cells: int) -> None:
        """Refuse a table past the limit."""
        if cells > MAX_CELLS:
            raise self.error(f"the table has more than {MAX_CELLS:,} cells, {OVER_LIMIT}")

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
