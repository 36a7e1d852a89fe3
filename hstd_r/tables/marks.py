"""What a point or a comma means in a column whose own cells leave it open."""

import re

from hstd_r.tables.cells import Column, Fix, quote
from hstd_r.tables.names import folded
from hstd_r.tables.numbers import CHOICES, MARKS, parse_number
from hstd_r.tables.table import Table


def presumed_mark(table: Table, column: Column, cell: str = "") -> str | None:
    """Return the decimal mark of a column in which 1.250 or 1,250 could go either way."""
    cell, separator, votes = cell or column.doubt or "", table.source.separator, _votes(table)
    known = table.fitted.get("decimal", {})
    is_alike = len(table.columns) == 1 or separator == table.fitted.get("separator")
    if table.options.decimal or (
        is_alike and votes <= {*known.values()} and folded(column.name) in known
    ):
        return table.options.decimal or known[folded(column.name)]
    # Files have semicolons because the comma is taken.
    usual = "," if separator == ";" else "."
    votes = votes or {*known.values(), *[usual] * (usual in cell)}
    return next(iter(votes)) if len(votes) == 1 else None


def settle_mark(table: Table, column: Column, cell: str) -> str:
    """Return the presumed mark, or stop if there is none."""
    mark, name, line = (
        presumed_mark(table, column, cell),
        quote(column.name),
        table.line_of(column, cell),
    )
    # No program writes both 980 and 52.000, unless the point is for thousands.
    cells = table.to_parse(column)
    is_mixed = any(map(str.isdigit, cells)) and any(re.search(r"\.\d\d0$", c) for c in cells)
    point, comma = (f"{number.value:g}" for m in MARKS if (number := parse_number(cell, m)))
    if not mark or (is_mixed and not _votes(table) and not table.fitted.get("decimal")):
        raise table.source.error(
            f"{quote(cell)} in column {name} could be {point} or {comma}. "
            "Say --decimal point for the first, or --decimal comma for the second.",
            line,
            Fix("--decimal", "comma" if is_mixed or table.source.separator == ";" else "point"),
        )
    if mark not in cell:
        value = point if mark == "." else comma
        table.source.note(f"read {quote(cell)} in column {name} as {value}; see --decimal", line)
    return mark


def check_not_choices(table: Table, column: Column, cells: list[str]) -> None:
    """Refuse a column in which "1,2" could be two answers ticked as well as a decimal."""
    has_tenth = all(any(re.search(end, cell) for cell in cells) for end in (",[1-9]0$", ",.$"))
    if _may_be_choices(cells) and (has_tenth or _votes(table) != {","}):
        cell, name = next(cell for cell in cells if "," in cell), quote(column.name)
        raise table.source.error(
            f"{quote(cell)} in column {name} could be a number or a list of choices. Say "
            f"--decimal comma for the first, or --categorical {name} for the second.",
            table.line_of(column, cell),
            Fix("--categorical", column.name),
        )


def _may_be_choices(cells: list[str]) -> bool:
    """Tell whether the commas could join the answers to a question of multiple choice."""
    pairs = [CHOICES.fullmatch(cell) for cell in cells if not cell.isdigit()]
    picks = [(int(pair[1]), int(pair[2])) for pair in pairs if pair]
    if len(picks) < len(pairs) or {second for _, second in picks} <= {5, 25, 75}:
        return False
    firsts = {int(cell.partition(",")[0]) for cell in cells}
    return all(a < b <= 30 for a, b in picks) or all(b in firsts - {a} for a, b in picks)


def _votes(table: Table) -> set[str]:
    """Return the decimal marks that the columns in use prove."""
    if table.proven is None:
        table.proven = {column.mark for column in table.used if column.mark and not column.doubt}
        for cells in (table.to_parse(c) for c in table.used if c.kind == "any"):
            marks = [mark for mark in MARKS if all(parse_number(cell, mark) for cell in cells)]
            if marks == ["."] or (marks == [","] and not _may_be_choices(cells)):
                table.proven.add(marks[0])
    return table.proven
