"""From rows of text to columns. pandas parses the numbers that leave no room for a misreading."""

import functools
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.tables.cells import Column
from hstd_r.tables.numbers import CHOICES, IN_DOUBT, MARKS
from hstd_r.tables.rows import Rows

_GAPS = ["", "NA", "NaN", "nan"]
_PLAIN = re.compile(rf"[-+]?(?!0\d)\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|{'|'.join(_GAPS)}")


def parse_columns(names: list[str], rows: Rows, mark: str | None) -> list[Column]:
    """Return the columns of rows that all have a cell for each name."""
    heads = list(zip(*(row.cells for row in rows.split(rows.lines[:50])), strict=True))
    plain = [j for j, cells in enumerate(heads) if all(map(_PLAIN.fullmatch, cells))]
    mark = mark or max(MARKS, key="".join(cell for j in plain for cell in heads[j]).count)
    read = functools.partial(_read, rows, len(names))
    texts = dict.fromkeys(set(range(len(names))) - set(plain), object)
    parsed = read(dtype=texts, decimal=mark, na_values=dict.fromkeys(plain, _GAPS))
    is_padded = functools.cache(lambda: _has_padded_numbers(rows))
    # Whole numbers with gaps come as floats, and so would "52.000" among them.
    has_thousands = functools.cache(lambda: f"{mark}000".encode() in rows.data)

    def as_numbers(j: int, values: np.ndarray) -> Column | None:
        def peek(at: Any) -> list[str]:
            return [row.cells[j] for row in rows.split(rows.lines[at])]

        marked = [cell for cell in heads[j] if mark in cell and not CHOICES.fullmatch(cell)]
        column = Column(names[j], lambda: read(usecols=[j], dtype=object)[j], "numbers", values)
        column.peek, is_whole = peek, values == values.round()
        if marked:
            column.mark = mark
            column.doubt = marked[0] if all(map(IN_DOUBT.fullmatch, marked)) else None
            return None if column.doubt and not all(mark in c for c in peek(is_whole)) else column
        if values.dtype.kind == "i" and values.min() >= 0:
            column.text = lambda: map(str, values.tolist())
        elif values.dtype.kind == "f" and (mark in "".join(heads[j]) or has_thousands()):
            return None
        is_plain = is_whole.any() and (is_whole | np.isnan(values)).all() and not is_padded()
        return column if is_plain else None

    numeric = {j: as_numbers(j, parsed[j]) for j in plain if parsed[j].dtype.kind in "if"}
    if others := [j for j in plain if not numeric.get(j)]:
        parsed |= read(usecols=others, dtype=object)
    return [numeric.get(j) or Column(name, parsed[j].tolist) for j, name in enumerate(names)]


def _has_padded_numbers(rows: Rows) -> bool:
    """Tell whether any field starts as 007 or +7 does, which is text that a number would lose."""
    data, step = np.frombuffer(rows.data, np.uint8), 1 << 17
    for block in (data[start : start + step + 2] for start in range(0, len(data), step)):
        before, first, second = block[:-2], block[1:-1], block[2:]
        is_padding = ((first == ord("0")) | (first == ord("+"))) & (second - ord("0") < 10)
        if (is_padding & ((before <= ord('"')) | (before == ord(rows.separator)))).any():
            return True
    return bool(re.match(rb"0\d|\+", rows.data))


def _read(rows: Rows, width: int, **options: Any) -> dict[int, Any]:
    options |= {"names": range(width), "nrows": len(rows.lines), "skip_blank_lines": False}
    options |= {"sep": rows.separator, "skipinitialspace": True, "keep_default_na": False}
    # From 3.1 on, pandas always rounds correctly, and warns of this argument.
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such a column is read again
        frame = pd.read_csv(rows.stream(), **options)
    return {j: values.to_numpy() for j, values in frame.items()}
