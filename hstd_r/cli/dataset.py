"""From a table to the arguments of an estimator's ``fit``."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hstd_r.cli import responses
from hstd_r.cli.methods import CLASS_FAMILIES
from hstd_r.cli.roles import Outcomes, find_outcomes, find_predictors
from hstd_r.tables.cells import Column, quote
from hstd_r.tables.labels import read_categories, read_known_levels
from hstd_r.tables.missing import find_gaps
from hstd_r.tables.numeric import read_numbers
from hstd_r.tables.table import Table
from hstd_r.tables.values import read_predictor

# For each predictor's name, its levels, or None for numbers.
Kinds = Mapping[str, Sequence[Any] | None]


class Dataset(NamedTuple):
    """Rows to fit or tune on, indexed by their lines so that an estimator's errors name those."""

    X: pd.DataFrame
    y: pd.Series | pd.DataFrame
    sample_weight: pd.Series | None
    offset: pd.Series | pd.DataFrame | None


def training_data(table: Table, args: argparse.Namespace) -> Dataset:
    """Read the rows to fit on, telling each predictor's kind from its cells."""
    outcomes = find_outcomes(table, args)
    predictors = find_predictors(table, outcomes, args)
    marked = set(table.find_listed(args.categorical or (), "--categorical"))
    is_classes = args.family in CLASS_FAMILIES
    if idle := marked - {*predictors, *[outcomes.target] * is_classes}:
        raise ValueError(
            f"--categorical names {quote(min(column.name for column in idle))}, which is not a "
            "predictor. Take it out; for a target of classes, use --family."
        )
    if is_classes:
        target = responses.read_classes(
            table, outcomes.target, as_written=outcomes.target in marked
        )
    else:
        target = responses.read_amounts(table, outcomes.target)
    values = {c: (read_categories if c in marked else read_predictor)(table, c) for c in predictors}
    for column, read in values.items():
        if pd.isna(read).all():
            name = quote(column.name)
            raise table.source.error(f"column {name} has no values. Add --exclude {name}.")
    names = [column.name for column in predictors]
    data = _assemble(table, names, values, outcomes, target, args.drop_missing)
    if outcomes.event is None:
        responses.check_family(table, outcomes.target, data.y, args.family)
    return data


def validation_data(table: Table, training: Dataset, args: argparse.Namespace) -> Dataset:
    """Read the rows to tune on, each column as it was read for training."""
    outcomes = find_outcomes(table, args)
    kinds = {name: _levels(column) for name, column in training.X.items()}
    if args.family in CLASS_FAMILIES:
        target = read_known_levels(table, outcomes.target, training.y.unique().tolist())
    else:
        target = responses.read_amounts(table, outcomes.target)
    values = read_as_fitted(table, kinds)
    return _assemble(table, list(kinds), values, outcomes, target, args.drop_missing)


def read_as_fitted(table: Table, kinds: Kinds) -> dict[Column, Any]:
    """Find a fit's predictors in another table, and read each as the fit did."""
    values: dict[Column, Any] = {}
    for name, levels in kinds.items():
        column = table.find(name, "the model")
        if column in values:
            raise table.source.error(
                f"the model has two columns with names like {quote(name)}, and the file has only "
                f"{quote(column.name)}. Add the other."
            )
        if levels is None:
            values[column] = read_numbers(table, column, "The fit had numbers here.")
        else:
            values[column] = read_known_levels(table, column, levels)
    return values


def frame_of(table: Table, names: Sequence[str], values: Sequence[Any], rows: Any) -> pd.DataFrame:
    """Return the chosen rows of the columns, indexed by line."""
    columns = {name: read[rows] for name, read in zip(names, values, strict=True)}
    return pd.DataFrame(columns, index=np.asarray(table.lines)[rows])


def _levels(column: pd.Series) -> list[Any] | None:
    return column.unique().tolist() if column.dtype == "category" else None


def _assemble(
    table: Table,
    names: list[str],
    predictors: dict[Column, Any],
    outcomes: Outcomes,
    target: Any,
    drop_missing: bool,
) -> Dataset:
    others = {outcomes.target: target}
    if outcomes.event:
        others[outcomes.event] = responses.read_events(table, outcomes.event)
    others |= {c: read_numbers(table, c) for c in outcomes.columns if c not in others}
    gaps = find_gaps(table, others | predictors)
    if gaps.rows.all():
        raise table.source.error(
            f"no row is complete. Found {gaps.description} Fill them in, or leave the "
            "emptiest columns out with --exclude."
        )
    if gaps.rows.any() and not drop_missing:
        raise table.source.error(
            f"found {gaps.description} Fill them in, or drop those rows with --drop-missing."
        )
    if gaps.rows.any():
        table.source.note(f"dropped {gaps.description}")

    X = frame_of(table, names, list(predictors.values()), ~gaps.rows)
    series = {
        column: pd.Series(np.asarray(read[~gaps.rows]), X.index, name=column.name).infer_objects()
        for column, read in others.items()
    }
    y = series[outcomes.target]
    if outcomes.event:
        y = pd.DataFrame({"time": y, "event": series[outcomes.event]})
    offsets = [series[column] for column in outcomes.offsets]
    offset = pd.concat(offsets, axis=1) if len(offsets) > 1 else next(iter(offsets), None)
    return Dataset(X, y, series[outcomes.weights] if outcomes.weights else None, offset)
