"""``hstd-r fit``: from a table file to a fitted model, the answers to questions, and files."""

import argparse
import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable, Iterator
from os.path import expanduser
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hstd_r
from hstd_r.cli.flags import add_method_arguments, build_estimator, check_combination
from hstd_r.cli.output import print_model
from hstd_r.cli.reading import DATA_HELP, add_reading_arguments, read_options
from hstd_r.cli.terminal import note
from hstd_r.tables.files import STANDARD_INPUT
from hstd_r.tables.source import Fix

if TYPE_CHECKING:
    from hstd_r.cli.dataset import Dataset

HELP = "fit a model to a table and print its terms"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s DATA --target COL [options]"
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)

    columns = parser.add_argument_group("columns", "COLS is a list such as age,bmi.")
    response = columns.add_mutually_exclusive_group(required=True).add_argument
    response("--target", action="append", metavar="COL", help="the column to predict")
    response("--time", metavar="COL", help="Cox: the time to the event or to censoring")
    add = columns.add_argument
    add("--event", metavar="COL", help="Cox: 1 for an event, 0 for censoring")
    add("--entry", metavar="COL", help="Cox: the start of a (start, stop] row")
    add("--strata", metavar="COL", help="Cox: groups that have baseline hazards of their own")
    add(
        "--trials", metavar="COL", help="binomial: the trials, of which the target counts successes"
    )
    add("--columns", action="append", metavar="COLS", help="the predictors (default: all others)")
    add("--exclude", action="append", metavar="COLS", help="columns to leave out")
    add("--categorical", action="append", metavar="COLS", help="columns of category codes")
    add("--reference", action="append", metavar="COL=VALUE", help="its value in the base case")
    add("--levels", action="append", metavar="COL=A,B", help="the order of a factor's levels")
    add("--weights", metavar="COL", help="the weight of each row")
    add("--offset", action="append", metavar="COL", help="added to the linear predictor")
    add("--exposure", metavar="COL", help="with a log link, its log is the offset")
    add("--groups", metavar="COL", help="rows that stay together in a fold")
    add("--drop-missing", action="store_true", help="drop incomplete rows, and count them")

    add_method_arguments(parser)

    add = parser.add_argument_group("questions").add_argument
    add("--assess", action="store_true", help="does it predict better than main effects alone?")
    add("--significance", action="store_true", help="p-values that allow for the selection")
    add("--effects", action="store_true", help="each predictor's average effect")
    add("--per-exposure", action="store_true", help="the effects per unit of --exposure")
    add("--by", action="append", metavar="COL", help="the effects within this predictor's groups")

    add = parser.add_argument_group("results").add_argument
    add("--format", choices=("table", "csv", "json"), default="table", help="default: table")
    add("--save", type=expanduser, metavar="MODEL", help="write the model, for predict")
    add("--report", type=expanduser, metavar="HTML", help="write a self-contained page with plots")
    add("--export-r", type=expanduser, metavar="DIR", help="write an R script that redoes the fit")

    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Fit, write the files that were asked for, and print the model."""
    from hstd_r.cli.attempt import read_or_stop

    check_combination(args)
    outputs = {"--save": args.save, "--report": args.report, "--export-r": args.export_r}
    check_destinations([path for path in (args.data, args.validation) if path is not None], outputs)
    data, named, rows_read = read_or_stop(args, _read)
    X, y, extras, reading, _ = data
    # Only now, so that a table is refused without the wait for scikit-learn.
    from sklearn.utils.validation import has_fit_parameter

    from hstd_r.estimators.base import fitted_model
    from hstd_r.inference.significance import require_testable
    from hstd_r.storage.model_file import write_model

    model = build_estimator(args, named)
    given = {k: v for k, v in extras.items() if k != "groups" or has_fit_parameter(model, k)}
    if given.keys() != extras.keys() and not (args.assess or args.significance):
        raise ValueError(f"--groups does not apply to --method {args.method}. Leave it out.")
    by = _subgroup_column(named["by"], X)
    if args.significance:
        require_testable(model, X, y, "--significance")
    model.fit(X, y, **given)

    fitted = dataclasses.replace(fitted_model(model), reading=reading)
    facts = {
        "method": args.method,
        "family": fitted.family.name,
        "rows": len(X),
        "rows_dropped": rows_read - len(X),
    }
    # Files come first, in case the pipe closes; a file that fails does not cost the result.
    rows = {name: extras.get(name) for name in ("sample_weight", "offset", "strata")}
    answers: dict[str, Any] = {}
    try:
        _write(args.save, lambda path: write_model(fitted, path))
        answers.update(_ask(args, model, data, rows, by))
        _write(args.report, lambda path: model.report(path, X, y, **rows, **answers))
        _write(args.export_r, lambda path: model.export_r(X, y, path, **given))
    finally:
        print_model(fitted, args.format, facts, answers)
    return 0


def _write(path: str | None, write: Callable[[str], object]) -> None:
    if path is not None:
        write(path)
        note(f"wrote {path}")


def _read(args: argparse.Namespace, attempt: Any) -> tuple[Any, dict[str, Any], int]:
    """Return the data, the names in flags and the count of rows; the file's text is let go."""
    from hstd_r.cli.columns import spell_terms, split_named
    from hstd_r.cli.dataset import training_data, validation_data

    check_combination(args)
    options = read_options(args, (args.target or [args.time])[-1:])
    table = attempt.read(args.data, options)
    data = training_data(table, args, attempt)
    units = data.extras["groups"].nunique() if "groups" in data.extras else len(data.X)
    folds = {"lasso": 10, "shim": 5}.get(args.method, 0)
    if not (args.validation or args.folds or getattr(args, "lambda")) and 3 <= units < folds:
        problem = (
            f"{folds} folds need as many rows or groups, and there are {units}. Lower --folds."
        )
        raise table.source.error(problem, None, Fix("--folds", str(units)))
    if args.validation is not None:
        with attempt.going_on():
            held = validation_data(attempt.read(args.validation, options), data, args, attempt)
            rest = map(held.extras.get, ("sample_weight", "offset", "strata"))
            data.extras["validation"] = held.X, held.y, *rest
        for error in attempt.errors:  # these would take lines out of the training table too
            error.fixes = tuple(f for f in error.fixes if f.flag not in ("--skip", "--header"))
    named: dict[str, Any] = {
        flag: spell_terms(table, getattr(args, flag) or [])
        for flag in ("keep", "interactions", "squares", "by", "forbid")
    }
    named["penalty_factor"] = spell_terms(table, [name for name, _ in args.penalty_factor or ()])
    shapes = (split_named(table, "--shape", text) for text in args.shape or ())
    named["shapes"] = {column.name: shape for column, _, shape in shapes}
    given = (split_named(table, "--reference", text) for text in args.reference or ())
    named["reference"] = {
        column.name: cells.cat.categories[0] if cells.dtype == "category" else float(value)
        for column, _, value in given
        for cells in [data.X[column.name]]
    }
    return data, named, len(table.lines)


def _subgroup_column(names: list[str], X: Any) -> str | None:
    """Return the predictor that ``--by`` names, before a fit that may take long."""
    if len(names) > 1 or (names and names[0] not in X):
        raise ValueError(f"--by takes one of the predictors, not {', '.join(names)}.")
    return names[0] if names else None


def _ask(
    args: argparse.Namespace, model: Any, data: "Dataset", rows: dict, by: str | None
) -> Iterator[tuple[str, Any]]:
    """Yield each table that was asked for, under the name that ``report`` has for it."""
    X, y = data.X, data.y
    refits = {
        "groups": data.extras.get("groups"),
        "n_jobs": args.jobs,
        "random_state": args.seed or 0,
        **rows,
    }
    if args.per_exposure:
        effects = model.effects(X, by=by, **rows | {"offset": data.own_offset})
        effects.attrs["per_exposure"] = True
        yield "effects", effects
    elif args.effects or by:
        yield "effects", model.effects(X, by=by, **rows)
    if args.assess:
        yield "assessment", hstd_r.assess(model, X, y, **refits)
    if args.significance:
        yield "significance", hstd_r.significance(model, X, y, **refits)


def check_destinations(inputs: list[str], outputs: dict[str, str | None]) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    if inputs.count(STANDARD_INPUT) > 1:
        raise ValueError("standard input can hold one table only. Give --validation a file.")
    taken: dict[str, str] = {}
    for flag, text in outputs.items():
        if text is None:
            continue
        if text in ("", STANDARD_INPUT):
            raise ValueError(f"{flag} needs a path to write to, not {text!r}.")
        path = Path(os.path.realpath(text))
        if (other := taken.setdefault(os.path.normcase(path), flag)) != flag:
            raise ValueError(f"{other} and {flag} both name {text}. Give each its own path.")
        if problem := (_folder_problem if flag == "--export-r" else _file_problem)(text, inputs):
            raise ValueError(f"{flag} {text}: {problem}")


def _file_problem(text: str, inputs: list[str]) -> str | None:
    path = Path(text)
    if path.is_dir() or text.endswith(("/", os.sep)):
        return "this is a folder. Name a file in it."
    if _is_input(path, inputs):
        return "this is an input file, which would be lost. Choose another name."
    if not path.parent.is_dir():
        return f"there is no folder {path.parent}. Create it first."
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        return "there is no permission to write here. Choose another place."
    return None


def _folder_problem(text: str, inputs: list[str]) -> str | None:
    path = Path(text).absolute()
    existing = next(place for place in (path, *path.parents) if place.exists())
    if not existing.is_dir():
        return f"{existing} is a file. Name a folder."
    if not os.access(existing, os.W_OK):
        return "there is no permission to write here. Choose another place."
    if existing == path and any(_is_input(entry, inputs) for entry in path.iterdir()):
        return "this folder holds an input file, which could be overwritten. Name a new folder."
    return None


def _is_input(path: Path, inputs: list[str]) -> bool:
    """Compare files, not names, so that links and a redirected standard input count too."""
    for name in inputs:
        with contextlib.suppress(OSError, AttributeError):
            read = os.fstat(sys.stdin.fileno()) if name == STANDARD_INPUT else os.stat(name)
            if os.path.samestat(read, path.stat()):
                return True
    return False
