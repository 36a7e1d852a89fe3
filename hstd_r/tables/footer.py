"""Finding the rows below a table that cannot be data: remarks and totals."""

import itertools
import math
import re

from hstd_r.tables.cells import Source
from hstd_r.tables.header import cells_at, holds_numbers
from hstd_r.tables.numbers import MARKS, is_number, is_word, parse_number, value_of
from hstd_r.tables.rows import Row, Rows

_REMARK = re.compile(r"[#*†©(]|(sources?|notes?)\b|.*:( |$)", re.IGNORECASE)
_TOTAL = r"(grand |sub)?total(s|e|es)?|sum|summe|somme|suma|gesamt|totaal"
_TOTAL += "|Итого|ИТОГО|итого|合计|合計|합계"  # in bytes, only ASCII letters match in either case
_SUMMARY = re.compile(rf"(?i)(?:(?P<total>{_TOTAL})|mean|average|avg|mittelwert|moyenne)\s*:?")
_STATISTIC = re.compile(rf"{_SUMMARY.pattern}|(median|s[de]|std\.? ?(dev)?|min|max|n|count)\W*")


def drop_footer(rows: Rows, width: int, wanted: set[int], source: Source) -> None:
    """Remove the remarks and totals from the end of the rows. `wanted` are columns in use."""
    tail, every_row = list(rows.split(rows.lines[-90:])), source.options.every_row

    def drop_from(start: int, what: str) -> None:
        first = tail[start]
        source.note(f"left out the {what} ({len(tail) - start} in all): {first}", first.line)
        rows.drop(row.line for row in tail[start:])
        del tail[start:]

    # The longest run that passes, since each row is held against the data above the whole run.
    for start in range(max(1, len(tail) - 30), len(tail)):
        if _are_remarks(tail[start:], tail[:start], width, wanted, every_row):
            drop_from(start, "remarks below the table")
            break
    for start in range(max(2, len(tail) - 5), len(tail)):
        row, labels = tail[start], [r.cells[r.filled[0]] for r in tail[start:]]
        is_asked = wanted <= {j for j in row.filled if not _SUMMARY.fullmatch(row.cells[j])}
        is_last = len(labels) == 1 or all(map(_STATISTIC.fullmatch, labels))
        if is_last and not (every_row and is_asked) and _sums_up(row, tail[:start], rows):
            drop_from(start, "summary of the rows above")
            break
    gap = re.escape(rows.separator)
    for row in itertools.islice(rows.starting(rf'(?i)[ "{gap}]*({_TOTAL})[ ":]*{gap}'), 1):
        said = f"read the row {row.cells[row.filled[0]]!r} as data; if it is a total"
        source.note(f"{said}, add --skip {row.line}", row.line)


def _are_remarks(
    rows: list[Row], data: list[Row], width: int, wanted: set[int], every_row: bool
) -> bool:
    """Tell whether each row is sparse, lacks a wanted value, and has text unlike the data's."""
    for row in rows:
        first, label = row.filled[0], row.cells[row.filled[0]]
        if len(row.filled) > min(width - 1, max(2, width / 2)) or not is_word(label):
            return False
        above, is_lone = cells_at(data, first), len(row.filled) == 1
        is_misplaced = holds_numbers(data, first)
        is_marked = (
            _REMARK.match(label) and sum(map(bool, map(_REMARK.match, above))) < len(data) / 4
        )
        is_apart = rows[0].line > data[-1].line + 1 and (" " in label or len(rows) > 1)
        could_serve = wanted and wanted <= set(row.filled) and len(row.cells) >= width
        could_serve = could_serve and (every_row or not is_lone)  # a fit needs two cells
        if label in above or (could_serve and not (is_misplaced and " " in label)):
            return False
        if not is_marked and not (is_lone and (is_misplaced or is_apart or len(row.cells) == 1)):
            return False
    return True


def _sums_up(row: Row, above: list[Row], rows: Rows) -> bool:
    """Tell whether a row's numbers are the sums, or under such a label the means, of the rest."""
    label = row.cells[row.filled[0]]
    positions = [j for j in row.filled[:50] if is_number(row.cells[j])]
    # "Average" may be a rating, and "Total" a company: the arithmetic decides.
    summary = None if any(label in other.cells for other in above) else _SUMMARY.fullmatch(label)
    is_mean = bool(summary and not summary["total"])
    # With no such label, every number must be a sum, and two must dwarf the rows above. In a long
    # table they do so clearly, which spares adding it up.
    margin = 2 if len(rows.lines) > 10_000 else 1
    large = sum(_dwarfs(row.cells[j], cells_at(above, j), margin) for j in positions)
    if (len(above) < 5 and (is_mean or not summary)) or (large < 2 and not summary):
        return False
    earlier = list(rows.split(rows.lines[rows.lines < row.line]))
    agreeing = [_agrees(row.cells[j], cells_at(earlier, j), is_mean) for j in positions]
    return sum(agreeing) > len(positions) / 2 if summary else all(agreeing)


def _dwarfs(cell: str, above: list[str], margin: int) -> bool:
    first, *sizes = (abs(value) for text in (cell, *above) if (value := value_of(text)) is not None)
    return sum(size > 0 for size in sizes) > 2 and first > margin * max(sizes)


def _agrees(stated: str, cells: list[str], is_mean: bool) -> bool:
    for mark in MARKS:
        if total := parse_number(stated, mark):
            values = [number.value for cell in cells if (number := parse_number(cell, mark))]
            divisor = len(values) if is_mean else 1
            if values and math.isclose(total.value, sum(values) / divisor, rel_tol=2e-3):
                return True
    return False
