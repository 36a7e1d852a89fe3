"""Which column plays which part in a fit, as the flags say."""

import argparse
import re
from dataclasses import dataclass

from hstd_r.tables.cells import Column, quote
from hstd_r.tables.table import Table


@dataclass(frozen=True)
class Outcomes:
    """The columns that are not predictors."""

    target: Column
    event: Column | None
    weights: Column | None
    offsets: list[Column]

    @property
    def columns(self) -> list[Column]:
        """All of them."""
        return [c for c in (self.target, self.event, self.weights, *self.offsets) if c]


def find_outcomes(table: Table, args: argparse.Namespace) -> Outcomes:
    """Look up the target, event, weight and offset columns."""
    outcomes = Outcomes(
        table.find(args.target, "--target")
        if args.time is None
        else table.find(args.time, "--time"),
        None if args.event is None else table.find(args.event, "--event"),
        None if args.weights is None else table.find(args.weights, "--weights"),
        table.find_listed(args.offset or (), "--offset"),
    )
    for position, column in enumerate(outcomes.columns):
        if column in outcomes.columns[:position]:
            raise ValueError(f"column {quote(column.name)} is given two parts. Give it one.")
    return outcomes


def find_predictors(table: Table, outcomes: Outcomes, args: argparse.Namespace) -> list[Column]:
    """Return the columns that ``--columns`` lists, or else all that have no other part."""
    unused = set(outcomes.columns)
    for name in table.split_names(args.exclude or ()):
        if not table.find_all(name):
            raise table.absent(name, "--exclude")
        unused.update(table.find_all(name))

    if args.columns:
        chosen = table.find_listed(args.columns, "--columns")
        if taken := [column for column in chosen if column in outcomes.columns]:
            raise ValueError(
                f"column {quote(taken[0].name)} already has another part, so it cannot be a "
                "predictor. Take it out of --columns."
            )
        predictors = [column for column in chosen if column not in unused]
    else:
        predictors = [c for c in table.columns if c not in unused and _is_predictor(table, c)]
    if not predictors:
        raise table.source.error("no column is left as a predictor. A fit needs at least one.")
    return predictors


def _is_predictor(table: Table, column: Column) -> bool:
    name = quote(column.name)
    if column in table.row_names:
        table.source.note(f"left out {name}, taken as row names; --columns can bring it in")
        return False
    if not column.named:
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
