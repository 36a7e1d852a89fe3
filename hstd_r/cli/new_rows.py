"""From a table to the arguments of a saved model's ``predict``."""

import argparse
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hstd_r.cli.attempt import Attempt
from hstd_r.cli.columns import Values, find_fitted, find_listed, frame_of, read_as_fitted, read_part
from hstd_r.cli.dataset import total_offset
from hstd_r.cli.reading import read_options
from hstd_r.model.fitted import FittedModel
from hstd_r.tables.source import Column
from hstd_r.tables.values import find_gaps


class NewRows(NamedTuple):
    """The rows that can be answered; `lacking` marks the others among all the table's rows."""

    X: pd.DataFrame
    offset: Any
    strata: Any
    lacking: np.ndarray
    copied: list[Column]


def read_new_rows(
    model: FittedModel, args: argparse.Namespace, attempt: Attempt, is_background: bool = False
) -> NewRows:
    """Read the columns that the model uses, as its fit read them.

    The background, which an explanation compares with, has only the predictors.
    """
    # A model that was fitted on an array takes its columns by position, so it needs them all.
    used = model.polynomial.used_variables if model.encoding.named else model.encoding.variables
    kinds = {variable.name: variable.declared or variable.levels for variable in used}
    reading = dict(model.reading)
    guard = bool(model.settings.get("guard"))
    names = {} if is_background else _other_columns(model, args)
    options = read_options(args, kinds, every_row=True)
    if reading.get("missing") is not None:
        options = replace(options, missing=(*reading["missing"], *(args.missing or ())))
    table = attempt.read(args.background if is_background else args.data, options)
    copied = find_listed(table, None if is_background else args.id, "--id", attempt)
    parts = {part: find_listed(table, names[part], f"--{part}", attempt) for part in names}
    columns = find_fitted(table, kinds, attempt)
    numeric = [column for name, column in columns.items() if kinds[name] is None]
    table.use([*numeric, *parts.get("offset", ()), *parts.get("exposure", ())], reading)

    values = read_as_fitted(table, columns, kinds, guard, attempt)
    others = Values()
    for part, listed in parts.items():
        with attempt.going_on():
            others |= {column: read_part(table, column, part) for column in listed}
    attempt.stop_on_errors()
    lacking, found = find_gaps(table, others if guard else values | others)
    if lacking.all():
        raise table.source.error(f"no row is complete. Found {found}")
    if lacking.any():
        outcome = "the background leaves out" if is_background else "the prediction is NA for"
        table.source.note_omission(f"{outcome} {found}")
    read = {
        part: frame_of(table, [c.name for c in listed], [others[c] for c in listed], ~lacking)
        for part, listed in parts.items()
    }
    X = frame_of(table, list(kinds), list(values.values()), ~lacking)
    strata = read["strata"].squeeze(axis=1) if "strata" in read else None
    return NewRows(X, total_offset(read), strata, lacking, copied)


def _other_columns(model: FittedModel, args: argparse.Namespace) -> dict[str, Any]:
    """Return the names of the offset, exposure and strata: those given, or else the fit's."""
    reading = model.reading
    given = {"offset": args.offset, "exposure": args.exposure and [args.exposure]}
    names = {part: listed for part, listed in given.items() if listed}
    if names and not model.has_offset:
        raise ValueError(f"the model was fitted with no offset. Leave --{min(names)} out.")
    if all(part in reading for part in names):
        names = {part: reading[part] for part in given if part in reading} | names
    if model.has_offset and not names:
        raise ValueError(
            "the model was fitted with an offset. Name its column with --offset or --exposure."
        )
    if args.times and model.family.has_intercept:
        raise ValueError("--times is for Cox models. Leave it out.")
    if args.strata is not None and not args.times:
        raise ValueError("--strata matters to survival only. Add --times, or leave it out.")
    if args.times and (strata := [args.strata] if args.strata else reading.get("strata")):
        names["strata"] = strata
    return names
