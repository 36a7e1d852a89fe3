"""The entry point: picks a subcommand and turns its failures into messages and exit codes."""

import argparse
import difflib
import importlib
import re
import sys
from collections.abc import Sequence

from hstd_r._version import __version__
from hstd_r.bridge.errors import RError
from hstd_r.cli.flags import in_flags
from hstd_r.cli.terminal import discard_output, note, plain_terminal

COMMANDS = ("demo", "doctor", "evaluate", "export", "fit", "predict", "replicate")

_FLAGS_FROM_R = {"--alpha": "--l1-ratio", "--nfolds": "--folds"}

BAD_INPUT = 2
# What a shell reports for a process ended by SIGINT or SIGPIPE.
INTERRUPTED = 130
PIPE_CLOSED = 141


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command and all its subcommands."""
    parser = argparse.ArgumentParser(
        prog="hstd-r",
        description="Regression with interactions and squares that keeps strong heredity.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hstd-r {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        command = importlib.import_module(f"hstd_r.cli.{name}")
        subparser = subparsers.add_parser(
            name, help=command.HELP, description=command.HELP, allow_abbrev=False
        )
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run, help=subparser.format_help)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``hstd-r`` with the given arguments (by default the process's); return the exit code."""
    with plain_terminal():
        try:
            code = _dispatch(argv)
            sys.stdout.flush()
        except KeyboardInterrupt:
            note("interrupted")
            return INTERRUPTED
        except BrokenPipeError:
            discard_output()
            return PIPE_CLOSED
        except (ValueError, OSError, MemoryError, RError) as error:
            note(f"error: {_describe(error)}")
            return BAD_INPUT
    return code


def _dispatch(argv: Sequence[str] | None) -> int:
    try:
        args = _parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:  # argparse has already printed the help or its complaint
        return int(stop.code or 0)
    return int(args.run(args))


def _parse(words: Sequence[str]) -> argparse.Namespace:
    args, unknown = build_parser().parse_known_args(words)
    if unknown:
        raise ValueError(
            f"unrecognized arguments: {' '.join(unknown)}. {_advice(unknown[0], args)}"
        )
    args.words = words
    args.parse = _parse  # for a stop to offer a corrected command
    return args


def _advice(argument: str, args: argparse.Namespace) -> str:
    flag = argument.partition("=")[0]
    flags = set(re.findall(r"--[a-z][\w-]*", args.help()))
    if not flag.startswith("-"):
        return "Join the names of a list with commas, and put a name with spaces in quotes."
    near = difflib.get_close_matches(_FLAGS_FROM_R.get(flag, flag), flags, 1, 0.7)
    return f"Did you mean {near[0]}?" if near else "--help lists the flags."


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"out of memory{detail}. Use fewer rows, columns or terms."
    return in_flags(error)
