"""Finding the row that holds the column names, below any title."""

import itertools
from collections import Counter
from collections.abc import Sequence

from hstd_r.tables.cells import Row, Source, quote
from hstd_r.tables.numbers import is_number, is_word

_SEARCHED_ROWS = 200
_COMPARED_ROWS = 7


def filled(row: Row) -> list[int]:
    """Return the positions of a row's cells that are not empty."""
    return [position for position, cell in enumerate(row.cells) if cell]


def show(row: Row) -> str:
    """Return the start of a row, for a message."""
    return quote(", ".join(itertools.islice(filter(None, row.cells), 12)))


def holds_numbers(rows: Sequence[Row], position: int) -> bool:
    """Tell whether a column's first few cells in these rows are mostly numbers."""
    cells = [row.cells[position] for row in rows[:_COMPARED_ROWS] if position < len(row.cells)]
    return sum(map(is_number, cells)) > sum(map(is_word, cells))


def find_header(rows: list[Row], source: Source) -> int:
    """Return the index, among rows that are not empty, of the one with the column names."""
    top = rows[:_SEARCHED_ROWS]
    counts = [len(row.cells) - row.cells.count("") for row in top]
    # The widest row may be a ragged one, or a comment full of commas.
    full = sorted(counts)[-1 if len(counts) < 10 else -3]
    wide = [index for index, count in enumerate(counts) if count > full / 2 or count >= full - 1]
    tally = Counter(position for index in wide[-20:] for position in filled(top[index]))
    busy = sorted(position for position, n in tally.items() if n > len(wide[-20:]) / 2)

    index = next((i for i in wide if _spans(top[i], busy)), wide[0])
    for later in (i for i in wide[:30] if i > index):
        if _is_preamble(rows, index, later) and _words_over_numbers(rows, later, least=1):
            index = later
    if _is_data(rows, index):
        # A header with a nameless column does not span the table.
        above = [i for i in wide if i < index and not _is_data(rows, i)]
        if not above:
            line = rows[index].line
            raise source.error(
                f"{show(rows[index])} looks like data, not column names. Add a header or, "
                f"if these are the names, say so with --header {line}.",
                line,
            )
        index = above[-1]
    return index


def check_single_header(rows: list[Row], index: int, source: Source) -> None:
    """Refuse a header of two rows: either could hold the names."""
    if index + 1 < len(rows) and _words_over_numbers(rows, index + 1, least=2):
        first, second = rows[index], rows[index + 1]
        raise source.error(
            f"{show(second)} looks like a second header row. If it holds units or remarks, leave "
            f"it out with --skip {second.line}. If it holds the column names and {source.unit} "
            f"{first.line} does not, use --header {second.line}.",
            second.line,
        )


def _spans(row: Row, busy: list[int]) -> bool:
    """Tell whether a row names every column, but perhaps one of row names."""
    present = set(filled(row))
    one_short = len(busy) > 2 and len(row.cells) == len(present) == busy[-1]
    return one_short or present.issuperset(busy[1:] or busy)


def _is_preamble(rows: list[Row], index: int, later: int) -> bool:
    """Tell whether a row that spans the table is set apart from a later one, as a title is."""
    row, below = rows[index], rows[later]
    if row.cells == below.cells:
        return False
    commented = all(above.cells[0].startswith("#") for above in rows[index:later])
    narrower = all(len(filled(above)) < len(filled(below)) for above in rows[index:later])
    labelled = all(above.cells[0].endswith(":") for above in rows[index:later])
    after_gap = below.line > rows[later - 1].line + 1 and later - index <= 5
    return commented or narrower or labelled or (after_gap and len(filled(below)) <= 2)


def _words_over_numbers(rows: list[Row], index: int, least: int) -> bool:
    """Tell whether a row has no number, and words where the rows below have numbers."""
    cells, below = rows[index].cells, rows[index + 1 : index + 1 + _COMPARED_ROWS]
    if any(map(is_number, cells)):
        return False
    found = (p for p, cell in enumerate(cells) if is_word(cell) and holds_numbers(below, p))
    return len(list(itertools.islice(found, least))) == least


def _is_data(rows: list[Row], index: int) -> bool:
    """Tell whether a row has numbers, and no word where the rows below have numbers."""
    cells, below = rows[index].cells, rows[index + 1 : index + 1 + _COMPARED_ROWS]
    names = [cell for cell in cells if cell]
    if len(names) > 1 and names == [str(n) for n in range(len(names))]:
        return False  # what pandas calls an array's columns
    if any(is_word(cell) and holds_numbers(below, p) for p, cell in enumerate(cells)):
        return False
    return any(map(is_number, cells))
