"""One message for all that is wrong with a table, and one corrected command.

Each fault names the flags that get past it. They are added and the table is read again, until it
passes; so the message lists faults that others had hidden, and the command is one that was tried.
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
from hstd_r.tables.cells import Fix, Source, Stop
from hstd_r.tables.numbers import MISSING_LABELS
from hstd_r.tables.options import ReadOptions
from hstd_r.tables.reader import read_table
from hstd_r.tables.table import Table

Result = TypeVar("Result")

_MOST_TRIES, _MOST_FAULTS, _MOST_NOTES = 12, 20, 12
_LISTS = ("--exclude", "--categorical", "--skip")


class Attempt:
    """Reads the tables of one command, and collects their faults."""

    def __init__(self) -> None:
        self.faults: list[Stop] = []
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
        except Stop as fault:
            fault.fixes = fault.fixes or otherwise
            self.faults.append(fault)

    def stop_if_faulty(self) -> None:
        """End this try, if what follows needs the faults to be mended."""
        if self.faults:
            raise self.faults.pop()


def read_or_stop(
    args: argparse.Namespace, read: Callable[[argparse.Namespace, Attempt], Result]
) -> Result:
    """Return what `read` makes of the tables, or raise one error with all their faults."""
    attempt, words, faults = Attempt(), list(args.words), dict[str, None]()
    for tries in range(_MOST_TRIES):
        try:
            with attempt.going_on():
                result = read(args, attempt)
        except (ValueError, OSError) as error:
            if not faults:
                raise
            faults[str(error)] = None
            break
        finally:
            if not tries:
                _print_notes(attempt.sources)
        if not attempt.faults:
            if not faults:
                return result
            raise ValueError(_listed(faults) + _offer(words))
        faults |= dict.fromkeys(map(str, attempt.faults))
        fixes = [fix for fault in attempt.faults for fix in fault.fixes]
        corrected = _corrected(words, [*fixes, *_kept_missing(fixes, attempt)])
        if corrected == words:
            break
        words, args, attempt.faults = corrected, args.parse(corrected), []
    raise ValueError(_listed(faults))


def _print_notes(sources: list[Source]) -> None:
    for source in sources:
        notes = list(dict.fromkeys(source.notes))
        # What was left out is always told; only remarks on columns that were read are cut short.
        minor = [text for text in notes if "left out" not in text and " rows with " not in text]
        for text in (text for text in notes if text not in minor[_MOST_NOTES:]):
            note(f"note: {text}")
        if len(minor) > _MOST_NOTES:
            note(f"note: {source.name}: {len(minor) - _MOST_NOTES:,} further notes are not shown")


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
    words, added = list(words), dict[tuple[str, str | None], list[str]]()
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


def _listed(faults: dict[str, None]) -> str:
    if len(faults) == 1:
        return next(iter(faults))
    shown = [f"- {fault}" for fault in list(faults)[:_MOST_FAULTS]]
    shown += [f"- and {len(faults) - _MOST_FAULTS:,} more"] * (len(faults) > _MOST_FAULTS)
    return "\n".join([f"{len(faults):,} things need a decision:", *shown])


def _offer(words: list[str]) -> str:
    beside = shutil.which("hstd-r", path=str(Path(sys.executable).parent))
    program = "hstd-r" if shutil.which("hstd-r") else beside or "hstd-r"
    command = shlex.join([program, *words])
    return f"\nIf you agree with its choices, run:\n  {command}" * (printable(command) == command)
