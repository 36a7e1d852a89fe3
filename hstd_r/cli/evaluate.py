"""``hstd-r evaluate``: how well a saved model does on a table that has the response. Needs no R."""

import argparse
import functools
import json
from os.path import expanduser

from hstd_r.cli.fit import check_destinations
from hstd_r.cli.output import print_csv, records
from hstd_r.cli.predict import _times, load_predictor
from hstd_r.cli.reading import DATA_HELP, add_reading_arguments
from hstd_r.cli.terminal import note, printable
from hstd_r.messages import once_each

HELP = "judge a saved model on a table that has the response"

_RESPONSE = ("target", "trials", "time", "event", "entry")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.usage = "%(prog)s MODEL DATA [options]"
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file written by fit --save")
    add("data", metavar="DATA", help=DATA_HELP)
    add("--by", metavar="COL", help="actual against expected by this column, or by prediction")
    add("--times", type=_times, metavar="T,T", help="Cox: also judge the risks by these times")
    add("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    add("--format", choices=("table", "csv", "json"), default="table", help="default: table")
    add("--report", type=expanduser, metavar="HTML", help="write a self-contained page with plots")
    about = "These mean what they do for fit, and default to the fit's names; '' is for none."
    add = parser.add_argument_group("columns", about).add_argument
    for part in (*_RESPONSE, "strata", "weights", "offset", "exposure", "groups"):
        add(
            f"--{part}", action="append" if part in ("target", "offset") else "store", metavar="COL"
        )
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Print the measures, or the table of ``--by``, and write any report."""
    from hstd_r.cli.attempt import read_or_stop
    from hstd_r.cli.new_rows import read_new_rows
    from hstd_r.estimators.base import fitted_model
    from hstd_r.reporting.answers import as_text
    from hstd_r.reporting.rows import ShownRows

    check_destinations([args.model, args.data], {"--report": args.report})
    model = load_predictor(args.model)
    fitted = fitted_model(model)
    X, y, extras, lacking, _ = read_or_stop(args, functools.partial(read_new_rows, fitted))
    asked = {"level": args.level, "times": args.times and list(args.times.values())}
    with once_each():
        frame = model.evaluate(X, y, by=args.by, **extras, **asked)
        if args.report:
            from hstd_r.reporting.page import write_report

            asked["groups"] = extras.pop("groups", None)
            data = dict.fromkeys(("sample_weight", "offset", "strata")) | extras
            write_report(fitted, args.report, ShownRows.read(fitted, X, y, asked, **data), args.by)
            note(f"wrote {args.report}")
    rows = records(frame)
    if args.format == "csv":
        print_csv(list(rows[0]), (list(row.values()) for row in rows))
    elif args.format == "json":
        facts = frame.attrs | {"rows_dropped": int(lacking.sum()), "level": args.level}
        print(json.dumps(facts | {"evaluation": rows}, indent=2, default=str))
    else:
        print(printable(as_text(frame)))
    return 0
