"""The flags that settle how a file is read. Light enough for ``--help``."""

import argparse
import re
from collections.abc import Iterable

from hstd_r.tables.source import ReadOptions

DATA_HELP = "a CSV, workbook, Parquet, SPSS, Stata, SAS or .rds file, or - for standard input"

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags that every command that reads a table shares."""
    group = parser.add_argument_group("reading files (seldom needed)")
    add = group.add_argument
    header = group.add_mutually_exclusive_group().add_argument
    add("--encoding", metavar="NAME", help="text encoding, such as cp1251 or shift_jis")
    add("--separator", type=_separator, metavar="SEP", help="tab, space or one character")
    add("--decimal", type=_decimal_mark, metavar="{point,comma}", help="the decimal mark")
    add("--sheet", metavar="NAME", help="the workbook's sheet, by name or number")
    header("--header", type=int, metavar="LINE", help="the line that holds the column names")
    header("--no-header", action="store_true", help="name the columns 'column 1' and so on")
    add(
        "--skip",
        type=_line_ranges,
        action="extend",
        default=[],
        metavar="LINES",
        help="lines to leave out, such as 2 or 2,200-203",
    )
    add(
        "--missing",
        action="append",
        metavar="TEXT",
        help="a cell that means missing, such as -999 (repeatable); once this is given, "
        "NA and the like are ordinary labels in text columns",
    )


def read_options(
    args: argparse.Namespace, wanted: Iterable[str], *, every_row: bool = False
) -> ReadOptions:
    """Collect the flags that `add_reading_arguments` declared."""
    return ReadOptions(
        encoding=args.encoding,
        separator=args.separator,
        decimal=args.decimal,
        sheet=args.sheet,
        header=args.header,
        no_header=args.no_header,
        skip=tuple(args.skip),
        missing=None if args.missing is None else tuple(args.missing),
        wanted=tuple(wanted),
        every_row=every_row,
    )


def _separator(text: str) -> str:
    separator = _SEPARATORS.get(text.lower(), text)
    if len(separator) != 1 or separator in '"\\\r\n':
        raise argparse.ArgumentTypeError(f"give tab, space or one character, not {text!r}")
    return separator


def _decimal_mark(text: str) -> str:
    if text not in _DECIMAL_MARKS:
        raise argparse.ArgumentTypeError(f"give point or comma, not {text!r}")
    return _DECIMAL_MARKS[text]


def _line_ranges(text: str) -> list[range]:
    ranges = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", part)
        lines = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if lines.start < 1 or not lines:
            raise argparse.ArgumentTypeError(f"give lines such as 2 or 2,200-203, not {text!r}")
        ranges.append(lines)
    return ranges
