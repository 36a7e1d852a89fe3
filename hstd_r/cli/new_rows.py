"""From a table to the arguments of a saved model's ``predict`` or ``evaluate``."""

import argparse
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hstd_r.cli.attempt import Attempt
from hstd_r.cli.columns import find_fitted, find_listed, frame_of, read_as_fitted
from hstd_r.cli.dataset import read_parts, response_and_extras
from hstd_r.cli.reading import read_options
from hstd_r.model.fitted import FittedModel
from hstd_r.tables.source import Column
from hstd_r.tables.values import find_gaps, read_known_levels, read_predictor


class NewRows(NamedTuple):
    """The rows that can be answered; `lacking` marks the others among all the table's rows."""

    X: pd.DataFrame
    y: Any
    extras: dict[str, Any]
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
    is_judged = "target" in args
    names = {} if is_background else _offset_columns(model, args)
    if not is_background:
        names |= _outcome_columns(model, args) if is_judged else _strata_column(model, args)
    options = read_options(args, kinds, every_row=True)
    if reading.get("missing") is not None:
        options = replace(options, missing=(*reading["missing"], *(args.missing or ())))
    table = attempt.read(args.background if is_background else args.data, options)
    copied = find_listed(table, None if is_background or is_judged else args.id, "--id", attempt)
    parts = {part: find_listed(table, names[part], f"--{part}", attempt) for part in names}
    columns = find_fitted(table, kinds, attempt)
    numeric = [column for name, column in columns.items() if kinds[name] is None]
    classes = parts.get("target", []) if model.family.has_classes else []
    labelled = [*classes, *parts.get("strata", ()), *parts.get("groups", ())]
    numeric += [column for listed in parts.values() for column in listed if column not in labelled]
    table.use(numeric, reading)

    values = read_as_fitted(table, columns, kinds, guard, attempt)
    others = read_parts(table, parts, classes, attempt)
    for column in classes:
        others[column] = read_known_levels(table, column, model.family.labels.tolist())  # type: ignore[union-attr]
    attempt.stop_on_errors()
    lacking, found = find_gaps(table, others if guard else values | others)
    if lacking.all():
        raise table.source.error(f"no row is complete. Found {found}")
    if lacking.any():
        outcome = "the background leaves out" if is_background else "the prediction is NA for"
        table.source.note_omission(f"{'left out' if is_judged else outcome} {found}")
    read = {
        part: frame_of(table, [c.name for c in listed], [others[c] for c in listed], ~lacking)
        for part, listed in parts.items()
    }
    X = frame_of(table, list(kinds), list(values.values()), ~lacking)
    if is_judged and args.by not in (None, "prediction", *kinds):
        X[args.by] = read_predictor(table, table.find(args.by, "--by"))[~lacking]
    y, extras = response_and_extras(read) if read else (None, {})
    return NewRows(X, y, extras, lacking, copied)


def _offset_columns(model: FittedModel, args: argparse.Namespace) -> dict[str, Any]:
    """Return the names of the offset and the exposure: those given, or else the fit's."""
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
    return names


def _strata_column(model: FittedModel, args: argparse.Namespace) -> dict[str, Any]:
    if args.strata is not None and not args.times:
        raise ValueError("--strata matters to survival only. Add --times, or leave it out.")
    strata = [args.strata] if args.strata else model.reading.get("strata")
    return {"strata": strata} if args.times and strata else {}


def _outcome_columns(model: FittedModel, args: argparse.Namespace) -> dict[str, Any]:
    """Return the names of the response and what goes with it: those given, or else the fit's."""
    family = model.family
    needed = ["target"] if family.has_intercept else ["time", "event"]
    optional = [] if family.has_intercept else ["entry", "strata"]
    if family.predicts_probabilities and not family.has_classes:
        optional = ["trials"]
    response: list[Any] = [model.response]
    if family.outputs is not None and not family.has_classes:
        response = list(map(str, family.outputs))
    fitted = {"target": response, **model.reading}
    names: dict[str, Any] = {}
    for part in ("target", "time", "event", "entry", "strata", "trials", "weights", "groups"):
        given = getattr(args, part)
        if part not in (*needed, *optional, "weights", "groups"):
            if given is not None:
                raise ValueError(f"--{part} does not apply to this model. Leave it out.")
        elif any(listed := fitted.get(part, []) if given is None else np.ravel(given).tolist()):
            names[part] = listed
        elif part in needed:
            late = "" if family.has_intercept else " If rows enter late, add --entry too."
            raise ValueError(f"the model does not name its {part} column. Add --{part} COL.{late}")
    if model.has_weights and args.weights is None and not names.keys() & {"weights", "trials"}:
        raise ValueError(
            "the model was fitted with weights. Name their column with --weights or --trials, "
            "or give --weights '' for none."
        )
    return names
