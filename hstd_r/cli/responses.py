"""Reading the target column as its family needs it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.tables.cells import Column, quote, quote_some
from hstd_r.tables.labels import YES_OR_NO, read_categories
from hstd_r.tables.numbers import is_number
from hstd_r.tables.numeric import present_cells, read_numbers
from hstd_r.tables.table import Table
from hstd_r.tables.values import read_text

_FOR_CLASSES = "To predict classes, add --family binomial or --family multinomial."


def read_amounts(table: Table, column: Column) -> np.ndarray:
    """Return a target that must be numbers."""
    cells = present_cells(table, column)
    if cells and not any(map(is_number, cells)):
        raise table.source.error(
            f"column {quote(column.name)} holds text, such as {quote(cells[0])}. {_FOR_CLASSES}"
        )
    return read_numbers(table, column)


def read_classes(table: Table, column: Column, *, as_written: bool) -> pd.Categorical:
    """Return a target of classes; whole numbers stay numbers, so that 2 comes before 10."""
    classes = read_categories(table, column) if as_written else read_text(table, column)
    labels = list(map(str, classes.categories))
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label, re.ASCII) for label in labels):
        return classes.rename_categories(list(map(int, labels)))
    return classes


def read_events(table: Table, column: Column) -> np.ndarray:
    """Return 1 for an event and 0 for a censored time, from numbers or from yes and no."""
    cells = present_cells(table, column)
    if all(cell.lower() in YES_OR_NO for cell in cells):
        truth = {cell: float(YES_OR_NO[cell.lower()]) for cell in cells}
        return np.array([truth.get(cell, np.nan) for cell in column.cells])
    if any(map(is_number, cells)):
        events = read_numbers(table, column)
        seen = set(events[~np.isnan(events)])
        if seen <= {0, 1}:
            return events
        if seen == {1, 2}:
            table.source.note(
                f"read column {quote(column.name)} as R's Surv does: 1 is censored, 2 an event"
            )
            return events - 1
    raise table.source.error(
        f"column {quote(column.name)} holds {quote_some(cells, 4)}, but --event needs 1 (or true, "
        "or yes) for an event and 0 (or false, or no) for a censored time. Recode it."
    )


def check_family(table: Table, column: Column, values: Any, family: str | None) -> None:
    """Hold the number of classes against the family, which is None if the user named none."""
    distinct = [str(value) for value in pd.unique(np.asarray(values))]
    name = quote(column.name)
    if family == "binomial" and len(distinct) > 2:
        raise table.source.error(
            f"--family binomial needs two classes, but column {name} has {len(distinct):,}: "
            f"{quote_some(distinct, 5)}. Mend the labels, or use --family multinomial."
        )
    if len(distinct) == 2 and family == "multinomial":
        table.source.note(f"column {name} has two classes, so the model is binomial")
    if len(distinct) == 2 and family is None:
        table.source.note(f"column {name} has two values; --family binomial takes them as classes")
