"""Finding the rows that lack a value, and telling the user which cells were taken as missing."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hstd_r.tables.cells import Column, quote, quote_some
from hstd_r.tables.table import Table

_COLUMNS_SHOWN = 5


class Gaps(NamedTuple):
    """Which rows lack a value, and a description of them for a message."""

    rows: np.ndarray
    description: str


def find_gaps(table: Table, values: Mapping[Column, Any]) -> Gaps:
    """Return the rows in which any of the columns, as read into `values`, is missing."""
    rows = np.zeros(len(table.lines), dtype=bool)
    details, has_words = [], False
    for column, read in values.items():
        missing = np.asarray(pd.isna(read))
        if not missing.any():
            continue
        rows |= missing
        positions = np.flatnonzero(missing).tolist()
        spellings = [cell for cell in dict.fromkeys(column.cells[i] for i in positions) if cell]
        has_words |= bool(spellings) and isinstance(read, pd.Categorical)
        written = f", written {quote_some(spellings, 3)}" if spellings else ""
        first = f"{table.source.unit} {table.lines[positions[0]]}"
        details.append(f"{len(positions):,} in {quote(column.name)} (first in {first}{written})")
    if len(details) > _COLUMNS_SHOWN:
        details[_COLUMNS_SHOWN:] = [f"more in {len(details) - _COLUMNS_SHOWN:,} other columns"]
    description = (
        f"{rows.sum():,} of {len(rows):,} rows with missing or infinite values: "
        f"{'; '.join(details)}."
    )
    if has_words and table.options.missing is None:
        description += " If such a word is a real label, keep it with --missing=''."
    return Gaps(rows, description)
