"""Which column plays which part in a fit, as the flags say."""

import argparse
import re
from collections.abc import Sequence

from hstd_r.cli.methods import form_of_target
from hstd_r.cli.stops import Attempt
from hstd_r.tables.cells import Column, Fix, Stop, quote
from hstd_r.tables.table import Table

# The columns that are not predictors, by the flag that names them.
Parts = dict[str, list[Column]]

_PARTS = ("target", "entry", "time", "event", "trials", "weights", "offset", "exposure", "strata")


def find_listed(
    table: Table, lists: Sequence[str] | None, flag: str, attempt: Attempt
) -> list[Column]:
    """Return the columns that a flag lists, each once."""
    found = []
    for name in table.split_names(lists or ()):
        with attempt.going_on():
            found.append(table.find(name, flag))
    return list(dict.fromkeys(found))


def find_parts(table: Table, args: argparse.Namespace, attempt: Attempt) -> Parts:
    """Look up the columns of the response, the weights and the like."""
    parts: Parts = {}
    for part in (*_PARTS, "groups"):
        given = getattr(args, part, None)
        if part == "target" and given and given[1:] and form_of_target(args) != "several":
            given = given[-1:]
            table.source.note(f"took the last --target, {quote(given[0])}; mgaussian fits several")
        if isinstance(given, list):
            parts[part] = find_listed(table, given, f"--{part}", attempt)
        elif given is not None:
            with attempt.going_on():
                parts[part] = [table.find(given, f"--{part}")]
    if args.target and not table.split_names(args.target[-1:]):
        raise table.absent(args.target[-1], "--target")
    if len(parts.get("target", ())) > 1 and form_of_target(args) != "several":
        problem = "several targets need --family mgaussian. Add that, or name one."
        raise Stop(problem, *[Fix("--family", "mgaussian")] * (args.family is None))
    columns = [column for part in _PARTS for column in parts.get(part, ())]
    for position, column in enumerate(columns):
        if column in columns[:position]:
            raise Stop(f"column {quote(column.name)} is given two parts. Give it one.")
    return parts


def find_predictors(
    table: Table, parts: Parts, args: argparse.Namespace, attempt: Attempt
) -> list[Column]:
    """Return the columns that ``--columns`` lists, or else all that have no other part."""
    taken = {column for part in _PARTS for column in parts.get(part, ())}
    unused = set(taken)
    for name in table.split_names(args.exclude or ()):
        unused.update(table.find_all(name))
        if not table.find_all(name):
            attempt.faults.append(table.absent(name, "--exclude"))
    chosen = find_listed(table, args.columns, "--columns", attempt)
    if both := [column for column in chosen if column in taken]:
        raise Stop(
            f"column {quote(both[0].name)} already has another part, so it cannot be a "
            "predictor. Take it out of --columns."
        )
    attempt.stop_if_faulty()
    if not args.columns:
        unused.update(parts.get("groups", ()))
        for column in (column for column in table.columns if column not in unused):
            with attempt.going_on(Fix("--exclude", column.name)):
                chosen += [column] * _is_predictor(table, column)
    return [column for column in chosen if column not in unused]


def _is_predictor(table: Table, column: Column) -> bool:
    name = quote(column.name)
    if column in table.row_names:
        table.source.note(f"left out {name}, taken as row names; --columns can bring it in")
        return False
    if column in table.nameless:
        cell = next(filter(None, column.cells))
        raise table.source.error(
            f"{column.name} has no name, but holds {quote(cell)}. If no separator has shifted "
            f"that cell, name the column or leave it out with --exclude {name}.",
            table.line_of(column, cell),
        )
    table.find(column.name, "the fit")  # refuses a name that two columns have
    return True


def spell_terms(table: Table, lists: list[str]) -> list[str]:
    """Return the terms of ``--keep``, with the names in them spelled as the file spells them."""

    def spell(name: str) -> str:
        found = table.find_all(name)
        return found[0].name if len(found) == 1 else name

    return [
        spell(term) if table.find_all(term) else "".join(map(spell, re.split(r"(:|\^2$)", term)))
        for term in table.split_names(lists)
    ]
