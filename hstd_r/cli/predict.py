"""``hstd-r predict``: a saved model's predictions for a table, as CSV. Needs no R."""

import argparse
from typing import Any

import hstd_r
from hstd_r.cli.output import print_csv
from hstd_r.tables.options import DATA_HELP, ReadOptions, add_reading_arguments

HELP = "print a saved model's predictions for a table"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s MODEL DATA [options]"
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file written by fit --save")
    add("data", metavar="DATA", help=DATA_HELP)
    add("--id", action="append", metavar="COLS", help="columns to copy beside the predictions")
    add("--offset", action="append", metavar="COL", help="the offset, if the fit had one")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Print one row of predictions for each row of the table."""
    from hstd_r.cli.dataset import frame_of, read_as_fitted
    from hstd_r.estimators.base import fitted_model
    from hstd_r.tables.missing import find_gaps
    from hstd_r.tables.numeric import read_numbers
    from hstd_r.tables.reader import read_table

    model = hstd_r.load(args.model)
    if not hasattr(model, "predict"):
        raise ValueError(
            f"{args.model} holds a {type(model).__name__}, which makes no predictions. "
            "Give a file written by fit --save."
        )
    if fitted_model(model).has_offset and not args.offset:
        raise ValueError("the model was fitted with an offset. Name its column with --offset.")
    if args.offset and not fitted_model(model).has_offset:
        raise ValueError("the model was fitted with no offset. Leave --offset out.")
    kinds = {variable.name: variable.levels for variable in fitted_model(model).encoding.variables}
    table = read_table(args.data, ReadOptions.from_arguments(args), list(kinds))
    copied = table.find_listed(args.id or (), "--id")
    values = read_as_fitted(table, kinds)
    offsets = {c: read_numbers(table, c) for c in table.find_listed(args.offset or (), "--offset")}

    gaps = find_gaps(table, values | offsets)
    if gaps.rows.all():
        raise table.source.error(f"no row is complete. Found {gaps.description}")
    if gaps.rows.any():
        table.source.note(f"the prediction is NA for {gaps.description}")
    X = frame_of(table, list(kinds), list(values.values()), ~gaps.rows)
    offset = frame_of(table, [c.name for c in offsets], list(offsets.values()), ~gaps.rows)
    results = _predict(model, X, {"offset": offset} if offsets else {})

    # Not an empty cell: R's read.csv skips a line that has nothing else, and the rows would shift.
    complete, absent = zip(*results.values(), strict=True), ("NA",) * len(results)
    rows = (
        [*(column.cells[row] for column in copied), *(absent if lacking else next(complete))]
        for row, lacking in enumerate(gaps.rows)
    )
    print_csv([*(column.name for column in copied), *results], rows)
    return 0


def _predict(model: Any, X: Any, extras: dict[str, Any]) -> dict[str, list[Any]]:
    results = {"prediction": model.predict(X, **extras).tolist()}
    if hasattr(model, "classes_") and hasattr(model, "predict_proba"):
        by_class = zip(model.classes_, model.predict_proba(X, **extras).T.tolist(), strict=True)
        results |= {f"probability[{label}]": values for label, values in by_class}
    return results
