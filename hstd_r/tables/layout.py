"""Cutting the table out of a file's rows."""

import itertools
import re

from hstd_r.tables.cells import JOINT, Fix, Source, Stop
from hstd_r.tables.footer import drop_footer
from hstd_r.tables.header import Row, find_header, further_headers, is_data
from hstd_r.tables.names import NameIndex
from hstd_r.tables.numbers import is_number
from hstd_r.tables.options import ReadOptions

# The line that Markdown and database shells draw below the names.
_RULE = re.compile(r"[-=+: ]*[-=]{3}[-=+: ]*")


def cut_table(rows: dict[int, str], options: ReadOptions, source: Source) -> list[str]:
    """Return the column names, and leave in `rows` only the data, with a cell for each name."""
    empty = [line for line, text in rows.items() if not text.strip()]  # JOINT counts as a space
    for line in empty:
        del rows[line]
    for line in list(itertools.islice(rows, 3)):
        if _RULE.fullmatch(rows[line][:200].replace(JOINT, "")):
            del rows[line]
    if not rows:
        raise source.error("the file is empty. Export the table again.")
    header = _take_header(rows, options, source)
    if not rows:
        raise source.error(f"there are no rows of data below {header}.", header.line)
    names = header.cells[: header.filled[-1] + 1]
    if source.separator == " " and names[0] == "#" and names[1:]:
        del names[0], header.cells[0]  # numpy.savetxt writes the header as a comment
    if _has_unnamed_row_names(len(header.cells) + 1, rows):
        names.insert(0, "")
    index = NameIndex(names)
    wanted = [position for name in options.wanted for position in index.find(name)]
    drop_footer(rows, len(names), wanted, options.every_row, source)

    last = next(reversed(rows))
    empty = [line for line in empty if header.line < line < last]
    width = max(len(names), len(header.cells))
    if width == 1:  # in a lone column, an empty line is how a missing value is written
        rows |= dict.fromkeys(empty, "")
    elif empty:
        source.note(f"left out empty rows ({len(empty):,} in all)", empty[0])
    _even_out(rows, len(names), width, source)
    return names + [""] * (width - len(names))


def skipping(source: Source, lines: list[int], problem: str, others: int) -> Stop:
    """Return the error for faulty lines, which may be skipped if there are more `others`."""
    runs = [[line for _, line in run] for _, run in itertools.groupby(enumerate(lines), _drift)]
    spans = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs]
    if len(lines) > others or len(spans) > 200:
        return source.error(f"{problem} Mend such lines ({len(lines):,} in all).", lines[0])
    advice = (
        f"Mend it, or leave it out with --skip {','.join(spans[:8])}{',...' * (len(spans) > 8)}."
    )
    return source.error(f"{problem} {advice}", lines[0], Fix("--skip", ",".join(spans)))


def _drift(numbered: tuple[int, int]) -> int:
    return numbered[1] - numbered[0]


def _take_header(rows: dict[int, str], options: ReadOptions, source: Source) -> Row:
    """Remove the header from the rows, with what is above it and any repeats of it."""
    top = [Row.of(*item) for item in itertools.islice(rows.items(), 200)]
    if options.no_header:
        width = max(row.filled[-1] + 1 for row in top if len(row.cells) == len(top[0].cells))
        return Row.of(top[0].line - 1, JOINT.join(f"column {j + 1}" for j in range(width)))
    if options.header not in (None, top[0].line):
        raise source.error(f"--header {options.header} is an empty {source.unit}, or past the end.")
    index = 0 if options.header else find_header(top)
    header = top[index]
    if not options.header and is_data(top, index):
        is_named = _has_wanted(header, options)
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
    for row in top[: index + 1]:
        text = rows.pop(row.line)
    # Files that were joined end to end repeat their header; a row of numbers could do so by chance.
    if len(header.cells) > 1 and not all(map(is_number, filter(None, header.cells))):
        repeats = [line for line, other in rows.items() if other == text]
        if repeats:
            source.note(f"left out repeats of the header ({len(repeats):,} in all)", repeats[0])
        for line in repeats:
            del rows[line]
    below = [row for row in top[index:] if row is header or row.line in rows]
    if further := further_headers(below, by_labels=not options.header):
        problem = f"{further[0]} looks like a second header row. If it holds the names, use "
        problem += f"--header {further[0].line}."
        if not further_headers(below, by_labels=False):
            problem += f" If it is data, say --header {header.line}."
        stop = skipping(source, [row.line for row in further], problem, len(rows))
        if not _has_wanted(header, options) and _has_wanted(further[0], options):
            stop.fixes = (Fix("--header", str(further[0].line)),)
        raise stop
    return header


def _has_wanted(row: Row, options: ReadOptions) -> bool:
    return any(map(NameIndex(row.cells).find, options.wanted))


def _has_unnamed_row_names(width: int, rows: dict[int, str]) -> bool:
    """R's write.table starts each row with its name, and gives that field no header."""
    if any(text.count(JOINT) + 1 != width for text in rows.values()):
        return False
    firsts = {text.partition(JOINT)[0].strip() for text in rows.values()}
    is_full = any(text.rpartition(JOINT)[2].strip() for text in rows.values())
    return (
        is_full
        and len(firsts) == len(rows)
        and all(c.isdigit() or not is_number(c) for c in firsts)
    )


def _even_out(rows: dict[int, str], named: int, width: int, source: Source) -> None:
    """Drop or add empty fields past the named ones. Any other mismatch may have shifted cells."""
    faults = []
    for line in [line for line, text in rows.items() if text.count(JOINT) + 1 != width]:
        cells = Row.of(line, rows[line]).cells
        if len(cells) < named or any(cells[width:]):
            faults.append(line)
        else:
            rows[line] = JOINT.join((cells + [""] * width)[:width])
    if faults:
        row = Row.of(faults[0], rows[faults[0]])
        cause = "A field is lost" if len(row.cells) < named else "A separator needs quotes"
        problem = (
            f"the header has {named:,} fields but this line has {len(row.cells):,}: {row}. "
            f"{cause}, or {source.separator!r} is not the separator (see --separator)."
        )
        raise skipping(source, faults, problem, len(rows) - len(faults))
