"""Reading the predictors: for a fit as their cells suggest, and after it as the fit read them."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hstd_r.cli.stops import Attempt
from hstd_r.tables.cells import Column, Fix, Stop, quote, quote_some
from hstd_r.tables.labels import read_categories, read_known_levels
from hstd_r.tables.names import NameIndex, nearest, not_found
from hstd_r.tables.numeric import read_numbers
from hstd_r.tables.table import Table
from hstd_r.tables.values import NotAPredictor, read_predictor

# For each predictor's name, its levels, or None for numbers.
Kinds = Mapping[str, Sequence[Any] | None]
Values = dict[Column, Any]


def read_for_fit(
    table: Table,
    columns: list[Column],
    marked: set[Column],
    args: argparse.Namespace,
    attempt: Attempt,
) -> Values:
    """Read the predictors. With ``--guard``, IDs, dates and empty columns are left out."""
    values: Values = {}
    left_out = []
    for column in columns:
        with attempt.going_on(Fix("--exclude", column.name)):
            try:
                values[column] = _read(table, column, column in marked, args)
            except NotAPredictor:
                if not args.guard:
                    raise
                left_out.append(column.name)
    if left_out:
        names = quote_some(left_out, 30)
        table.source.note(f"left out the columns of IDs, of dates or with no values: {names}")
    if not values and not attempt.faults:
        raise table.source.error("no column is left as a predictor. A fit needs at least one.")
    for text in args.reference or () if not attempt.faults else ():
        with attempt.going_on():
            _put_first(table, values, text)
    return values


def _read(table: Table, column: Column, is_marked: bool, args: argparse.Namespace) -> Any:
    if is_marked:
        read = read_categories(table, column)
    else:
        read = read_predictor(table, column, refuse_ids=args.guard and not args.columns)
    if pd.isna(read).all():
        name = quote(column.name)
        raise NotAPredictor(
            f"{table.source.name}: column {name} has no values. Add --exclude {name}."
        )
    return read


def _put_first(table: Table, values: Values, text: str) -> None:
    """Obey ``--reference COL=LEVEL``, in which both the name and the level may hold a "="."""
    splits = [(text[:i], text[i + 1 :]) for i, letter in enumerate(text) if letter == "="]
    if not splits:
        raise Stop(f"--reference needs COL=LEVEL, such as arm=placebo, not {quote(text)}.")
    name, level = next((split for split in splits if table.find_all(split[0])), splits[0])
    column = table.find(name, "--reference")
    if column not in values:
        raise Stop(
            f"--reference names {quote(column.name)}, which is not a predictor. Take it out."
        )
    if not isinstance(values[column], pd.Categorical):
        problem = f"--reference needs levels, but column {quote(column.name)} is read as numbers."
        raise Stop(f"{problem} Add --categorical for it.", Fix("--categorical", column.name))
    levels = list(values[column].categories)
    names = list(map(str, levels))
    if len(found := NameIndex(names).find(level)) != 1:
        fixes = [Fix("--reference", f"{name}={near}", text) for near in nearest(level, names)[:1]]
        raise Stop(f"for --reference {name}, {not_found('level', level, names)}", *fixes)
    values[column] = values[column].reorder_categories([levels.pop(found[0]), *levels])


def find_fitted(table: Table, kinds: Kinds, attempt: Attempt) -> dict[str, Column]:
    """Find a fit's predictors in another table."""
    found: dict[str, Column] = {}
    for name in kinds:
        with attempt.going_on():
            column = table.find(name, "the model")
            if column in found.values():
                raise table.source.error(
                    f"the model has two columns with names like {quote(name)}, and the file has "
                    f"only {quote(column.name)}. Add the other."
                )
            found[name] = column
    return found


def read_as_fitted(
    table: Table, columns: Mapping[str, Column], kinds: Kinds, guard: bool, attempt: Attempt
) -> Values:
    """Read each predictor as the fit did. The guard has a place for levels that it did not see."""
    values: Values = {}
    for name, column in columns.items():
        with attempt.going_on():
            if (levels := kinds[name]) is None:
                values[column] = read_numbers(table, column)
            else:
                values[column] = read_known_levels(table, column, levels, allow_new=guard)
    return values


def frame_of(table: Table, names: Sequence[str], values: Sequence[Any], rows: Any) -> pd.DataFrame:
    """Return the chosen rows of the columns, indexed by line."""
    chosen = (read if rows.all() else read[rows] for read in values)
    index = pd.Index(table.lines[rows], name=table.source.unit)
    return pd.DataFrame(dict(zip(names, chosen, strict=True)), index=index)
