"""Finding the rows that lack a value, and telling the user which cells were taken as missing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.tables.cells import Column, quote, quote_some
from hstd_r.tables.table import Table


def find_gaps(table: Table, values: Mapping[Column, Any]) -> tuple[np.ndarray, str]:
    """Return the rows in which any of the columns is missing, and a description of them."""
    gaps = {column: gap for column, read in values.items() if (gap := pd.isna(read)).any()}
    rows = np.any([np.zeros(len(table.lines), bool), *gaps.values()], axis=0)
    details, advice = [], ""
    for column, gap in list(gaps.items())[:5]:
        at = np.flatnonzero(gap)
        cells = column.peek(at[:1000]) if column.peek else (column.cells[i] for i in at)
        spellings = list(filter(None, dict.fromkeys(cells)))
        written = f", written {quote_some(spellings, 3)}" if spellings else ""
        first = f"{table.source.unit} {table.lines[gap.argmax()]}"
        details.append(f"{gap.sum():,} in {quote(column.name)} (first in {first}{written})")
        if (
            spellings
            and isinstance(values[column], pd.Categorical)
            and table.options.missing is None
        ):
            advice = " If such a word is a real label, keep it with --missing=''."
    details += [f"more in {len(gaps) - 5:,} other column(s)"] * (len(gaps) > 5)
    counted = f"{rows.sum():,} of {len(rows):,} rows with missing or infinite values"
    return rows, f"{counted}: {'; '.join(details)}.{advice}"
