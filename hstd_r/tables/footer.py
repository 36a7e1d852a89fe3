"""Finding the rows below a table that are not data: remarks and totals."""

import math
import re

from hstd_r.tables.cells import Row, Source, quote
from hstd_r.tables.header import filled, holds_numbers, show
from hstd_r.tables.numbers import MARKS, is_number, is_word, parse_number

_LONGEST_FOOTER = 30
_REMARK = re.compile(r"[#*†©(]|(sources?|notes?)\b|.*: ", re.IGNORECASE)
_TOTAL = r"(grand |sub)?total(s|e|es)?|sum|summe|somme|suma|gesamt|totaal|итого|合计|合計|합계"
_TOTAL_LABEL = re.compile(rf"({_TOTAL})\s*:?", re.IGNORECASE)
_SUMMARY = re.compile(rf"({_TOTAL}|mean|average|avg|mittelwert|moyenne)\s*:?", re.IGNORECASE)


def without_footer(body: list[Row], width: int, source: Source) -> list[Row]:
    """Return the rows less the remarks and totals at their end, telling the user of each."""
    end = len(body)
    while end > max(1, len(body) - _LONGEST_FOOTER) and _is_remark(body, end - 1, width):
        end -= 1
    if end < len(body):
        source.note(f"left out the remarks below the table: {show(body[end])}", body[end].line)

    start = end
    while start > 2 and _SUMMARY.fullmatch(_label(body[start - 1])):
        start -= 1
    # "Average" may be a rating, and "Total" a company: the arithmetic decides.
    candidates = range(max(2, min(start, end - 1), end - 5), end)
    first = next((i for i in candidates if _sums_up(body[:i], body[i])), end)
    if first < end:
        source.note(
            f"left out the summary of the rows above: {show(body[first])}", body[first].line
        )
    for row in body[:first]:
        if _TOTAL_LABEL.fullmatch(_label(row)):
            advice = f"if it is a total, add --skip {row.line}"
            source.note(f"read the row {quote(_label(row))} as data; {advice}", row.line)
            break
    return body[:first]


def _label(row: Row) -> str:
    return next(filter(None, row.cells))


def _is_remark(body: list[Row], index: int, width: int) -> bool:
    row = body[index]
    positions = filled(row)
    if width < 2 or not is_word(_label(row)) or len(positions) >= width:
        return False
    if len(positions) > 1:
        return bool(_REMARK.match(_label(row) + " ")) and len(positions) <= max(2, width / 2)
    return (
        len(row.cells) == 1
        or bool(_REMARK.match(row.cells[positions[0]]))
        or holds_numbers(body[:index], positions[0])
        or (row.line > body[index - 1].line + 1 and " " in _label(row))
    )


def _sums_up(rows: list[Row], last: Row) -> bool:
    """Tell whether a row's numbers are the sums, or under such a label the means, of the rest."""
    label = _label(last)
    labelled = _SUMMARY.fullmatch(label) and not any(label in row.cells for row in rows)
    positions = [p for p, cell in enumerate(last.cells[:50]) if is_number(cell)]
    if labelled:
        is_mean = not _TOTAL_LABEL.fullmatch(label)
        agreeing = sum(_agrees(rows, last, p, is_mean=is_mean) for p in positions)
        return agreeing > len(positions) / 2 and (len(rows) > 4 or not is_mean)
    # With no label it takes more: enough rows, and two sums that are not those of a rare 1.
    return (
        len(rows) > 4
        and len(positions) > 1
        and all(last.cells[p] not in ("0", "1") for p in positions[:2])
        and all(_agrees(rows, last, p, is_mean=False) for p in positions)
    )


def _agrees(rows: list[Row], last: Row, position: int, *, is_mean: bool) -> bool:
    cells = [row.cells[position] for row in rows if position < len(row.cells)]
    for mark in MARKS:
        if stated := parse_number(last.cells[position], mark):
            values = [number.value for cell in cells if (number := parse_number(cell, mark))]
            divisor = len(values) if is_mean else 1
            if values and math.isclose(stated.value, sum(values) / divisor, rel_tol=2e-3):
                return True
    return False
