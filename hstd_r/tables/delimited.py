"""Splitting text into rows, and finding the separator and the quotes to split by."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from hstd_r.tables.cells import Source
from hstd_r.tables.files import MAX_BYTES
from hstd_r.tables.numbers import is_number
from hstd_r.tables.rows import Rows, skipping

_EXCEL_HINT = re.compile(r'"?sep=([^"\\])"?[,;\t ]*', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r" *-?\d+(,\d+)?([eE][-+]?\d+)? *|NA")
_SINGLE_QUOTED = re.compile(r"(^|[,;|\s])'[^']+'($|[,;|\s])")


def split_rows(data: bytes, source: Source) -> Rows:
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
    rows = Rows(data, separator if separator.isascii() else ",")
    source.check_size(rows.widths[rows.lines].sum())
    if is_single or not separator.isascii():  # not for pandas as it is
        source.check_size(data.count(separator.encode()))
        rows.tangled = rows.lines.tolist()
    rows.rewrite(_untangle(rows, unwanted, separator, mark, source))
    rows.drop(unwanted)
    return rows


def _untangle(
    rows: Rows, unwanted: set[int], separator: str, mark: str, source: Source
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
                cells, span = next(reader), span[: reader.line_num]
                break
        else:
            cells, span = next(_reader([rows.text(line)], separator, quotechar=None)), span[:1]
            faults += [line] * (mark == '"')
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
