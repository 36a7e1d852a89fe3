"""``hstd-r export``: a saved model as SQL, Python, R, LaTeX or a workbook. Needs no R."""

import argparse
import io
import sys
from os.path import expanduser
from pathlib import Path

from hstd_r.cli.predict import load_predictor
from hstd_r.cli.terminal import printable

HELP = "write a saved model as SQL, Python, R, LaTeX or a workbook"

_ENDINGS = {".sql": "sql", ".py": "python", ".r": "r", ".tex": "latex", ".xlsx": "excel"}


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


def run(args: argparse.Namespace) -> int:
    """Print the code, or write it or the workbook to a file."""
    from hstd_r.storage.files import write_atomically

    language = _language(args)
    model = load_predictor(args.model)
    if args.out and Path(args.out).exists() and Path(args.out).samefile(args.model):
        raise ValueError(
            f"--out {args.out} is the model, which would be lost. Choose another name."
        )
    if language == "excel":
        try:
            model.to_excel(args.out)
        except ImportError as error:
            raise ValueError(str(error)) from error
    elif args.out:
        write_atomically(args.out, model.to_code(language))
    else:
        _print(model.to_code(language))
    return 0


def _language(args: argparse.Namespace) -> str:
    language = args.to or _ENDINGS.get(Path(args.out or "").suffix.lower())
    if language is None:
        raise ValueError(
            f"name a language with --to ({', '.join(_ENDINGS.values())}), or give --out a file "
            f"that ends in one of {', '.join(_ENDINGS)}."
        )
    if language == "excel" and not args.out:
        raise ValueError("a workbook needs a file. Add --out model.xlsx.")
    return language


def _print(code: str) -> None:
    if sys.stdout.isatty():
        code = printable(code)
    elif isinstance(sys.stdout, io.TextIOWrapper):
        # A level in SQL has to arrive as it is, whatever the locale and the system's line ends.
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    sys.stdout.write(code)
