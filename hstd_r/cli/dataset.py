"""From a table to the arguments of an estimator's ``fit``, with its rule for missing values."""

import argparse
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hstd_r.cli.attempt import Attempt
from hstd_r.cli.columns import (
    Parts,
    Values,
    check_family,
    find_fitted,
    find_listed,
    find_parts,
    find_predictors,
    frame_of,
    has_classes,
    read_as_fitted,
    read_classes,
    read_for_fit,
    read_part,
    refuse_rows,
)
from hstd_r.tables.source import Column, Fix, TableError, quote
from hstd_r.tables.table import Table
from hstd_r.tables.values import find_gaps, read_known_levels


class Dataset(NamedTuple):
    """Rows to fit or tune on, indexed by their lines so that an estimator's errors name those.

    `extras` are the other arguments of ``fit``, and `reading` is how the table was written.
    `own_offset` is the offset without any exposure.
    """

    X: pd.DataFrame
    y: pd.Series | pd.DataFrame
    extras: dict[str, Any]
    reading: dict[str, Any]
    own_offset: Any


def training_data(table: Table, args: argparse.Namespace, attempt: Attempt) -> Dataset:
    """Read the rows to fit on, telling each predictor's kind from its cells."""
    parts = find_parts(table, args, attempt)
    marked = set(find_listed(table, args.categorical, "--categorical", attempt))
    predictors = find_predictors(table, parts, args, attempt)
    classes = parts["target"] if has_classes(args) else []
    labelled = {*classes, *parts.get("strata", ()), *parts.get("groups", ())}
    excluded = {c for name in table.split_names(args.exclude or ()) for c in table.find_all(name)}
    if idle := marked - {*predictors, *labelled, *excluded}:
        raise TableError(
            f"--categorical names {quote(min(column.name for column in idle))}, which is not a "
            "predictor. Take it out; for a target of classes, use --family."
        )
    used = [*predictors, *(column for columns in parts.values() for column in columns)]
    table.use([column for column in used if column not in marked and column not in labelled], {})
    others = read_parts(table, parts, classes, attempt)
    for column in classes:
        with attempt.going_on():
            others[column] = read_classes(table, column, as_written=column in marked)
    values = read_for_fit(table, predictors, marked, args, attempt)
    data = _assemble(table, [c.name for c in values], values, parts, others, args, attempt)
    if data.y.ndim == 1 and "trials" not in parts:
        check_family(table, parts["target"][0], data.y, args.family)
    return data


def validation_data(
    table: Table, training: Dataset, args: argparse.Namespace, attempt: Attempt
) -> Dataset:
    """Read the rows to tune on, each column as it was read for training."""
    kinds = {
        name: list(column.cat.categories) if column.dtype == "category" else None
        for name, column in training.X.items()
    }
    parts = find_parts(table, args, attempt)
    columns = find_fitted(table, kinds, attempt)
    attempt.stop_on_errors()
    classes = parts["target"] if has_classes(args) else []
    numeric = [column for name, column in columns.items() if kinds[name] is None]
    table.use(numeric + [c for c in parts.get("target", ()) if not classes], training.reading)
    others = read_parts(table, parts, classes, attempt)
    for column in classes:
        with attempt.going_on():
            others[column] = read_known_levels(table, column, training.y.unique().tolist())
    values = read_as_fitted(table, columns, kinds, args.guard, attempt)
    return _assemble(table, list(kinds), values, parts, others, args, attempt)


def _total_offset(parts: dict[str, pd.DataFrame]) -> Any:
    """Return the offset plus the logarithm of the exposure, or None if there is neither."""
    offset = parts["offset"].squeeze(axis=1) if "offset" in parts else None
    if "exposure" not in parts:
        return offset
    logarithm = np.log(parts["exposure"].squeeze(axis=1))
    return logarithm if offset is None else offset.add(logarithm, axis=0)


def read_parts(table: Table, parts: Parts, classes: list[Any], attempt: Attempt) -> Values:
    """Read the columns that are not predictors, but for any target of `classes`."""
    values: Values = {}
    for part, columns in parts.items():
        for column in (column for column in columns if column not in (*classes, *values)):
            with attempt.going_on():
                values[column] = read_part(table, column, part)
    if "trials" in parts and not attempt.errors:
        successes = values[parts["target"][0]]
        trials = values[parts["trials"][0]]
        with attempt.going_on():
            rule = "with --trials, the target must be from 0 to the number of trials"
            refuse_rows(table, (successes < 0) | (successes > trials), rule)
    return values


def _assemble(
    table: Table,
    names: list[str],
    predictors: Values,
    parts: Parts,
    others: Values,
    args: argparse.Namespace,
    attempt: Attempt,
) -> Dataset:
    # A flag may leave a column out, so the gaps are counted after it, or now if there is no flag.
    if all(error.fixes for error in attempt.errors):
        attempt.stop_on_errors()
    rows = complete_rows(table, predictors, others, args)
    attempt.stop_on_errors()
    X = frame_of(table, names, list(predictors.values()), rows)
    read = {
        part: pd.DataFrame({c.name: np.asarray(others[c][rows]) for c in columns}, X.index)
        for part, columns in parts.items()
    }
    reading: dict[str, Any] = {
        "separator": table.source.separator,
        "decimal": table.marks,
        "missing": None if table.options.missing is None else list(table.options.missing),
        **{part: list(frame) for part, frame in read.items()},
    }
    own_offset = read["offset"].squeeze(axis=1) if "offset" in read else 0
    return Dataset(X, *response_and_extras(read), reading, own_offset)


def response_and_extras(read: dict[str, pd.DataFrame]) -> tuple[Any, dict[str, Any]]:
    """Return any y, and the other arguments of ``fit``, from the columns of each part."""
    one = {part: frame.infer_objects().squeeze(axis=1) for part, frame in read.items()}
    y: Any = one.get("target", one.get("time"))
    weights = one.get("weights")
    if "event" in one:
        times = {"start": one["entry"], "stop": y} if "entry" in one else {"time": y}
        y = pd.DataFrame(times | {"event": one["event"]})
    if "trials" in one:
        y = (y / one["trials"]).rename(y.name)
        weights = one["trials"] if weights is None else weights * one["trials"]
    extras = {"sample_weight": weights, "offset": _total_offset(read)}
    extras |= {part: one.get(part) for part in ("strata", "groups")}
    return y, {key: value for key, value in extras.items() if value is not None}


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
        rest = {column: read for column, read in needed.items() if column not in emptiest}
        if emptiest and find_gaps(table, rest)[0].any():
            fixes.append(Fix("--drop-missing"))
        raise table.source.error(f"found {found} {advice}", None, *fixes)
    if gaps.any():
        table.source.note_omission(f"dropped {found}")
    if args.guard and (kept := find_gaps(table, predictors))[0].any():
        table.source.note_omission(f"found {kept[1]} --guard keeps rows that lack only predictors.")
    return ~gaps


def _emptiest(predictors: Values, others: Values) -> list[Column]:
    """Return the columns to leave out so that half the rows with a response are complete."""
    usable = ~np.any([pd.isna(read) for read in others.values()], axis=0)
    complete = usable
    kept = set[Column]()
    for column in sorted(predictors, key=lambda column: pd.isna(predictors[column]).sum()):
        left = complete & ~pd.isna(predictors[column])
        if not kept or left.sum() >= usable.sum() / 2:
            complete = left
            kept.add(column)
    return [column for column in predictors if column not in kept]
