"""Delimited text: finding the separator and the quotes, splitting rows, and parsing columns."""

import contextlib
import csv
import functools
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hstd_r.tables.files import MAX_BYTES
from hstd_r.tables.numbers import CHOICES, IN_DOUBT, MARKS, is_number
from hstd_r.tables.source import Column, Fix, Source, TableError, quote

_EXCEL_HINT = re.compile(r'"?sep=([^"\\])"?[,;\t ]*', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r" *-?\d+(,\d+)?([eE][-+]?\d+)? *|NA")
_SINGLE_QUOTED = re.compile(r"(^|[,;|\s])'[^']+'($|[,;|\s])")

_GAPS = ["", "NA", "NaN", "nan"]
_PLAIN = re.compile(rf"[-+]?(?!0\d)\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|{'|'.join(_GAPS)}")


class Row(NamedTuple):
    """A row's line, its trimmed cells, and the positions of those that are not empty."""

    line: int
    cells: list[str]
    filled: list[int]

    def __str__(self) -> str:
        return quote(", ".join(self.cells[position] for position in self.filled[:12]))


class TextRows:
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
        self.widths = np.array([0, *map(len, shapes)], int) + 1
        self.tangled = []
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
        self.data = data
        self._starts = np.cumsum([0, *map(len, io.BytesIO(data))], dtype=int)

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
        data = np.frombuffer(self.data, np.uint8)
        starts = self._starts[self.lines - 1]
        first = data[starts + np.isin(data[starts], list(b'"-'))]
        tried = (first - ord("0") > 9) | bool(re.search(r"\b\d", pattern))
        match = functools.partial(re.compile(pattern.encode()).match, self.data)
        return self.split(itertools.compress(self.lines[tried], map(match, starts[tried].tolist())))

    def stream(self) -> io.BytesIO:
        """Return a file that starts with the table's lines; a copy only if they have gaps."""
        file = io.BytesIO(self.data)
        lines = self.lines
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
        new = io.BytesIO()
        done = 0
        for line, cells in changes:
            text = f'"{self.separator}"'.join([cell.replace('"', '""') for cell in cells])
            new.write(self.data[done : self._starts[line - 1]])
            new.write(b'"%b"\n' % text.replace("\n", " ").replace("\0", " ").encode())
            done = self._starts[line]
            self.widths[line] = len(cells)
        if done:
            new.write(memoryview(self.data)[done:])
            self._hold(new.getvalue())


def skipping(source: Source, lines: list[int], problem: str, total: int) -> TableError:
    """Return the error for faulty lines, which may be skipped if they are the lesser part."""
    runs = np.split(np.array(lines), np.flatnonzero(np.diff(lines) > 1)[:200] + 1)
    if len(lines) > total / 2 or len(runs) > 200:
        return source.error(f"{problem} Fix such lines ({len(lines):,} in all).", lines[0])
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    shown = ",".join(spans[:8]) + (",..." if len(spans) > 8 else "")
    problem += f" Fix it, or leave it out with --skip {shown}."
    return source.error(problem, lines[0], Fix("--skip", ",".join(spans)))


def split_rows(data: bytes, source: Source) -> TextRows:
    """Return the rows of a delimited text, and record its separator on `source`."""
    csv.field_size_limit(MAX_BYTES)
    source.check_size(count := data.count(b"\n"))
    hint = _EXCEL_HINT.fullmatch(data[: data.index(b"\n")].decode())
    unwanted = source.options.unwanted_lines(count) | ({1} if hint else set())
    texts = (s[:-1].decode() for n, s in enumerate(io.BytesIO(data), 1) if n not in unwanted)
    sample = list(itertools.islice(filter(str.strip, texts), 60))
    is_single = any(map(_SINGLE_QUOTED.search, sample)) and not any('"' in s for s in sample)
    mark = "'" if is_single else '"'
    separator = source.options.separator or (hint and hint[1]) or _find_separator(sample, mark)
    source.separator = separator
    if separator == " ":
        fields = (filter(None, text.strip().split(b" ")) for text in io.BytesIO(data))
        data = b"\n".join([*map(b" ".join, fields), b""])
    rows = TextRows(data, separator if separator.isascii() else ",")
    source.check_size(rows.widths[rows.lines].sum())
    if is_single or not separator.isascii():  # not for pandas as it is
        source.check_size(data.count(separator.encode()))
        rows.tangled = rows.lines.tolist()
    rows.rewrite(_untangle(rows, unwanted, separator, mark, source))
    rows.drop(unwanted)
    return rows


def _untangle(
    rows: TextRows, unwanted: set[int], separator: str, mark: str, source: Source
) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each tangled line, and add to `unwanted` the lines that a row takes in."""
    faults = []
    for line in rows.tangled:
        # An apostrophe is too common to be taken for a quote that spans lines.
        span = range(line, len(rows.lines) + 1 if mark == '"' else line + 1)
        # Strict, or one stray quote would swallow the rows after. Second, R's write.table puts a
        # backslash before a quote; third, fields may be padded.
        for escape, is_padded in ((None, False), ("\\", False), (None, True)):
            rest = ("" if n in unwanted else rows.text(n) for n in span)
            if is_padded and separator != " ":
                end = re.escape(separator)
                rest = (re.sub(rf"(?<=[^\s{mark}{end}]{mark}) +(?={end}|$)", "", s) for s in rest)
            reader = _reader(rest, separator, strict=True, quotechar=mark, escapechar=escape)
            with contextlib.suppress(csv.Error):
                cells = next(reader)
                span = span[: reader.line_num]
                break
        else:
            cells = next(_reader([rows.text(line)], separator, quotechar=None))
            span = span[:1]
            faults += [line] if mark == '"' else []
        if span[1:] and _are_rows([rows.text(n).split(separator) for n in span], len(cells)):
            faults += [span[0], span[-1]]
        unwanted.update(span[1:])
        yield line, cells
    if faults:
        problem = 'a quote (") is not closed where its field ends.'
        raise skipping(source, faults, problem, len(rows.lines))


def _are_rows(lines: list[list[str]], width: int) -> bool:
    """Tell whether the lines that two quotes join are rows, as with ditto marks or inches."""
    first, *others = ([is_number(cell.strip()) for cell in cells] for cells in lines)
    return len(first) == width and any(first) and all(other == first for other in others)


def _reader(lines: Iterable[str], separator: str, **dialect: Any) -> Any:
    ended = (f"{line.strip() if separator == ' ' else line}\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, **dialect)


def _find_separator(sample: list[str], mark: str) -> str:
    one_name = bool(sample) and not re.search(r"[,\t|]", sample[0])
    if one_name and all(map(_DECIMAL_COMMA.fullmatch, sample[1:])):
        return ";"  # one column, whose commas are decimal marks
    # In a tie the earlier wins: commas and spaces also turn up inside numbers and names.
    scores = {separator: _agreeing_rows(sample, separator, mark) for separator in "\t;|, "}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _agreeing_rows(sample: list[str], separator: str, mark: str) -> int:
    """Count the rows that the separator splits into the usual number of fields."""
    rows = list(_reader(sample, separator, quotechar=mark))
    if separator == " ":
        if not any(line[0] == mark or re.search(r"\d", line) for line in sample[1:]):
            return 0  # one column of labels that have spaces in them
        rows = [row for row in rows if not re.search(r"[,;|](\n|$)|[\t;]", "\n".join(row))]
    widths = Counter(map(len, rows))
    usual = max((width for width in widths if width > 1), key=widths.__getitem__, default=0)
    if not usual or (separator == " " and widths[usual] <= len(sample) / 2):
        return 0
    # R's write.table gives the row names no header field.
    return widths[usual] + (usual > 2 and len(rows[0]) == usual - 1)


def parse_columns(names: list[str], rows: TextRows, mark: str | None) -> list[Column]:
    """Return the columns of rows that all have a cell for each name."""
    heads = list(zip(*(row.cells for row in rows.split(rows.lines[:50])), strict=True))
    plain = [j for j, cells in enumerate(heads) if all(map(_PLAIN.fullmatch, cells))]
    mark = mark or max(MARKS, key="".join(cell for j in plain for cell in heads[j]).count)
    read = functools.partial(_read, rows, len(names))
    texts = dict.fromkeys(set(range(len(names))) - set(plain), object)
    parsed = read(dtype=texts, decimal=mark, na_values=dict.fromkeys(plain, _GAPS))
    is_padded = functools.cache(lambda: _has_padded_numbers(rows))
    # Whole numbers with gaps come as floats, and so would "52.000" among them.
    has_thousands = functools.cache(lambda: f"{mark}000".encode() in rows.data)

    def as_numbers(j: int, values: np.ndarray) -> Column | None:
        def peek(at: Any) -> list[str]:
            return [row.cells[j] for row in rows.split(rows.lines[at])]

        marked = [cell for cell in heads[j] if mark in cell and not CHOICES.fullmatch(cell)]
        column = Column(names[j], lambda: read(usecols=[j], dtype=object)[j], "numbers", values)
        column.peek = peek
        is_whole = values == values.round()
        if marked:
            column.mark = mark
            column.doubt = marked[0] if all(map(IN_DOUBT.fullmatch, marked)) else None
            return None if column.doubt and not all(mark in c for c in peek(is_whole)) else column
        if values.dtype.kind == "i" and values.min() >= 0:
            column.text = lambda: map(str, values.tolist())
        elif values.dtype.kind == "f" and (mark in "".join(heads[j]) or has_thousands()):
            return None
        is_plain = is_whole.any() and (is_whole | np.isnan(values)).all() and not is_padded()
        return column if is_plain else None

    numeric = {j: as_numbers(j, parsed[j]) for j in plain if parsed[j].dtype.kind in "if"}
    if others := [j for j in plain if not numeric.get(j)]:
        parsed |= read(usecols=others, dtype=object)
    return [numeric.get(j) or Column(name, parsed[j].tolist) for j, name in enumerate(names)]


def _has_padded_numbers(rows: TextRows) -> bool:
    """Tell whether any field starts as 007 or +7 does, which is text that a number would lose."""
    data = np.frombuffer(rows.data, np.uint8)
    step = 1 << 17
    for block in (data[start : start + step + 2] for start in range(0, len(data), step)):
        before = block[:-2]
        first = block[1:-1]
        second = block[2:]
        is_padding = ((first == ord("0")) | (first == ord("+"))) & (second - ord("0") < 10)
        if (is_padding & ((before <= ord('"')) | (before == ord(rows.separator)))).any():
            return True
    return bool(re.match(rb"0\d|\+", rows.data))


def _read(rows: TextRows, width: int, **options: Any) -> dict[int, Any]:
    options |= {"names": range(width), "nrows": len(rows.lines), "skip_blank_lines": False}
    options |= {"sep": rows.separator, "skipinitialspace": True, "keep_default_na": False}
    # From 3.1 on, pandas always rounds correctly, and warns of this argument.
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such a column is read again
        frame = pd.read_csv(rows.stream(), **options)
    return {j: values.to_numpy() for j, values in frame.items()}
