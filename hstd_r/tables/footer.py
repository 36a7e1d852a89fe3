"""Finding the rows below a table that cannot be data: remarks and totals."""

import math
import re

from hstd_r.tables.cells import JOINT, Source
from hstd_r.tables.header import Row, cells_at, holds_numbers
from hstd_r.tables.numbers import MARKS, is_number, is_word, parse_number

_REMARK = re.compile(r"[#*†©(]|(sources?|notes?)\b|.*:( |$)", re.IGNORECASE)
_TOTAL = r"(grand |sub)?total(s|e|es)?|sum|summe|somme|suma|gesamt|totaal|итого|合计|合計|합계"
_SUMMARY = re.compile(rf"(?i)(?:(?P<total>{_TOTAL})|mean|average|avg|mittelwert|moyenne)\s*:?")
_TOTAL_ROW = re.compile(rf"(?i)\s*(?=[^-\d])({_TOTAL}) *:? *{JOINT}")


def drop_footer(
    body: dict[int, str], width: int, wanted: list[int], every_row: bool, source: Source
) -> None:
    """Remove the remarks and totals from the end of the rows. `wanted` are columns in use."""
    tail = [Row.of(line, body[line]) for line in list(body)[-90:]]
    # The longest run that passes, since each row is held against the data above the whole run.
    starts = range(max(1, len(tail) - 30), len(tail))
    end = next(
        (i for i in starts if _are_remarks(tail[i:], tail[:i], width, wanted, every_row)), len(tail)
    )
    _drop(body, tail[end:], "remarks below the table", source)

    for start in range(max(2, end - 5), end):
        row, labels = tail[start], [r.cells[r.filled[0]] for r in tail[start:end]]
        is_asked = set(wanted) <= {j for j in row.filled if not _SUMMARY.fullmatch(row.cells[j])}
        is_last = len(labels) == 1 or all(map(_SUMMARY.fullmatch, labels))
        if is_last and not (every_row and is_asked) and _sums_up(row, tail[:start], body):
            _drop(body, tail[start:end], "summary of the rows above", source)
            break
    if line := next((line for line, text in body.items() if _TOTAL_ROW.match(text)), None):
        label = body[line].strip().partition(JOINT)[0].strip()
        source.note(f"read the row {label!r} as data; if it is a total, add --skip {line}", line)


def _drop(body: dict[int, str], rows: list[Row], what: str, source: Source) -> None:
    if rows:
        source.note(f"left out the {what} ({len(rows)} in all): {rows[0]}", rows[0].line)
    for row in rows:
        del body[row.line]


def _are_remarks(
    rows: list[Row], data: list[Row], width: int, wanted: list[int], every_row: bool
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
        could_serve = wanted and set(wanted) <= set(row.filled) and len(row.cells) >= width
        could_serve = could_serve and (every_row or not is_lone)  # a fit needs two cells
        if label in above or (could_serve and not (is_misplaced and " " in label)):
            return False
        if not is_marked and not (is_lone and (is_misplaced or is_apart or len(row.cells) == 1)):
            return False
    return True


def _sums_up(row: Row, above: list[Row], body: dict[int, str]) -> bool:
    """Tell whether a row's numbers are the sums, or under such a label the means, of the rest."""
    label, positions = (
        row.cells[row.filled[0]],
        [j for j in row.filled[:50] if is_number(row.cells[j])],
    )
    # "Average" may be a rating, and "Total" a company: the arithmetic decides.
    summary = None if any(label in other.cells for other in above) else _SUMMARY.fullmatch(label)
    is_mean = bool(summary and not summary["total"])

    def agrees(j: int) -> bool:
        texts = (text.split(JOINT)[j : j + 1] for line, text in body.items() if line < row.line)
        return _agrees(row.cells[j], [cell.strip() for cells in texts for cell in cells], is_mean)

    if summary:
        return sum(map(agrees, positions)) > len(positions) / 2 and (len(above) > 4 or not is_mean)
    # With no such label, every number must be a sum, and two must dwarf the rows above.
    large = [j for j in positions if _dwarfs(row.cells[j], cells_at(above, j))]
    return len(above) > 4 and len(large) > 1 and all(map(agrees, positions))


def _dwarfs(cell: str, above: list[str]) -> bool:
    numbers = ([n for m in MARKS if (n := parse_number(text, m))] for text in (cell, *above))
    first, *sizes = (abs(read[0].value) for read in numbers if read)
    return sum(size > 0 for size in sizes) > 2 and first > max(sizes)


def _agrees(stated: str, cells: list[str], is_mean: bool) -> bool:
    for mark in MARKS:
        if total := parse_number(stated, mark):
            values = [number.value for cell in cells if (number := parse_number(cell, mark))]
            divisor = len(values) if is_mean else 1
            if values and math.isclose(total.value, sum(values) / divisor, rel_tol=2e-3):
                return True
    return False
