"""Reading a column as numbers: its decimal mark, its signs and its missing cells."""

import contextlib
import re
from collections.abc import Collection, Mapping

import numpy as np

from hstd_r.tables.cells import Column, StoredNumber, UncomputedFormula, quote, quote_some
from hstd_r.tables.numbers import MARKS, MISSING_NUMBERS, Number, parse_number
from hstd_r.tables.table import Table

_NOT_PLAIN = re.compile(r"[^0-9eE.,+-]")
_WHOLE_OR_IN_DOUBT = re.compile(r"[-+]?(?:[1-9]\d{0,2}[.,]\d{3}|\d+)|")


def read_numbers(table: Table, column: Column, remedy: str = "") -> np.ndarray:
    """Return a column's numbers, NaN where missing; `remedy` adds to the error for a stray word."""
    values = plain_numbers(table, column)
    if values is not None:
        return values
    check_computed(table, column)
    cells = present_cells(table, column)
    readings = {
        mark: {cell: parse_number(cell, mark) for cell in cells}
        for mark in ([table.options.decimal] if table.options.decimal else MARKS)
    }
    numbers = _choose_reading(table, column, readings, remedy)
    _check_units(table, column, numbers)
    values = np.array([_value(cell, numbers) for cell in column.cells])
    return _blank_missing(values, table)


def plain_numbers(table: Table, column: Column) -> np.ndarray | None:
    """Return the numbers of a column that needs no closer look, or else None. The fast path."""
    cells = ["" if cell == "NA" else cell for cell in column.cells]
    joined = "".join(cells)
    marks = [mark for mark in MARKS if mark in joined]
    if _NOT_PLAIN.search(joined) or len(marks) > 1 or (marks and _in_doubt(table, marks[0], cells)):
        return None
    with contextlib.suppress(ValueError):
        values = [float(cell.replace(",", ".") or "nan") for cell in cells]
        return _blank_missing(np.array(values), table)
    return None


def present_cells(table: Table, column: Column) -> list[str]:
    """Return a column's distinct cells, in order, less those that mean a missing number."""
    named = table.options.missing or ()
    # A typed "1.250" may be in doubt where a stored 1.250 is not, so the typed one stands for both.
    typed = dict.fromkeys(cell for cell in column.cells if not isinstance(cell, StoredNumber))
    distinct = typed | dict.fromkeys(column.cells)
    return [cell for cell in distinct if cell.lower() not in MISSING_NUMBERS and cell not in named]


def check_computed(table: Table, column: Column) -> None:
    """Refuse a column with a formula whose result the workbook does not hold."""
    for line, cell in zip(table.lines, column.cells, strict=True):
        if isinstance(cell, UncomputedFormula):
            raise table.source.error(
                f"column {quote(column.name)} has a formula that was never computed. "
                "Open the workbook in a spreadsheet program, recalculate it and save it.",
                line,
            )


def _in_doubt(table: Table, mark: str, cells: Collection[str]) -> bool:
    """Tell whether the only mark in a column might be something else than a decimal mark."""
    if table.options.decimal:
        return table.options.decimal != mark
    if mark == "," and table.source.separator in (",", None):
        return True
    return all(map(_WHOLE_OR_IN_DOUBT.fullmatch, cells))


def _value(cell: str, numbers: Mapping[str, Number]) -> float:
    if isinstance(cell, StoredNumber):
        return float(cell)
    return numbers[cell].value if cell in numbers else np.nan


def _blank_missing(values: np.ndarray, table: Table) -> np.ndarray:
    codes = [n.value for text in table.options.missing or () if (n := parse_number(text, "."))]
    values[np.isinf(values)] = np.nan
    if codes:
        values[np.isin(values, codes)] = np.nan
    return values


def _choose_reading(
    table: Table, column: Column, readings: dict[str, dict[str, Number | None]], remedy: str
) -> dict[str, Number]:
    whole = {
        mark: {cell: number for cell, number in reading.items() if number}
        for mark, reading in readings.items()
        if all(reading.values())
    }
    if not whole:
        raise _not_numbers(table, column, readings, remedy)
    if len(whole) == 2 and whole["."] != whole[","]:
        doubtful = next(cell for cell in whole["."] if whole["."][cell] != whole[","][cell])
        return whole[_settle_mark(table, column, doubtful, whole["."])]
    mark, numbers = next(iter(whole.items()))
    if mark == "," and not table.options.decimal and "." in table.decimal_marks:
        table.source.note(
            f"read the commas of column {quote(column.name)} as decimal marks, "
            "though other columns use a point"
        )
    return numbers


def _settle_mark(table: Table, column: Column, doubtful: str, cells: Collection[str]) -> str:
    """Decide whether 1.250 or 1,250 is about one, or about a thousand."""
    if len(table.decimal_marks) == 1:
        return next(iter(table.decimal_marks))
    separator = table.source.separator
    if not table.decimal_marks and separator == ";" and "," in doubtful:
        return ","  # such files have semicolons because the comma is taken
    # No program writes both 980 and 52.000 unless the point is for thousands.
    mixed = any(map(str.isdigit, cells)) and any(re.search(r"\.\d\d0$", cell) for cell in cells)
    if not table.decimal_marks and separator != ";" and "." in doubtful and not mixed:
        return "."
    point, comma = (parse_number(doubtful, mark) for mark in MARKS)
    assert point and comma
    raise table.source.error(
        f"{quote(doubtful)} in column {quote(column.name)} could be {point.value:g} or "
        f"{comma.value:g}. Say --decimal point for the first, or --decimal comma for the second.",
        table.line_of(column, doubtful),
    )


def _not_numbers(
    table: Table, column: Column, readings: dict[str, dict[str, Number | None]], remedy: str
) -> ValueError:
    best = max(readings.values(), key=lambda reading: sum(map(bool, reading.values())))
    stray = next(cell for cell, number in best.items() if not number)
    line = table.line_of(column, stray)
    if any(parse_number(stray, mark) for mark in MARKS):
        others = "--decimal says" if table.options.decimal else "the column's other numbers"
        problem = f"has another decimal mark than {others}. Use one mark throughout."
    else:
        problem = (
            f"is not a number. Mend it, count it as missing with --missing={quote(stray)}, "
            f"or leave the {table.source.unit} out with --skip {line}."
        )
    message = f"{quote(stray)} in column {quote(column.name)} {problem} {remedy}"
    return table.source.error(message.strip(), line)


def _check_units(table: Table, column: Column, numbers: Mapping[str, Number]) -> None:
    examples = {
        number.unit: cell for cell, number in reversed(list(numbers.items())) if number.value
    }
    if len(examples.keys() - {""}) > 1 or examples.keys() == {"", "%"}:
        raise table.source.error(
            f"column {quote(column.name)} mixes units: {quote_some(list(examples.values()))}. "
            "Write all its numbers in one.",
            max(table.line_of(column, cell) for cell in examples.values()),
        )
    bracketed = next((cell for cell in numbers if cell.endswith(")")), None)
    if example := examples.get("%") or bracketed:
        table.source.note(
            f"read {quote(example)} in column {quote(column.name)} as {numbers[example].value:g}, "
            "and the rest likewise",
            table.line_of(column, example),
        )
