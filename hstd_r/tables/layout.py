"""Cutting the table out of a file's rows: its header below any title, and remarks and totals."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hstd_r.design.spelling import NameIndex
from hstd_r.tables.delimited import Row, TextRows, skipping
from hstd_r.tables.numbers import MARKS, is_number, is_word, parse_number, value_of
from hstd_r.tables.source import Fix, Source

# The line that Markdown and database shells draw below the names.
_RULE = re.compile(r"[-=+: ]*[-=]{3}[-=+: ]*")

_REMARK = re.compile(r"[#*†©(]|(sources?|notes?)\b|.*:( |$)", re.IGNORECASE)
_TOTAL = r"(grand |sub)?total(s|e|es)?|sum|summe|somme|suma|gesamt|totaal"


def cut_table(rows: TextRows, source: Source) -> list[str]:
    """Return the column names, and leave in `rows` only the data, with a cell for each name."""
    empty = [row.line for row in rows.starting(r"[^\w\n]*\n") if not row.filled]
    rows.drop(empty)
    for row in rows.split(rows.lines[:3]):
        if _RULE.fullmatch("".join(row.cells)[:200]):
            source.note_omission("left out a row of dashes", row.line)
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
        source.note_omission(f"left out empty rows ({len(empty):,} in all)", empty[0])
    _even_out(rows, len(names), width, source)
    return names + [""] * (width - len(names))


def _take_header(rows: TextRows, source: Source) -> Row:
    """Remove the header from the rows, with what is above it and any repeats of it."""
    top = list(rows.split(rows.lines[:200]))
    options = source.options
    if options.no_header:
        width = max(row.filled[-1] + 1 for row in top if len(row.cells) == len(top[0].cells))
        return Row(top[0].line - 1, [f"column {j + 1}" for j in range(width)], [*range(width)])
    if options.header not in (None, top[0].line):
        raise source.error(f"--header {options.header} is an empty {source.unit}, or past the end.")
    index = 0 if options.header else find_header(top)
    # The line that holds the names asked for is the header, however the lines below it look.
    for above_it in range(index, -1, -1) if options.wanted else ():
        line = top[above_it]
        holds_names = all(map(NameIndex(line.cells).find, options.wanted))
        if holds_names and len(line.filled) > 1 and len(line.cells) >= len(top[index].cells):
            index = above_it
            break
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
        source.note_omission(f"took this {source.unit} as the header and {left_out}", header.line)
    rows.lines = rows.lines[index + 1 :]
    # Files that were joined end to end repeat their header; a row of numbers could do so by chance.
    if len(header.cells) > 1 and not all(map(is_number, filter(None, header.cells))):
        start = r"[^\w\n]*" + re.escape(header.cells[header.filled[0]].partition('"')[0])
        if repeats := [row.line for row in rows.starting(start) if row.cells == header.cells]:
            source.note_omission(
                f"left out repeats of the header ({len(repeats):,} in all)", repeats[0]
            )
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


def _has_row_names(rows: TextRows) -> bool:
    """R's write.table starts each row with its name, and gives that field no header."""
    if not any(row.cells[-1] for row in rows.split(rows.lines)):
        return False
    firsts = {row.cells[0] for row in rows.split(rows.lines)}
    return len(firsts) == len(rows.lines) and all(c.isdigit() or not is_number(c) for c in firsts)


def _even_out(rows: TextRows, named: int, width: int, source: Source) -> None:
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


def cells_at(rows: Sequence[Row], position: int) -> list[str]:
    """Return a column's cells that are not empty."""
    return [row.cells[position] for row in rows if any(row.cells[position : position + 1])]


def holds_numbers(rows: Sequence[Row], position: int) -> bool:
    """Tell whether a column's first few cells in these rows are mostly numbers."""
    cells = cells_at(rows[:7], position)
    return sum(map(is_number, cells)) > sum(map(is_word, cells))


def find_header(rows: list[Row]) -> int:
    """Return the index of the row that starts the table, among the first that are not empty."""
    counts = [len(row.filled) for row in rows]
    # The widest row may be a ragged one, or a comment full of commas.
    full = sorted(counts)[-1 if len(counts) < 10 else -3]
    wide = [index for index, count in enumerate(counts) if count > full / 2 or count >= full - 1]
    tally = Counter(position for index in wide[-20:] for position in rows[index].filled)
    busy = sorted(position for position, n in tally.items() if n > len(wide[-20:]) / 2)

    index = next((i for i in wide if _spans(rows[i], busy)), wide[0])
    for later in (i for i in wide[:30] if i > index):
        is_title = _is_preamble(rows[index:later], rows[later])
        if is_title and not any(map(is_number, rows[later].cells)) and _names_numbers(rows, later):
            index = later
    if is_data(rows, index):
        # A header with a nameless column does not span the table.
        return max((i for i in wide if i < index and not is_data(rows, i)), default=index)
    return index


def is_data(rows: list[Row], index: int) -> bool:
    """Tell whether a row has numbers, and no word where the rows below have numbers."""
    names = list(filter(None, rows[index].cells))
    from_array = len(names) > 1 and names == [str(n) for n in range(len(names))]  # as pandas has
    return not from_array and any(map(is_number, names)) and not _names_numbers(rows, index)


def further_headers(rows: list[Row], *, by_labels: bool) -> list[Row]:
    """Return the rows below the first that hold units, questions or codes, as surveys export.

    In such a row no cell is like those below it, and there are two signs: a word over numbers, the
    name again, JSON or, with `by_labels`, a text of its own in a column whose labels repeat.
    """
    wordy = list(itertools.takewhile(lambda row: not any(map(is_number, row.cells)), rows[1:5]))
    for count in range(len(wordy), 0, -1):
        below = rows[count + 1 :]
        votes = Counter[int]()
        for row in wordy[:count]:
            for j, cell in ((j, cell) for j, cell in enumerate(row.cells) if is_word(cell)):
                seen = Counter(cells_at(below, j))
                repeats = by_labels and 0 < len(seen) <= seen.total() / 3
                is_name = cell.startswith('{"') or [cell] == rows[0].cells[j : j + 1]
                if signs := holds_numbers(below, j) + is_name:
                    votes[row.line] += signs
                elif cell in seen and len(seen) > 1:  # a box to tick has its one label up here too
                    votes[row.line] -= len(row.cells)
                elif repeats and cell not in seen:
                    votes[row.line] += 1
        if all(votes[row.line] >= 2 for row in wordy[:count]):
            return wordy[:count]
    return []


def _spans(row: Row, busy: list[int]) -> bool:
    """Tell whether a row names every column, but perhaps one of row names."""
    one_short = len(busy) > 2 and len(row.cells) == len(row.filled) == busy[-1]
    return one_short or set(row.filled).issuperset(busy[1:] or busy)


def _is_preamble(above: list[Row], below: Row) -> bool:
    """Tell whether rows that span the table are set apart from a later one, as a title is."""
    return above[0].cells != below.cells and (
        all(row.cells[0].startswith("#") for row in above)
        or all(row.cells[0].endswith(":") for row in above)
        or all(len(row.filled) < len(below.filled) for row in above)
        or (below.line > above[-1].line + 1 and len(above) <= 5 and len(below.filled) <= 2)
    )


def _names_numbers(rows: list[Row], index: int) -> bool:
    cells = rows[index].cells
    below = rows[index + 1 :]
    return any(is_word(cell) and holds_numbers(below, j) for j, cell in enumerate(cells))


_TOTAL += "|Итого|ИТОГО|итого|合计|合計|합계"  # in bytes, only ASCII letters match in either case
_SUMMARY = re.compile(rf"(?i)(?:(?P<total>{_TOTAL})|mean|average|avg|mittelwert|moyenne)\s*:?")
_STATISTIC = re.compile(rf"{_SUMMARY.pattern}|(median|s[de]|std\.? ?(dev)?|min|max|n|count)\W*")


def drop_footer(rows: TextRows, width: int, wanted: set[int], source: Source) -> None:
    """Remove the remarks and totals from the end of the rows. `wanted` are columns in use."""
    tail = list(rows.split(rows.lines[-90:]))
    every_row = source.options.every_row

    def drop_from(start: int, what: str) -> None:
        first = tail[start]
        source.note_omission(
            f"left out the {what} ({len(tail) - start} in all): {first}", first.line
        )
        rows.drop(row.line for row in tail[start:])
        del tail[start:]

    # The longest run that passes, since each row is held against the data above the whole run.
    for start in range(max(1, len(tail) - 30), len(tail)):
        if _are_remarks(tail[start:], tail[:start], width, wanted, every_row):
            drop_from(start, "remarks below the table")
            break
    for start in range(max(2, len(tail) - 5), len(tail)):
        row = tail[start]
        labels = [r.cells[r.filled[0]] for r in tail[start:]]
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
        first = row.filled[0]
        label = row.cells[row.filled[0]]
        if len(row.filled) > min(width - 1, max(2, width / 2)) or not is_word(label):
            return False
        above = cells_at(data, first)
        is_lone = len(row.filled) == 1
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


def _sums_up(row: Row, above: list[Row], rows: TextRows) -> bool:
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
