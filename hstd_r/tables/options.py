"""What the user said about a file. Light enough for ``--help``."""

from dataclasses import dataclass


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
