"""The flags that ask questions of a fitted model, and the tables that answer them."""

import argparse
from collections.abc import Iterator
from typing import Any

import hstd_r
from hstd_r.cli.methods import in_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add = parser.add_argument_group("questions").add_argument
    add("--assess", action="store_true", help="does it predict better than main effects alone?")
    add("--significance", action="store_true", help="p-values that allow for the selection")
    add("--effects", action="store_true", help="each predictor's average effect")
    add("--by", action="append", metavar="COL", help="the effects within this predictor's groups")


def subgroups(names: list[str], X: Any) -> str | None:
    """Return the predictor that ``--by`` names, before a fit that may take long."""
    if len(names) > 1 or (names and names[0] not in X):
        raise ValueError(f"--by takes one of the predictors, not {', '.join(names)}.")
    return names[0] if names else None


def ask(
    args: argparse.Namespace, model: Any, X: Any, y: Any, rows: dict, groups: Any, by: str | None
) -> Iterator[tuple[str, Any]]:
    """Yield each table that was asked for, under the name that ``report`` has for it."""
    refits = {"groups": groups, "n_jobs": args.jobs, "random_state": args.seed or 0, **rows}
    try:
        if args.effects or by:
            yield "effects", model.effects(X, by=by, **rows)
        if args.assess:
            yield "assessment", hstd_r.assess(model, X, y, **refits)
        if args.significance:
            yield "significance", hstd_r.significance(model, X, y, **refits)
    except ValueError as error:
        raise ValueError(in_flags(str(error))) from error
