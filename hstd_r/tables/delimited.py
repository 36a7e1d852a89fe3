"""Splitting text into rows, and finding the separator and the quotes to split by."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from hstd_r.tables.cells import JOINT, Source
from hstd_r.tables.layout import skipping
from hstd_r.tables.options import ReadOptions

_EXCEL_HINT = re.compile(r'"?sep=([^"\\])"?[,;\t ]*', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r" *-?\d+(,\d+)?([eE][-+]?\d+)? *|NA")
_SINGLE_QUOTED = re.compile(r"(^|[,;|\s])'[^']+'($|[,;|\s])")


def split_rows(text: str, options: ReadOptions, source: Source) -> dict[int, str]:
    """Return the rows of a delimited text by line, and record its separator on `source`."""
    source.check_size(text.count("\n"))
    lines = (text if options.separator == JOINT else text.replace(JOINT, " ")).split("\n")
    hint = _EXCEL_HINT.fullmatch(lines[0])
    unwanted = options.unwanted_lines(len(lines)) | ({1} if hint else set())
    unwanted |= {number for number, line in enumerate(lines, 1) if line.startswith("```")}
    for number in unwanted:
        lines[number - 1] = ""
    sample = list(itertools.islice(filter(str.strip, lines), 60))
    is_single = any(map(_SINGLE_QUOTED.search, sample)) and not any('"' in s for s in sample)
    mark = "'" if is_single else '"'
    separator = options.separator or (hint and hint[1]) or _find_separator(sample, mark)
    source.separator = separator
    gaps = (
        sum(len(line.split()) - 1 for line in lines) if separator == " " else text.count(separator)
    )
    source.check_size(gaps + len(lines) - 1)
    # A quoted field with no separator or quote inside, which is quicker found than parsed.
    simple = re.compile(rf"{mark}(?<![^{JOINT}]{mark})[^{mark}{JOINT}]*{mark}(?![^{JOINT}])")

    rows, faults, done = {}, [], 0
    for number, line in enumerate(lines, 1):
        if number <= done or number in unwanted:
            continue
        row = _join(line, separator)
        if mark not in row or row.count(mark) == 2 * len(simple.findall(row)):
            rows[number] = row.replace(mark, "")
        elif parsed := _unquote(lines, number - 1, separator, mark):
            rows[number], done = parsed
        else:
            faults.append(number)
        lines[number - 1] = ""  # so that the text is not held twice
    if faults:
        raise skipping(source, faults, 'a quote (") is not closed where its field ends.', len(rows))
    return rows


def _join(line: str, separator: str) -> str:
    if separator == " ":
        return re.sub(" +", JOINT, line.strip())
    return line.replace(separator, JOINT)


def _reader(lines: Iterable[str], separator: str, **dialect: Any) -> Any:
    ended = (f"{line.strip() if separator == ' ' else line}\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, **dialect)


def _unquote(lines: list[str], start: int, separator: str, mark: str) -> tuple[str, int] | None:
    """Return a row and its last line. Strict, or one stray quote would swallow the rows after."""
    # Second, R's write.table puts a backslash before a quote; third, fields may be padded.
    for escape, is_padded in ((None, False), ("\\", False), (None, True)):
        # An apostrophe is too common to be taken for a quote that spans lines.
        rest = (lines[i] for i in range(start, len(lines) if mark == '"' else start + 1))
        if is_padded and separator != " ":
            end = re.escape(separator)
            rest = (re.sub(rf"(?<=[^\s{mark}{end}]{mark}) +(?={end}|$)", "", s) for s in rest)
        reader = _reader(rest, separator, strict=True, quotechar=mark, escapechar=escape)
        with contextlib.suppress(csv.Error):
            return JOINT.join(next(reader)).replace("\n", " "), start + reader.line_num
    return (_join(lines[start], separator), start + 1) if mark == "'" else None


def _find_separator(sample: list[str], mark: str) -> str:
    one_name = bool(sample) and not re.search(r"[,\t|]", sample[0])
    if one_name and all(map(_DECIMAL_COMMA.fullmatch, sample[1:])):
        return ";"  # one column, whose commas are decimal marks
    # In a tie the earlier wins: commas and spaces also turn up inside numbers and names.
    scores = {separator: _agreeing_rows(sample, separator, mark) for separator in "\t;|, "}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _agreeing_rows(sample: list[str], separator: str, mark: str) -> int:
    """Count the rows that the separator splits into the usual number of fields."""
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):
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
