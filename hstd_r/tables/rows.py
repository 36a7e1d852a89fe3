"""The rows of a table as one block of bytes, which is split only where someone looks."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hstd_r.tables.cells import Fix, Source, Stop, quote


class Row(NamedTuple):
    """A row's line, its trimmed cells, and the positions of those that are not empty."""

    line: int
    cells: list[str]
    filled: list[int]

    def __str__(self) -> str:
        return quote(", ".join(self.cells[position] for position in self.filled[:12]))


class Rows:
    """Lines of UTF-8, of which `lines` are still in the table.

    `widths` counts the fields of each line. A `tangled` one has a quote that does not start or
    end a field within the line, and must be rewritten before it is read.
    """

    def __init__(self, data: bytes, separator: str) -> None:
        self.separator = separator
        self._hold(data)
        self.lines = np.arange(1, len(self._starts))
        # All but the punctuation goes, and then the pairs of quotes that are alone in their field.
        bare = data.translate(None, bytes(set(range(256)) - set(f'{separator}"\n'.encode())))
        bare = bare.replace(b'"""', b'"?"?"').replace(b'""', b"")
        shapes = bare.split(b"\n")
        self.widths, self.tangled = np.array([0, *map(len, shapes)], int) + 1, []
        edge = re.escape(f'{separator}"\n')
        sound = re.compile(rf'([^"]*(?<![^{edge}])"[^"]*"(?=[{edge}]))*[^"]*'.encode())
        for line in (n for n, s in enumerate(shapes if b'"' in bare else (), 1) if s.count(b'"')):
            if sound.fullmatch(data[self._starts[line - 1] : self._starts[line]]):
                self.widths[line] = (
                    b"".join(shapes[line - 1].split(b'"')[::2]).count(ord(separator)) + 1
                )
            else:
                self.tangled.append(line)

    def _hold(self, data: bytes) -> None:
        self.data, self._starts = data, np.cumsum([0, *map(len, io.BytesIO(data))], dtype=int)

    def text(self, line: int) -> str:
        """Return a line as it is written, without its end."""
        return self.data[self._starts[line - 1] : self._starts[line] - 1].decode()

    def split(self, lines: Iterable[int]) -> Iterator[Row]:
        """Yield the rows on these lines."""
        for line in lines:
            read = csv.reader([self.text(line)], delimiter=self.separator, skipinitialspace=True)
            cells = list(map(str.strip, next(read))) or [""]
            yield Row(int(line), cells, [position for position, cell in enumerate(cells) if cell])

    def starting(self, pattern: str) -> Iterator[Row]:
        """Yield the rows that start with a pattern. Only one with a digit is tried on numbers."""
        data, starts = np.frombuffer(self.data, np.uint8), self._starts[self.lines - 1]
        first = data[starts + np.isin(data[starts], list(b'"-'))]
        tried = (first - ord("0") > 9) | bool(re.search(r"\b\d", pattern))
        match = functools.partial(re.compile(pattern.encode()).match, self.data)
        return self.split(itertools.compress(self.lines[tried], map(match, starts[tried].tolist())))

    def stream(self) -> io.BytesIO:
        """Return a file that starts with the table's lines; a copy only if they have gaps."""
        file, lines = io.BytesIO(self.data), self.lines
        if lines[-1] - lines[0] >= len(lines):
            kept = np.isin(np.arange(1, lines[-1] + 1), lines)
            return io.BytesIO(b"".join(itertools.compress(file, kept)))
        file.seek(self._starts[lines[0] - 1])
        return file

    def drop(self, lines: Iterable[int]) -> None:
        """Take lines out of the table."""
        self.lines = self.lines[~np.isin(self.lines, list(lines))]

    def rewrite(self, changes: Iterable[tuple[int, list[str]]]) -> None:
        """Give lines, in rising order, other cells."""
        new, done = io.BytesIO(), 0
        for line, cells in changes:
            text = f'"{self.separator}"'.join([cell.replace('"', '""') for cell in cells])
            new.write(self.data[done : self._starts[line - 1]])
            new.write(b'"%b"\n' % text.replace("\n", " ").replace("\0", " ").encode())
            done, self.widths[line] = self._starts[line], len(cells)
        if done:
            new.write(memoryview(self.data)[done:])
            self._hold(new.getvalue())


def skipping(source: Source, lines: list[int], problem: str, total: int) -> Stop:
    """Return the error for faulty lines, which may be skipped if they are the lesser part."""
    runs = np.split(np.array(lines), np.flatnonzero(np.diff(lines) > 1)[:200] + 1)
    if len(lines) > total / 2 or len(runs) > 200:
        return source.error(f"{problem} Mend such lines ({len(lines):,} in all).", lines[0])
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    shown = ",".join(spans[:8]) + ",..." * (len(spans) > 8)
    problem += f" Mend it, or leave it out with --skip {shown}."
    return source.error(problem, lines[0], Fix("--skip", ",".join(spans)))
