"""Reading a column as numbers: its decimal mark, its signs and its missing cells."""

import numpy as np

from hstd_r.tables.cells import Column, Fix, Stop, quote, quote_some
from hstd_r.tables.marks import check_not_choices, presumed_mark, settle_mark
from hstd_r.tables.names import folded
from hstd_r.tables.numbers import MARKS, UNCOMPUTED, is_number, parse_number, value_of
from hstd_r.tables.table import Table


def read_numbers(table: Table, column: Column, *, may_be_labels: bool = False) -> np.ndarray:
    """Return a column's numbers, NaN where missing."""
    mark = column.mark
    if column.kind == "numbers" and (not column.doubt or presumed_mark(table, column) == mark):
        values = column.numbers.astype(float)
    else:
        check_computed(table, column)
        numbers, mark = _parse(table, column, may_be_labels)
        values = np.array([numbers.get(cell, np.nan) for cell in column.cells])
        if column.kind != "numbers" and column.numbers is not None:
            values = np.where(np.isnan(column.numbers), values, column.numbers)
    if mark:
        table.marks[folded(column.name)] = mark
    for text in table.options.missing or ():
        if column.levels and text in column.counts:
            values[np.array(column.cells, dtype=object) == text] = np.nan
        elif (code := value_of(text)) is not None:
            values[values == code] = np.nan
    values[np.isinf(values)] = np.nan
    return values


def check_computed(table: Table, column: Column) -> None:
    """Refuse a column with a formula whose result the workbook does not hold."""
    if UNCOMPUTED in column.counts:
        raise table.source.error(
            f"column {quote(column.name)} has a formula that was never computed. "
            "Open the workbook in a spreadsheet program, recalculate it and save it.",
            table.line_of(column, UNCOMPUTED),
        )


def _parse(table: Table, column: Column, may_be_labels: bool) -> tuple[dict[str, float], str]:
    """Return the value of each cell, and the decimal mark if one mattered."""
    cells, name = table.to_parse(column), quote(column.name)
    marks = [table.options.decimal] if table.options.decimal else MARKS
    readings = {mark: {cell: parse_number(cell, mark) for cell in cells} for mark in marks}
    mark = max(readings, key=lambda mark: sum(map(bool, readings[mark].values())))
    if strays := [cell for cell, number in readings[mark].items() if not number]:
        raise _not_numbers(table, column, strays, may_be_labels)
    if (
        len(marks) == 2
        and mark == "."
        and all(readings[","].values())
        and readings["."] != readings[","]
    ):
        mark = settle_mark(
            table, column, next(c for c in cells if readings["."][c] != readings[","][c])
        )
    elif len(marks) == 2 and mark == "," and may_be_labels:
        check_not_choices(table, column, cells)
    numbers = {cell: number for cell, number in readings[mark].items() if number}
    units = {number.unit: cell for cell, number in reversed(numbers.items()) if number.value}
    if len(units.keys() - {""}) > 1 or units.keys() == {"", "%"}:
        problem = f"column {name} mixes units: {quote_some(list(units.values()))}. Use one."
        raise table.source.error(problem, max(table.line_of(column, c) for c in units.values()))
    if odd := units.get("%") or next((cell for cell in cells if cell[-1] in ")-"), None):
        said = (
            f"read {quote(odd)} in column {name} as {numbers[odd].value:g}, and the rest likewise"
        )
        table.source.note(said, table.line_of(column, odd))
    is_marked = any("." in cell or "," in cell for cell in cells)
    return {cell: number.value for cell, number in numbers.items()}, mark * is_marked


def _not_numbers(table: Table, column: Column, strays: list[str], may_be_labels: bool) -> Stop:
    name, line = quote(column.name), table.line_of(column, strays[0])
    fixes = [Fix("--missing", cell) for cell in strays] if len(strays) <= 5 else []
    if is_number(strays[0]):
        others = "--decimal says" if table.options.decimal else "the column's other numbers"
        problem, fixes = f"has another decimal mark than {others}. Use one mark throughout.", []
    else:
        problem = "is not a number" + f", nor is {quote_some(strays[1:], 4)}" * (len(strays) > 1)
        problem += f". Mend it, or count it as missing with --missing={quote(strays[0])}."
    if may_be_labels:
        problem += f" If these are categories, add --categorical {name}."
        if len(column.counts) <= 12 and sum(map(column.counts.__getitem__, strays)) > 1:
            fixes = [Fix("--categorical", column.name)]
    return table.source.error(f"{quote(strays[0])} in column {name} {problem}", line, *fixes)
