"""``hstd-r fit``: from a table file to a fitted model."""

import argparse
import dataclasses
from collections.abc import Callable
from os.path import expanduser
from typing import Any

from hstd_r.cli import questions
from hstd_r.cli.destinations import check_destinations
from hstd_r.cli.methods import build_estimator, check_combination, in_flags
from hstd_r.cli.model_flags import add_method_arguments
from hstd_r.cli.output import print_model
from hstd_r.cli.reading import DATA_HELP, add_reading_arguments, read_options
from hstd_r.cli.terminal import note
from hstd_r.tables.cells import Fix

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
    add(
        "--reference",
        action="append",
        metavar="COL=LEVEL",
        help="a factor's base (not with --guard)",
    )
    add("--weights", metavar="COL", help="the weight of each row")
    add("--offset", action="append", metavar="COL", help="added to the linear predictor")
    add("--exposure", metavar="COL", help="with a log link, its log is the offset")
    add("--groups", metavar="COL", help="rows that stay together in a fold")
    add("--drop-missing", action="store_true", help="drop incomplete rows, and count them")

    add_method_arguments(parser)

    questions.add_arguments(parser)

    add = parser.add_argument_group("results").add_argument
    add("--format", choices=("table", "csv", "json"), default="table", help="default: table")
    add("--save", type=expanduser, metavar="MODEL", help="write the model, for predict")
    add("--report", type=expanduser, metavar="HTML", help="write a self-contained page with plots")
    add("--export-r", type=expanduser, metavar="DIR", help="write an R script that redoes the fit")

    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Fit, write the files that were asked for, and print the model."""
    from hstd_r.cli.stops import read_or_stop

    check_combination(args)
    check_destinations(args)
    (X, y, extras, reading), named, rows_read = read_or_stop(args, _read)
    # Only now, so that a table is refused without the wait for scikit-learn.
    from sklearn.utils.validation import has_fit_parameter

    from hstd_r.estimators.base import fitted_model
    from hstd_r.storage.model_file import write_model

    model = build_estimator(args, named)
    given = {k: v for k, v in extras.items() if k != "groups" or has_fit_parameter(model, k)}
    if given.keys() != extras.keys() and not (args.assess or args.significance):
        raise ValueError(f"--groups does not apply to --method {args.method}. Leave it out.")
    by = questions.subgroups(named["by"], X)
    try:
        model.fit(X, y, **given)
    except ValueError as error:
        raise ValueError(in_flags(str(error))) from error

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
        answers.update(questions.ask(args, model, X, y, rows, extras.get("groups"), by))
        _write(args.report, lambda path: model.report(path, X, y, **rows, **answers))
        _write(args.export_r, lambda path: model.export_r(X, y, path, **given))
    finally:
        print_model(fitted, args.format, facts, answers)
    return 0


def _write(path: str | None, write: Callable[[str], object]) -> None:
    if path is not None:
        write(path)
        note(f"wrote {path}")


def _read(args: argparse.Namespace, attempt: Any) -> tuple[Any, dict[str, list[str]], int]:
    """Return the data, the names in flags and the count of rows; the file's text is let go."""
    from hstd_r.cli.dataset import training_data, validation_data
    from hstd_r.cli.roles import spell_terms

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
        for fault in attempt.faults:  # these would take lines out of the training table too
            fault.fixes = tuple(f for f in fault.fixes if f.flag not in ("--skip", "--header"))
    named = {
        flag: spell_terms(table, getattr(args, flag) or [])
        for flag in ("keep", "interactions", "squares", "by")
    }
    named["penalty_factor"] = spell_terms(table, [name for name, _ in args.penalty_factor or ()])
    return data, named, len(table.lines)
