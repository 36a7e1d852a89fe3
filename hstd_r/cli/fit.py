"""``hstd-r fit``: from a table file to a fitted model."""

import argparse
from os.path import expanduser
from typing import Any

from hstd_r.cli.destinations import check_destinations
from hstd_r.cli.methods import add_method_arguments, build_estimator, check_combination, in_flags
from hstd_r.cli.output import print_model
from hstd_r.cli.terminal import note
from hstd_r.tables.options import DATA_HELP, ReadOptions, add_reading_arguments

HELP = "fit a model to a table and print its terms"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s DATA --target COL [options]"
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)

    columns = parser.add_argument_group("columns", "COLS is a list such as age,bmi.")
    response = columns.add_mutually_exclusive_group(required=True).add_argument
    response("--target", metavar="COL", help="the column to predict")
    response("--time", metavar="COL", help="Cox: the time to the event or to censoring")
    add = columns.add_argument
    add("--event", metavar="COL", help="Cox: 1 for an event, 0 for censoring")
    add("--columns", action="append", metavar="COLS", help="the predictors (default: all others)")
    add("--exclude", action="append", metavar="COLS", help="columns to leave out")
    add("--categorical", action="append", metavar="COLS", help="columns of category codes")
    add("--weights", metavar="COL", help="the weight of each row")
    add("--offset", action="append", metavar="COL", help="added to the linear predictor")
    add("--drop-missing", action="store_true", help="drop incomplete rows, and count them")

    add_method_arguments(parser)

    add = parser.add_argument_group("results").add_argument
    add("--format", choices=("table", "csv", "json"), default="table", help="default: table")
    add("--save", type=expanduser, metavar="MODEL", help="write the model, for predict")
    add("--report", type=expanduser, metavar="HTML", help="write a self-contained page with plots")
    add("--export-r", type=expanduser, metavar="DIR", help="write an R script that redoes the fit")

    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Fit, write the files that were asked for, and print the model."""
    from hstd_r.estimators.base import fitted_model

    check_combination(args)
    check_destinations(args)
    X, y, extras, keep, rows_read = _read(args)
    model = build_estimator(args, keep)
    try:
        model.fit(X, y, **extras)
    except ValueError as error:
        raise ValueError(in_flags(str(error))) from error

    facts = {
        "method": args.method,
        "family": fitted_model(model).family.name,
        "rows": len(X),
        "rows_dropped": rows_read - len(X),
    }
    # Files come first, in case the pipe closes; a file that fails does not cost the result.
    try:
        for path, write in (
            (args.save, model.save),
            (args.report, model.report),
            (args.export_r, lambda path: model.export_r(X, y, path, **extras)),
        ):
            if path is not None:
                write(path)
                note(f"wrote {path}")
    finally:
        print_model(fitted_model(model), args.format, facts)
    return 0


def _read(args: argparse.Namespace) -> tuple[Any, Any, dict[str, Any], list[str], int]:
    """Return X, y, fit's other arguments and the kept terms; the file's text is then let go."""
    from hstd_r.cli.dataset import training_data, validation_data
    from hstd_r.cli.roles import spell_terms
    from hstd_r.tables.reader import read_table

    options = ReadOptions.from_arguments(args)
    wanted = [args.target if args.time is None else args.time]
    table = read_table(args.data, options, wanted)
    data = training_data(table, args)
    extras = {"sample_weight": data.sample_weight, "offset": data.offset}
    if args.validation is not None:
        held_out = validation_data(read_table(args.validation, options, wanted), data, args)
        extras["validation"] = tuple(held_out)
    given = {name: value for name, value in extras.items() if value is not None}
    return data.X, data.y, given, spell_terms(table, args.keep or []), len(table.lines)
