"""Cutting the table out of a file's rows."""

import re

import numpy as np

from hstd_r.tables.cells import Fix, Source
from hstd_r.tables.footer import drop_footer
from hstd_r.tables.header import find_header, further_headers, is_data
from hstd_r.tables.names import NameIndex
from hstd_r.tables.numbers import is_number
from hstd_r.tables.rows import Row, Rows, skipping

# The line that Markdown and database shells draw below the names.
_RULE = re.compile(r"[-=+: ]*[-=]{3}[-=+: ]*")


def cut_table(rows: Rows, source: Source) -> list[str]:
    """Return the column names, and leave in `rows` only the data, with a cell for each name."""
    empty = [row.line for row in rows.starting(r"[^\w\n]*\n") if not row.filled]
    rows.drop(empty)
    for row in rows.split(rows.lines[:3]):
        if _RULE.fullmatch("".join(row.cells)[:200]):
            source.note("left out a row of dashes", row.line)
            rows.drop([row.line])
    if not rows.lines.size:
        raise source.error("the file is empty. Export the table again.")
    header = _take_header(rows, source)
    if not rows.lines.size:
        raise source.error(f"there are no rows of data below {header}.", header.line)
    names = header.cells[: header.filled[-1] + 1]
    if source.separator == " " and names[0] == "#" and names[1:]:
        del names[0], header.cells[0]  # numpy.savetxt writes the header as a comment
    if (rows.widths[rows.lines] == len(header.cells) + 1).all() and _has_row_names(rows):
        names.insert(0, "")
    index = NameIndex(names)
    wanted = {position for name in source.options.wanted for position in index.find(name)}
    drop_footer(rows, len(names), wanted, source)

    empty = [line for line in empty if header.line < line < rows.lines[-1]]
    width = max(len(names), len(header.cells))
    if empty and width == 1:  # in a lone column, an empty line is how a missing value is written
        rows.lines = np.union1d(rows.lines, empty)
    elif empty:
        source.note(f"left out empty rows ({len(empty):,} in all)", empty[0])
    _even_out(rows, len(names), width, source)
    return names + [""] * (width - len(names))


def _take_header(rows: Rows, source: Source) -> Row:
    """Remove the header from the rows, with what is above it and any repeats of it."""
    top, options = list(rows.split(rows.lines[:200])), source.options
    if options.no_header:
        width = max(row.filled[-1] + 1 for row in top if len(row.cells) == len(top[0].cells))
        return Row(top[0].line - 1, [f"column {j + 1}" for j in range(width)], [*range(width)])
    if options.header not in (None, top[0].line):
        raise source.error(f"--header {options.header} is an empty {source.unit}, or past the end.")
    index = 0 if options.header else find_header(top)
    header = top[index]
    is_named = any(map(NameIndex(header.cells).find, options.wanted))
    if not options.header and is_data(top, index):
        above = [Fix("--skip", f"1-{header.line - 1}")] if index else []
        raise source.error(
            f"{header} looks like data, not column names. Say --no-header, which names them "
            f"'column 1' and so on or, if these are the names, --header {header.line}.",
            header.line,
            *([Fix("--header", str(header.line))] if is_named else [Fix("--no-header"), *above]),
        )
    if index:
        left_out = f"left out what is above it ({index} in all: {top[0]}); --header chooses another"
        source.note(f"took this {source.unit} as the header and {left_out}", header.line)
    rows.lines = rows.lines[index + 1 :]
    # Files that were joined end to end repeat their header; a row of numbers could do so by chance.
    if len(header.cells) > 1 and not all(map(is_number, filter(None, header.cells))):
        start = r"[^\w\n]*" + re.escape(header.cells[header.filled[0]].partition('"')[0])
        if repeats := [row.line for row in rows.starting(start) if row.cells == header.cells]:
            source.note(f"left out repeats of the header ({len(repeats):,} in all)", repeats[0])
            rows.drop(repeats)
    below = [header, *rows.split(rows.lines[: 199 - index])]
    if further := further_headers(below, by_labels=not options.header):
        problem = f"{further[0]} looks like a second header row. If it holds the names, use "
        problem += f"--header {further[0].line}."
        if not further_headers(below, by_labels=False):
            problem += f" If it is data, say --header {header.line}."
        stop = skipping(source, [row.line for row in further], problem, 2 * len(rows.lines))
        if not is_named and any(map(NameIndex(further[0].cells).find, options.wanted)):
            stop.fixes = (Fix("--header", str(further[0].line)),)
        raise stop
    return header


def _has_row_names(rows: Rows) -> bool:
    """R's write.table starts each row with its name, and gives that field no header."""
    if not any(row.cells[-1] for row in rows.split(rows.lines)):
        return False
    firsts = {row.cells[0] for row in rows.split(rows.lines)}
    return len(firsts) == len(rows.lines) and all(c.isdigit() or not is_number(c) for c in firsts)


def _even_out(rows: Rows, named: int, width: int, source: Source) -> None:
    """Drop or add empty fields past the named ones. Any other mismatch may have shifted cells."""
    odd = rows.lines[rows.widths[rows.lines] != width]
    if faults := [r.line for r in rows.split(odd) if len(r.cells) < named or any(r.cells[width:])]:
        row = next(rows.split(faults))
        cause = "A field is lost" if len(row.cells) < named else "A separator needs quotes"
        problem = (
            f"the header has {named:,} fields but this line has {len(row.cells):,}: {row}. "
            f"{cause}, or {source.separator!r} is not the separator (see --separator)."
        )
        raise skipping(source, faults, problem, len(rows.lines))
    source.check_size(width * len(rows.lines))
    rows.rewrite((row.line, (row.cells + [""] * width)[:width]) for row in rows.split(odd))
