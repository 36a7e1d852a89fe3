"""Reading the response as its family needs it, and the other columns that are not predictors."""

import argparse
import re
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.cli.methods import form_of_target
from hstd_r.tables.cells import Column, Fix, quote, quote_some
from hstd_r.tables.labels import YES_OR_NO, read_categories
from hstd_r.tables.numbers import MISSING_NUMBERS, is_number
from hstd_r.tables.numeric import read_numbers
from hstd_r.tables.table import Table
from hstd_r.tables.values import read_text

_FOR_CLASSES = "To predict classes, add --family binomial or --family multinomial."
_MOST_CLASSES = 20


def has_classes(args: argparse.Namespace) -> bool:
    """Tell whether the target holds classes; with ``--trials`` it counts successes."""
    return form_of_target(args) == "classes"


def read_part(table: Table, column: Column, part: str) -> Any:
    """Return a column as the flag that names it needs it; a target of classes apart."""
    if part in ("strata", "groups"):
        return read_categories(table, column)
    if part == "event":
        return _read_events(table, column)
    cells = [] if column.kind == "numbers" else table.to_parse(column)
    has_stored = column.numbers is not None and np.isfinite(column.numbers).any()
    if part == "target" and cells and not (has_stored or any(map(is_number, cells))):
        family = Fix("--family", "binomial" if len(cells) == 2 else "multinomial")
        raise table.source.error(
            f"column {quote(column.name)} holds text, such as {quote(cells[0])}. {_FOR_CLASSES}",
            None,
            *[family] * (1 < len(cells) <= _MOST_CLASSES),
        )
    if part == "target" and has_stored and column.kind == "levels":
        table.source.note(f"read the codes of column {quote(column.name)}. {_FOR_CLASSES}")
    values = read_numbers(table, column)
    if part in ("exposure", "trials"):
        refuse_rows(table, values <= 0, f"--{part} must be positive in column {quote(column.name)}")
    return values


def refuse_rows(table: Table, wrong: np.ndarray, rule: str) -> None:
    """Stop if any row breaks a rule."""
    if lines := table.lines[wrong].tolist():
        can_skip = len(lines) <= min(200, len(wrong) / 2) and table.source.separator is not None
        raise table.source.error(
            f"{rule}, but is not in {len(lines):,} of {len(wrong):,} rows. Mend or remove them.",
            lines[0],
            *(Fix("--skip", str(line)) for line in lines if can_skip),
        )


def read_classes(table: Table, column: Column, *, as_written: bool) -> pd.Categorical:
    """Return a target of classes; whole numbers stay numbers, so that 2 comes before 10."""
    classes = read_categories(table, column) if as_written else read_text(table, column)
    labels = list(map(str, classes.categories))
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label, re.ASCII) for label in labels):
        return classes.rename_categories(list(map(int, labels)))
    return classes


def _read_events(table: Table, column: Column) -> np.ndarray:
    """Return 1 for an event and 0 for a censored time, from numbers or from yes and no."""
    cells = [c for c in column.counts if c.lower() not in MISSING_NUMBERS]
    cells = [cell for cell in cells if cell not in (table.options.missing or ())]
    if all(cell.lower() in YES_OR_NO for cell in cells):
        truth = {cell: float(YES_OR_NO[cell.lower()]) for cell in cells}
        return np.array([truth.get(cell, np.nan) for cell in column.cells])
    if any(map(is_number, cells)) or (column.levels and column.numbers is not None):
        events = read_numbers(table, column)
        seen = set(events[~np.isnan(events)])
        if column.levels and seen in ({0, 1}, {1, 2}):
            event = quote(column.cells[np.nanargmax(events)])
            table.source.note(f"read {event} in column {quote(column.name)} as the event")
        if seen <= {0, 1}:
            return events
        if seen == {1, 2}:
            table.source.note(
                f"read column {quote(column.name)} as R's Surv does: 1 is censored, 2 an event"
            )
            return events - 1
    raise table.source.error(
        f"column {quote(column.name)} holds {quote_some(cells, 4)}, but --event needs 1 "
        "(or true, or yes) for an event and 0 (or false, or no) for a censored time. Recode it."
    )


def check_family(table: Table, column: Column, values: Any, family: str | None) -> None:
    """Hold the number of classes against the family, which is None if the user named none."""
    distinct, name = pd.unique(np.asarray(values)), quote(column.name)
    if family == "binomial" and len(distinct) > 2:
        raise table.source.error(
            f"--family binomial needs two classes, but column {name} has {len(distinct):,}: "
            f"{quote_some(list(map(str, distinct)), 5)}. Mend the labels, use --family "
            "multinomial or, for counts of successes, add --trials.",
            None,
            *[Fix("--family", "multinomial", "binomial")] * (len(distinct) <= _MOST_CLASSES),
        )
    if len(distinct) == 2 and family == "multinomial":
        table.source.note(f"column {name} has two classes, so the model is binomial")
    if len(distinct) == 2 and family is None:
        table.source.note(f"column {name} has two values; --family binomial takes them as classes")
