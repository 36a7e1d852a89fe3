"""Splitting text into rows of cells, and finding the separator to split at."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from hstd_r.tables.cells import Row, Source
from hstd_r.tables.options import ReadOptions

# In a tie the earlier wins: commas and spaces also turn up inside numbers and names.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 60
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r" *-?\d+(,\d+)?([eE][-+]?\d+)? *|NA")


def split_rows(text: str, options: ReadOptions, source: Source) -> list[Row]:
    """Return the rows of a delimited text, and record its separator on `source`."""
    source.check_size(text.count("\n"))
    lines = text.split("\n")
    hint = _EXCEL_HINT.fullmatch(lines[0])
    # Blanked, not removed, so that the lines keep their numbers.
    for index, line in enumerate(lines):
        unwanted = options.skips(index + 1) or index + 1 < (options.header or 0)
        if unwanted or line.startswith("```") or (index == 0 and hint):
            lines[index] = ""
    declared = hint[1] if hint and hint[1] not in '"\\' else None
    separator = source.separator = options.separator or declared or _find_separator(lines)
    if separator == " ":
        source.check_size(sum(len(line.split()) for line in lines))
    else:
        source.check_size(text.count(separator) + len(lines) - 1)
    return _parse(lines, separator, source)


def _reader(lines: Iterable[str], separator: str, **dialect: object) -> Iterator[list[str]]:
    ended = (f"{line.strip() if separator == ' ' else line}\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, **dialect)  # type: ignore[arg-type]


def _find_separator(lines: list[str]) -> str:
    sample = list(itertools.islice(filter(str.strip, lines), _SAMPLE_LINES))
    one_name = bool(sample) and not re.search(r"[,\t|]", sample[0])
    if one_name and all(map(_DECIMAL_COMMA.fullmatch, sample[1:])):
        return ";"  # one column, whose commas are decimal marks
    scores = {separator: _agreeing_rows(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","


def _agreeing_rows(sample: list[str], separator: str) -> int:
    """Count the rows that the separator splits into the usual number of fields."""
    if not any(separator in line for line in sample):
        return 0
    try:
        rows = list(_reader(sample, separator))
    except csv.Error:
        return 0
    if separator == " ":
        if not any(line[0] == '"' or re.search(r"\d", line) for line in sample[1:]):
            return 0  # one column of labels that have spaces in them
        rows = [row for row in rows if not re.search(r"[,;|](\n|$)|[\t;]", "\n".join(row))]
    widths = Counter(map(len, rows))
    usual = max((width for width in widths if width > 1), key=widths.__getitem__, default=0)
    if not usual or (separator == " " and widths[usual] <= len(sample) / 2):
        return 0
    # R's write.table gives the row names no header field.
    return widths[usual] + (usual > 2 and len(rows[0]) == usual - 1)


def _parse(lines: list[str], separator: str, source: Source) -> list[Row]:
    """Parse strictly, since a lenient parser lets one stray quote swallow the rows after it."""
    padding = re.compile(rf'(?<=[^\s"{re.escape(separator)}]") +(?={re.escape(separator)}|$)')
    unpadded = lines if separator == " " else (padding.sub("", line) for line in lines)
    attempts: list[tuple[Iterable[str], str | None]] = [
        (lines, None),
        (unpadded, None),
        (lines, "\\"),  # R's write.table puts a backslash before a quote
    ]
    faults = []
    for attempt, escape in attempts:
        reader = _reader(attempt, separator, strict=True, escapechar=escape)
        rows, line = [], 1
        try:
            for cells in reader:
                rows.append(Row(line, list(map(str.strip, cells))))
                line = reader.line_num + 1  # type: ignore[attr-defined]
        except csv.Error:
            faults.append(line)
        else:
            return rows
    raise source.error(
        'a quote (") is not closed where its field ends, or the field is over '
        f"{csv.field_size_limit():,} characters long. Mend the line, "
        f"or leave it out with --skip {max(faults)}.",
        max(faults),
    )
