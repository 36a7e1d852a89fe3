"""``hstd-r predict``: a saved model's predictions for a table, as CSV. Needs no R."""

import argparse
import functools
import math
from typing import Any

import hstd_r
from hstd_r.cli.output import print_csv
from hstd_r.cli.reading import DATA_HELP, add_reading_arguments
from hstd_r.messages import once_each

HELP = "print a saved model's predictions for a table"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s MODEL DATA [options]"
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file written by fit --save")
    add("data", metavar="DATA", help=DATA_HELP)
    add("--id", action="append", metavar="COLS", help="columns to copy beside the predictions")
    add("--offset", action="append", metavar="COL", help="the offset (default: as in the fit)")
    add("--exposure", metavar="COL", help="the exposure (default: as in the fit)")
    add("--times", type=_times, metavar="T,T", help="Cox: also the chance of surviving these times")
    add("--strata", metavar="COL", help="with --times, the strata (default: as in the fit)")
    add("--explain", action="store_true", help="also each variable's part of the linear predictor")
    add("--pairs", action="store_true", help="with --explain, a column for each pair of variables")
    add(
        "--background", metavar="FILE", help="with --explain, rows to compare with (default: fit's)"
    )
    add_reading_arguments(parser)


def _times(text: str) -> dict[str, float]:
    try:
        times = {part.strip(): float(part) for part in text.split(",")}
    except ValueError:
        times = {}
    if not times or not all(0 <= time < math.inf for time in times.values()):
        raise argparse.ArgumentTypeError(f"give times such as 1,2.5,5, not {text!r}")
    return times


def load_predictor(path: str) -> Any:
    """Load a model file, and refuse a transformer's."""
    model = hstd_r.load(path)
    if not hasattr(model, "predict"):
        raise ValueError(
            f"{path} holds a {type(model).__name__}, which makes no predictions. "
            "Give a file written by fit --save."
        )
    return model


def run(args: argparse.Namespace) -> int:
    """Print one row of predictions for each row of the table."""
    from hstd_r.cli.attempt import read_or_stop
    from hstd_r.cli.new_rows import read_new_rows
    from hstd_r.estimators.base import fitted_model

    if not args.explain and (args.pairs or args.background):
        flag = "--pairs" if args.pairs else "--background"
        raise ValueError(f"{flag} matters to an explanation only. Add --explain, or leave it out.")
    model = load_predictor(args.model)
    fitted = fitted_model(model)
    read = functools.partial(read_new_rows, fitted)
    new = read_or_stop(args, read)
    background = None
    if args.background:
        background = read_or_stop(args, functools.partial(read, is_background=True)).X
    offset = {name: value for name, value in new.extras.items() if name == "offset"}
    with once_each():
        results = _predict(model, fitted.family.outputs, new.X, offset)
        explained = _explain(model, new, args.pairs, background) if args.explain else {}
    if args.times:
        times = list(args.times.values())
        curves = model.predict_survival(new.X, times, **new.extras).to_numpy()
        results |= {f"survival[{t}]": v for t, v in zip(args.times, curves.T.tolist(), strict=True)}
    results |= explained

    # Not an empty cell: R's read.csv skips a line that has nothing else, and the rows would shift.
    complete = zip(*results.values(), strict=True)
    absent = ("NA",) * len(results)
    rows = (
        [*(column.cells[row] for column in new.copied), *(absent if lacking else next(complete))]
        for row, lacking in enumerate(new.lacking)
    )
    print_csv([*(column.name for column in new.copied), *results], rows)
    return 0


def _explain(model: Any, new: Any, pairs: bool, background: Any) -> dict[str, list[Any]]:
    """Return columns that sum to each output's linear predictor, so any offset is among them."""
    from hstd_r.estimators.base import fitted_model
    from hstd_r.inputs.data import read_offset

    family = fitted_model(model).family
    table = model.explain(new.X, pairs=pairs, background=background)
    cells = table.to_numpy().reshape(len(new.X), family.width, -1)
    offset = read_offset(new.extras.get("offset"), new.X, len(new.X), family)
    names = ["baseline", *(f"contribution[{name}]" for name in table.columns[1:])]
    results: dict[str, list[Any]] = {}
    for k, of in enumerate([""] if family.outputs is None else map("[{}]".format, family.outputs)):
        results |= {name + of: v for name, v in zip(names, cells[:, k].T.tolist(), strict=True)}
        if offset is not None:
            results[f"offset{of}"] = offset.reshape(len(new.X), -1)[:, k].tolist()
    return results


def _predict(model: Any, outputs: Any, X: Any, extras: dict[str, Any]) -> dict[str, list[Any]]:
    predicted = model.predict(X, **extras)
    if predicted.ndim == 2:
        by_output = zip(outputs, predicted.T.tolist(), strict=True)
        return {f"prediction[{name}]": values for name, values in by_output}
    results = {"prediction": predicted.tolist()}
    if hasattr(model, "classes_") and hasattr(model, "predict_proba"):
        by_class = zip(model.classes_, model.predict_proba(X, **extras).T.tolist(), strict=True)
        results |= {f"probability[{label}]": values for label, values in by_class}
    return results
