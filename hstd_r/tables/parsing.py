"""From rows of text to columns. pandas parses the numbers that leave no room for a misreading."""

import csv
import functools
import io
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.tables.cells import JOINT, Column
from hstd_r.tables.numbers import CHOICES, IN_DOUBT, MARKS

_PLAIN = re.compile(r" *(?:[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|NA|) *")
# From 3.1 on, pandas always rounds correctly, and warns of this argument.
_IS_OLD = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _IS_OLD else {}


def parse_columns(names: list[str], rows: list[str], mark: str | None) -> list[Column]:
    """Return the columns of rows that all have a cell for each name. Uses up `rows`."""
    heads = list(zip(*(row.split(JOINT) for row in rows[:50]), strict=True))
    plain = [j for j, cells in enumerate(heads) if all(map(_PLAIN.fullmatch, cells))]
    mark = mark or max(MARKS, key="".join(cell for j in plain for cell in heads[j]).count)
    buffer = io.BytesIO()
    buffer.writelines(f"{JOINT}{row}\n".encode() for row in rows)
    read = functools.partial(_read, buffer.getvalue())
    # The text of whole numbers can be made from them, unless some are written as 007 or +7.
    is_padded = functools.cache(lambda: re.search(rb"\x1f *(0\d|\+|-0\d)", buffer.getvalue()))

    columns = {}
    for j, values in read(plain, decimal=mark, na_values=["", "NA"]).items():
        marked = [cell.strip() for cell in heads[j] if mark in cell and not CHOICES.fullmatch(cell)]
        if values.dtype.kind == "i" and not is_padded():
            text = functools.partial(map, str, values)
            columns[j] = Column(names[j], text, "numbers", values)
        elif values.dtype.kind == "f" and marked:
            doubt = marked[0] if all(map(IN_DOUBT.fullmatch, marked)) else None
            whole = np.flatnonzero(values == values.round()) if doubt else ()
            if all(mark in rows[i].split(JOINT)[j] for i in whole):
                text = functools.partial(lambda j: read([j], dtype=object)[j], j)  # type: ignore[assignment]
                columns[j] = Column(names[j], text, "numbers", values, mark=mark, doubt=doubt)
    rows.clear()
    for j, cells in read(set(range(len(names))) - set(columns), dtype=object).items():
        columns[j] = Column(names[j], cells.tolist)
    return [columns[j] for j in range(len(names))]


def _read(body: bytes, positions: Iterable[int], **options: Any) -> dict[int, Any]:
    if not positions:
        return {}
    # Each row starts with an empty field, so that pandas takes none for a blank line.
    layout = {"sep": JOINT, "header": None, "usecols": [j + 1 for j in positions]}
    as_written = {"quoting": csv.QUOTE_NONE, "keep_default_na": False, **_EXACT}
    # A column of mixed types is read again, as text.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = pd.read_csv(io.BytesIO(body), **layout, **as_written, **options)
    return {j - 1: values.to_numpy() for j, values in frame.items()}
