"""What the steps of the reader hand each other: columns, their source, and reasons to stop."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from hstd_r.tables.options import ReadOptions

MAX_CELLS = 25_000_000
OVER_LIMIT = "the command's limit. Save fewer rows or columns, or use the Python API."


class Fix(NamedTuple):
    """A flag to add to the command or, with `old`, a value of that flag to replace."""

    flag: str
    value: str | None = None
    old: str | None = None


class Stop(ValueError):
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

    def error(self, message: str, line: int | None = None, *fixes: Fix) -> Stop:
        """Return the error to raise for a fault in this file."""
        return Stop(self._locate(message, line), *fixes)

    def note(self, message: str, line: int | None = None) -> None:
        """Record a choice that the reader made, for the user to be told."""
        self.notes.append(self._locate(message, line))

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
