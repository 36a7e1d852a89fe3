"""One message for all that is wrong with a table, and one corrected command.

Each error names the flags that get past it. They are added and the table is read again, until it
passes; so the message lists errors that others had hidden, and the command is one that was tried.
"""

import argparse
import contextlib
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from hstd_r.cli.terminal import note, printable
from hstd_r.tables.numbers import MISSING_LABELS
from hstd_r.tables.reader import read_table
from hstd_r.tables.source import Fix, ReadOptions, Source, TableError
from hstd_r.tables.table import Table

Result = TypeVar("Result")

_MAX_TRIES = 12
_MAX_ERRORS = 20
_MAX_NOTES = 12
_LISTS = ("--exclude", "--categorical", "--skip")


class Attempt:
    """Reads the tables of one command, and collects their faults."""

    def __init__(self) -> None:
        self.errors: list[TableError] = []
        self.sources: list[Source] = []
        self.tables: dict[tuple[str, ReadOptions], Table] = {}
        self._piped: dict[str, bytes] = {}

    def read(self, path: str, options: ReadOptions) -> Table:
        """Return a table, which is parsed again only if the reading flags have changed."""
        if (path, options) not in self.tables:
            self.tables = {key: table for key, table in self.tables.items() if key[0] != path}
            self.tables[path, options] = read_table(path, options, self._piped)
            self.sources.append(self.tables[path, options].source)
        return self.tables[path, options]

    @contextlib.contextmanager
    def going_on(self, *otherwise: Fix) -> Iterator[None]:
        """Keep a fault for later; `otherwise` gets past one that has no flags of its own."""
        try:
            yield
        except TableError as error:
            error.fixes = error.fixes or otherwise
            self.errors.append(error)

    def stop_on_errors(self) -> None:
        """End this try, if what follows needs the errors to be fixed."""
        if self.errors:
            raise self.errors.pop()


def read_or_stop(
    args: argparse.Namespace, read: Callable[[argparse.Namespace, Attempt], Result]
) -> Result:
    """Return what `read` makes of the tables, or raise one error with all their faults."""
    attempt = Attempt()
    words = list(args.words)
    errors = dict[str, None]()
    for tries in range(_MAX_TRIES):
        try:
            with attempt.going_on():
                result = read(args, attempt)
        except (ValueError, OSError) as error:
            if not errors:
                raise
            errors[str(error)] = None
            break
        finally:
            if not tries:
                _print_notes(attempt.sources)
        if not attempt.errors:
            if not errors:
                return result
            raise ValueError(_listed(errors) + _offer(words))
        errors |= dict.fromkeys(map(str, attempt.errors))
        fixes = [fix for error in attempt.errors for fix in error.fixes]
        corrected = _corrected(words, [*fixes, *_kept_missing(fixes, attempt)])
        if corrected == words:
            break
        words = corrected
        args = args.parse(corrected)
        attempt.errors = []
    raise ValueError(_listed(errors))


def _print_notes(sources: list[Source]) -> None:
    for source in sources:
        notes = list(dict.fromkeys(source.notes))
        minor = [text for text in notes if text not in source.omissions]
        for text in (text for text in notes if text not in minor[_MAX_NOTES:]):
            note(f"note: {text}")
        if len(minor) > _MAX_NOTES:
            note(f"note: {source.name}: {len(minor) - _MAX_NOTES:,} further notes are not shown")


def _kept_missing(fixes: list[Fix], attempt: Attempt) -> list[Fix]:
    """The first --missing would make NA a label, unless NA is named too."""
    if not any(fix.flag == "--missing" for fix in fixes):
        return []
    tables = [table for table in attempt.tables.values() if table.options.missing is None]
    cells = (
        c for table in tables for col in table.columns if col.kind == "any" for c in col.counts
    )
    return [Fix("--missing", cell) for cell in cells if cell and cell.lower() in MISSING_LABELS]


def _corrected(words: list[str], fixes: list[Fix]) -> list[str]:
    words = list(words)
    added = dict[tuple[str, str | None], list[str]]()
    for flag, value, old in dict.fromkeys(fixes):
        is_listed = flag in _LISTS and "," not in (value or "")
        if old is None or value is None:
            added.setdefault((flag, None if is_listed else value), []).append(value or "")
            continue
        for i, word in enumerate(words):
            start = f"{flag}=" if word.startswith(f"{flag}=") else ""
            if start or words[i - 1] == flag:
                given = word.removeprefix(start)
                parts = [given] if given == old else given.split(",")
                words[i] = start + ",".join(value if p.strip() == old else p for p in parts)
    end = words.index("--") if "--" in words else len(words)
    for (flag, _), values in reversed(added.items()):
        value = ",".join(values)
        new = [f"{flag}={value}"] if value.startswith("-") else [flag, value] if value else [flag]
        if not any(words[i : i + len(new)] == new for i in range(len(words))):
            words[end:end] = new
    return words


def _listed(errors: dict[str, None]) -> str:
    if len(errors) == 1:
        return next(iter(errors))
    shown = [f"- {error}" for error in list(errors)[:_MAX_ERRORS]]
    shown += [f"- and {len(errors) - _MAX_ERRORS:,} more"] if len(errors) > _MAX_ERRORS else []
    return "\n".join([f"{len(errors):,} things need a decision:", *shown])


def _offer(words: list[str]) -> str:
    beside = shutil.which("hstd-r", path=str(Path(sys.executable).parent))
    program = "hstd-r" if shutil.which("hstd-r") else beside or "hstd-r"
    command = shlex.join([program, *words])
    if printable(command) != command:
        return ""
    return f"\nIf you agree with its choices, run:\n  {command}"
