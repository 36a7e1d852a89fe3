"""Reading a column as numbers: its decimal mark, its signs and its missing cells."""

import re

import numpy as np

from hstd_r.design.spelling import folded
from hstd_r.tables.numbers import CHOICES, MARKS, is_number, parse_number, value_of
from hstd_r.tables.source import Column, Fix, TableError, quote, quote_some
from hstd_r.tables.table import Table


def read_numbers(table: Table, column: Column, *, may_be_labels: bool = False) -> np.ndarray:
    """Return a column's numbers, NaN where missing."""
    mark = column.mark
    doubt = column.doubt
    if column.kind == "numbers" and (not doubt or _presumed_mark(table, column, doubt) == mark):
        values = column.numbers.astype(float)
    else:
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


def _parse(table: Table, column: Column, may_be_labels: bool) -> tuple[dict[str, float], str]:
    """Return the value of each cell, and the decimal mark if one mattered."""
    table.check_computed(column)
    cells = table.to_parse(column)
    given = table.options.decimal
    readings = {m: {c: n for c in cells if (n := parse_number(c, m))} for m in given or MARKS}
    mark = max(readings, key=lambda mark: len(readings[mark]))
    if strays := [cell for cell in cells if cell not in readings[mark]]:
        raise _not_numbers(table, column, strays, may_be_labels)
    if not given and len(readings["."]) == len(readings[","]):
        if cell := next((c for c in cells if readings["."][c] != readings[","][c]), None):
            mark = _settle_mark(table, column, cell, {m: readings[m][cell].value for m in MARKS})
    elif not given and mark == "," and may_be_labels:
        _check_not_choices(table, column, cells)
    numbers = readings[mark]
    units = {number.unit: cell for cell, number in reversed(numbers.items()) if number.value}
    if len(units.keys() - {""}) > 1 or units.keys() == {"", "%"}:
        problem = f"{column} mixes units: {quote_some(list(units.values()))}. Use one."
        raise table.source.error(problem, max(table.line_of(column, c) for c in units.values()))
    if odd := units.get("%") or next((cell for cell in cells if cell[-1] in ")-"), None):
        table.tell(column, odd, f"{numbers[odd].value:g}, and the rest likewise")
    is_marked = any("." in cell or "," in cell for cell in cells)
    return {cell: number.value for cell, number in numbers.items()}, (mark if is_marked else "")


def _not_numbers(
    table: Table, column: Column, strays: list[str], may_be_labels: bool
) -> TableError:
    fixes = [Fix("--missing", cell) for cell in strays] if len(strays) <= 5 else []
    problem = "is not a number" + (
        f", nor is {quote_some(strays[1:], 4)}" if len(strays) > 1 else ""
    )
    problem += f". Fix it, or count it as missing with --missing={quote(strays[0])}."
    if is_number(strays[0]):
        others = "--decimal says" if table.options.decimal else "the column's other numbers"
        problem = f"has another decimal mark than {others}. Use one mark throughout."
        fixes = []
    if may_be_labels:
        problem += f" If these are categories, add {column.under('--categorical')}."
        if len(column.counts) <= 12 and sum(map(column.counts.__getitem__, strays)) > 1:
            fixes = [Fix("--categorical", column.name)]
    return table.fault(column, strays[0], problem, *fixes)


def _presumed_mark(table: Table, column: Column, cell: str) -> str | None:
    """Return the decimal mark of a column in which 1.250 or 1,250 could go either way."""
    if table.options.decimal:
        return table.options.decimal
    separator = table.source.separator
    known = table.fitted.get("decimal", {})
    is_alike = len(table.columns) == 1 or separator == table.fitted.get("separator")
    usual = "," if separator == ";" else "."  # files have semicolons because the comma is taken

    def given(votes: set[str]) -> str | None:
        if is_alike and votes <= {*known.values()} and folded(column.name) in known:
            return str(known[folded(column.name)])
        votes = votes or {*known.values(), *([usual] if usual in cell else [])}
        return next(iter(votes)) if len(votes) == 1 else None

    # A column that starts in doubt may prove its mark later; its text is read if that matters.
    votes = _votes(table, False)
    hidden = {c.mark for c in table.used if c.mark and c.doubt}
    return given(votes if given(votes) == given(votes | hidden) else _votes(table))


def _settle_mark(table: Table, column: Column, cell: str, values: dict[str, float]) -> str:
    """Return the presumed mark, or stop if there is none. `values` are the cell's, by mark."""
    mark = _presumed_mark(table, column, cell)
    cells = table.to_parse(column)
    # No program writes both 980 and 52.000, unless the point is for thousands.
    is_mixed = any(map(str.isdigit, cells)) and any(re.search(r"\.\d\d0$", c) for c in cells)
    if not mark or (is_mixed and not _votes(table) and not table.fitted.get("decimal")):
        problem = f"could be {values['.']:g} or {values[',']:g}."
        advice = "Say --decimal point for the first, or --decimal comma for the second."
        likelier = "comma" if is_mixed or table.source.separator == ";" else "point"
        raise table.fault(column, cell, f"{problem} {advice}", Fix("--decimal", likelier))
    if mark not in cell:
        table.tell(column, cell, f"{values[mark]:g}; see --decimal")
    return mark


def _check_not_choices(table: Table, column: Column, cells: list[str]) -> None:
    """Refuse a column in which "1,2" could be two answers ticked as well as a decimal."""
    has_tenth = all(any(re.search(end, cell) for cell in cells) for end in (",[1-9]0$", ",.$"))
    if _may_be_choices(cells) and (has_tenth or _votes(table) != {","}):
        problem = "could be a number or a list of choices. Say --decimal comma for the first, or "
        problem += f"{column.under('--categorical')} for the second."
        cell = next(cell for cell in cells if "," in cell)
        raise table.fault(column, cell, problem, Fix("--categorical", column.name))


def _may_be_choices(cells: list[str]) -> bool:
    pairs = [CHOICES.fullmatch(cell) for cell in cells if not cell.isdigit()]
    picks = [(int(pair[1]), int(pair[2])) for pair in pairs if pair]
    if len(picks) < len(pairs) or {second for _, second in picks} <= {5, 25, 75}:
        return False
    firsts = {int(cell.partition(",")[0]) for cell in cells}
    return all(a < b <= 30 for a, b in picks) or all(b in firsts - {a} for a, b in picks)


def _votes(table: Table, with_doubtful: bool = True) -> set[str]:
    """Return the decimal marks that the columns in use prove."""
    if with_doubtful not in table.proven:
        votes = table.proven[with_doubtful] = {c.mark for c in table.used if c.mark and not c.doubt}
        unparsed = (c for c in table.used if c.kind == "any" or (with_doubtful and c.doubt))
        for cells in map(table.to_parse, unparsed):
            marks = [mark for mark in MARKS if all(parse_number(cell, mark) for cell in cells)]
            if marks == ["."] or (marks == [","] and not _may_be_choices(cells)):
                votes.add(marks[0])
    return table.proven[with_doubtful]
