"""``hstd-r export``: a saved model as code, a workbook or look-up tables. Needs no R."""

import argparse
import io
import sys
from os.path import expanduser
from pathlib import Path
from typing import Any

from hstd_r.cli.output import write_csv
from hstd_r.cli.predict import _times, load_predictor
from hstd_r.cli.terminal import note, printable

HELP = "write a saved model as SQL, Python, R, LaTeX, a workbook or look-up tables"

_ENDINGS = {".sql": "sql", ".py": "python", ".r": "r", ".tex": "latex", ".xlsx": "excel"}
_ENDINGS[".csv"] = "table"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file written by fit --save")
    add(
        "--to",
        type=str.lower,
        choices=list(_ENDINGS.values()),
        help="the language (default: by the ending of --out)",
    )
    add(
        "--out",
        type=expanduser,
        metavar="FILE",
        help="the file to write (default: standard output)",
    )
    add("--points", type=float, metavar="N", help="with --to table: N points for each doubling")
    add("--times", type=_times, metavar="T,T", help="Cox: also the risk of an event by these times")
    add("--table", metavar="NAME", help="with --to sql: a whole query that reads this table")


def run(args: argparse.Namespace) -> int:
    """Print the code, or write it or the workbook to a file."""
    from hstd_r.storage.files import write_atomically

    language = _language(args)
    model = load_predictor(args.model)
    if args.out and Path(args.out).exists() and Path(args.out).samefile(args.model):
        raise ValueError(
            f"--out {args.out} is the model, which would be lost. Choose another name."
        )
    times = args.times and list(args.times.values())
    if language == "excel":
        try:
            model.to_excel(args.out, times=times)
        except ImportError as error:
            raise ValueError(str(error)) from error
        return 0
    if language == "table":
        text = _as_csv(model.tabulate(points=args.points))
    else:
        text = model.to_code(language, times=times, table=args.table)
    if args.out:
        write_atomically(args.out, text)
    else:
        _print(text)
    return 0


def _as_csv(tables: Any) -> str:
    if rounding := tables.attrs.get("rounding"):
        note(f"Rounding the points moves the odds, rate or hazard by at most {rounding - 1:.2%}.")
    text = io.StringIO()
    write_csv(text, list(tables), tables.itertuples(index=False))
    return text.getvalue()


def _language(args: argparse.Namespace) -> str:
    language = args.to or _ENDINGS.get(Path(args.out or "").suffix.lower())
    if language is None:
        raise ValueError(
            f"name a language with --to ({', '.join(_ENDINGS.values())}), or give --out a file "
            f"that ends in one of {', '.join(_ENDINGS)}."
        )
    if language == "excel" and not args.out:
        raise ValueError("a workbook needs a file. Add --out model.xlsx.")
    for flag, only in (("points", "table"), ("table", "sql")):
        if getattr(args, flag) is not None and language != only:
            raise ValueError(f"--{flag} is for --to {only}, not {language}. Leave it out.")
    if args.times and language == "table":
        raise ValueError("look-up tables have no --times. Leave it out, or use --to excel.")
    return language


def _print(code: str) -> None:
    if sys.stdout.isatty():
        code = printable(code)
    elif isinstance(sys.stdout, io.TextIOWrapper):
        # A level in SQL has to arrive as it is, whatever the locale and the system's line ends.
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    sys.stdout.write(code)
