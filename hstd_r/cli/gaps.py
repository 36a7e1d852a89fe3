"""What a fit does about missing values: stop, drop the rows, or leave them to the guard."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.cli.predictors import Values
from hstd_r.tables.cells import Column, Fix
from hstd_r.tables.missing import find_gaps
from hstd_r.tables.table import Table


def complete_rows(
    table: Table, predictors: Values, others: Values, args: argparse.Namespace
) -> Any:
    """Return which rows to fit on. `others` are the columns that are not predictors."""
    needed = others if args.guard else others | predictors
    gaps, found = find_gaps(table, needed)
    if gaps.all() or (gaps.any() and not args.drop_missing):
        emptiest = [] if args.guard else _emptiest(predictors, others)
        advice = "Fill them in, or drop those rows with --drop-missing."
        if gaps.all():
            advice = "No row is complete. Fill them in, or leave the emptiest columns out."
        if not args.guard and any(pd.isna(read).any() for read in predictors.values()):
            advice += " --guard keeps the rows that lack only predictors."
        fixes = [Fix("--exclude", column.name) for column in emptiest] or [Fix("--drop-missing")]
        if (
            emptiest
            and find_gaps(table, {c: v for c, v in needed.items() if c not in emptiest})[0].any()
        ):
            fixes.append(Fix("--drop-missing"))
        raise table.source.error(f"found {found} {advice}", None, *fixes)
    if gaps.any():
        table.source.note(f"dropped {found}")
    if args.guard and (kept := find_gaps(table, predictors))[0].any():
        table.source.note(f"found {kept[1]} --guard keeps rows that lack only predictors.")
    return ~gaps


def _emptiest(predictors: Values, others: Values) -> list[Column]:
    """Return the columns to leave out so that half the rows with a response are complete."""
    usable = ~np.any([pd.isna(read) for read in others.values()], axis=0)
    complete, kept = usable, set[Column]()
    for column in sorted(predictors, key=lambda column: pd.isna(predictors[column]).sum()):
        left = complete & ~pd.isna(predictors[column])
        if not kept or left.sum() >= usable.sum() / 2:
            complete = left
            kept.add(column)
    return [column for column in predictors if column not in kept]
