"""Cutting the table out of a file's rows, and turning it into named columns."""

import re

from hstd_r.tables.cells import Column, Row, Source
from hstd_r.tables.footer import without_footer
from hstd_r.tables.header import check_single_header, filled, find_header, show
from hstd_r.tables.numbers import is_number
from hstd_r.tables.options import ReadOptions

# The line that Markdown and database shells draw below the names.
_RULE = re.compile(r"[-=+: ]*[-=]{3}[-=+: ]*")


def cut_table(
    all_rows: list[Row], options: ReadOptions, source: Source
) -> tuple[list[Column], list[int]]:
    """Return the table's columns, and the line of each of its rows."""
    kept = [row for row in all_rows if not options.skips(row.line)]
    rows = [row for row in kept if any(row.cells)]
    rows[:3] = [row for row in rows[:3] if not _RULE.fullmatch("".join(row.cells)[:200])]
    if not rows:
        raise source.error("the file is empty. Export the table again.")
    index = _header_index(rows, options, source)
    header = rows[index]
    if source.separator == " " and header.cells[0] == "#" and any(header.cells[1:]):
        del header.cells[0]  # numpy.savetxt writes the header as a comment
    rows[index + 1 :] = _without_repeats(header, rows[index + 1 :], source)
    check_single_header(rows, index, source)
    if index + 1 == len(rows):
        raise source.error(f"there are no rows of data below {show(header)}.", header.line)

    names = header.cells[: filled(header)[-1] + 1]
    body = without_footer(rows[index + 1 :], len(names), source)
    empty = [
        row.line for row in kept if header.line < row.line < body[-1].line and not any(row.cells)
    ]
    if len(header.cells) == 1:
        # In a lone column, an empty line is how a missing value is written.
        body = sorted(body + [Row(line, [""]) for line in empty])
    elif empty:
        source.note(f"left out empty rows ({len(empty):,} in all)", empty[0])

    if _has_unnamed_row_names(header, body):
        names = ["", *names]
    width = max(len(names), len(header.cells))
    for row in body:
        if len(row.cells) != width:
            _even_out(row, len(names), width, source)
    names += [""] * (width - len(names))
    by_column = zip(*(row.cells for row in body), strict=True)
    columns = [Column(name, cells) for name, cells in zip(names, by_column, strict=True)]
    return columns, [row.line for row in body]


def _header_index(rows: list[Row], options: ReadOptions, source: Source) -> int:
    if options.header is None:
        index = find_header(rows, source)
        if index:
            source.note(
                f"took this {source.unit} as the header and left out what is above it "
                f"({show(rows[0])}); --header chooses another",
                rows[index].line,
            )
        return index
    for index, row in enumerate(rows):
        if row.line == options.header:
            return index
    raise source.error(f"--header {options.header} is an empty {source.unit}, or past the end.")


def _without_repeats(header: Row, body: list[Row], source: Source) -> list[Row]:
    """Files that were joined end to end repeat their header."""
    if len(header.cells) == 1 or all(map(is_number, filter(None, header.cells))):
        return body  # a row of data could be the same by chance
    repeats = [row.line for row in body if row.cells == header.cells]
    if repeats:
        source.note(f"left out repeats of the header ({len(repeats):,} in all)", repeats[0])
    return [row for row in body if row.cells != header.cells]


def _has_unnamed_row_names(header: Row, body: list[Row]) -> bool:
    """R's write.table starts each row with its name, and gives that field no header."""
    width = len(header.cells) + 1
    if any(len(row.cells) != width for row in body) or not any(row.cells[-1] for row in body):
        return False
    firsts = {row.cells[0] for row in body}
    return len(firsts) == len(body) and all(c.isdigit() or not is_number(c) for c in firsts)


def _even_out(row: Row, named: int, width: int, source: Source) -> None:
    """Drop or add empty fields past the named ones. Any other mismatch may have shifted cells."""
    if len(row.cells) < named or any(row.cells[width:]):
        cause = "A field is lost" if len(row.cells) < named else "A separator needs quotes"
        raise source.error(
            f"the header has {named:,} fields but this line has {len(row.cells):,}: {show(row)}. "
            f"{cause}, or {source.separator!r} is not the separator (see --separator). "
            f"Mend the line, or leave it out with --skip {row.line}.",
            row.line,
        )
    row.cells[:] = (row.cells + [""] * width)[:width]
