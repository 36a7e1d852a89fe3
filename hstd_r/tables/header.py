"""Finding the row that holds the column names, below any title."""

import itertools
from collections import Counter
from collections.abc import Sequence

from hstd_r.tables.numbers import is_number, is_word
from hstd_r.tables.rows import Row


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
        below, votes = rows[count + 1 :], Counter[int]()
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
    cells, below = rows[index].cells, rows[index + 1 :]
    return any(is_word(cell) and holds_numbers(below, j) for j, cell in enumerate(cells))
