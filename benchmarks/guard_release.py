"""Measure the guard against an earlier commit's, on the same tables in the same run."""

import argparse
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import guard_large
from benchmarks.guard import LISTS, SUMMARIES, head, judge, line, measure, parse_lists, start_r
from benchmarks.guard_methods import fit_guard, guard
from benchmarks.guard_tables import Table
from benchmarks.measure import ROOT
from benchmarks.revisions import start, unpacked
from hstd_r.estimators.base import fitted_model

RELEASE = "ccac94e"  # 0.3.0
LARGE = {f"large-{name}": tables for name, tables in guard_large.LISTS.items()}
SIZES = {"full": None, "10 terms": 10, "20 terms": 20}
PARTS = {"full": ["full"], "sizes": ["10 terms", "20 terms"], "seeds": ["seeds"]}
# The fit, what is compared, and how it is summed up over tables.
FIGURES = (
    *(
        (fit, *figure)
        for fit in SIZES
        for figure in (("loss", "geometric mean"), ("loss", "worst table"), ("seconds", "in all"))
    ),
    ("seeds", "movement", "mean"),
)
SMALL_LIMITS = {
    ("full", "loss", "geometric mean"): 0.985,
    ("full", "loss", "worst table"): 1.1,
    ("full", "seconds", "in all"): 1.0,
    ("10 terms", "loss", "geometric mean"): 1.0,
    ("20 terms", "loss", "geometric mean"): 1.0,
    ("seeds", "movement", "mean"): 0.04,
}
LARGE_LIMITS = {("full", "loss", "geometric mean"): 1.0, ("full", "seconds", "in all"): 1.0}
# The lists that are summed up together, and their targets.
GROUPS = (
    (("first", "second", "third", "fourth"), SMALL_LIMITS),
    (("held-back",), {}),
    (tuple(LARGE), LARGE_LIMITS),
)

Children = dict[str, subprocess.Popen]


def movement(table: Table) -> float:
    """Return the SD of the difference of two seeds' linear predictors, over their mean SD."""
    split = next(table.splits())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        models = (
            fit_guard(split, table.response == "class", max_terms=12, random_state=seed)
            for seed in (0, 1)
        )
        one, other = (fitted_model(model).linear_predictor(split.X_test) for model in models)
    if np.ptp(one) == np.ptp(other) == 0:
        return 0.0
    return float(np.std(one - other) / np.mean([np.std(one), np.std(other)]))


def serve() -> None:
    """In a child, answer each request for a table and its fits, until the input ends."""
    # Whatever Python or R prints goes to stderr, and not among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    start_r()
    while sys.stdin.buffer.peek():
        table, fits = pickle.load(sys.stdin.buffer)
        answer = {}
        for fit in fits:
            if fit == "seeds":
                answer[fit, "movement"] = movement(table)
            else:
                result = measure(partial(guard, max_terms=SIZES[fit]), table)
                answer |= {(fit, name): result[name] for name in ("loss", "seconds")}
        pickle.dump(answer, answers)
        answers.flush()


def ask(children: Children, table: Table, fits: list[str]) -> pd.Series:
    """Have the children fit a table side by side. Return results by (fit, quantity, side)."""
    for child in children.values():
        pickle.dump((table, fits), child.stdin)
        child.stdin.flush()
    row = {}
    for side, child in children.items():
        if not child.stdout.peek():
            sys.exit(f"The {side} code failed on {table.package}::{table.item}.")
        row |= {(*key, side): value for key, value in pickle.load(child.stdout).items()}
    return pd.Series(row).sort_index()


def _cell(fit: str, result: pd.Series) -> str:
    if fit == "seeds":
        return f"{result['movement', 'earlier']:.1%} → {result['movement', 'current']:.1%}"
    loss, seconds = result["loss"], result["seconds"]
    return (
        f"{loss.earlier:.4g} → {loss.current:.4g} ({loss.current / loss.earlier:.3f}), "
        f"{seconds.earlier:.1f} → {seconds.current:.1f}"
    )


def run(
    children: Children, tables: Iterable[Table], fits: list[str], splits: int | None
) -> list[pd.Series]:
    """Print a line for each table, and return their results."""
    head("Table", *(f"{fit}: {'movement' if fit == 'seeds' else 'loss, CPU s'}" for fit in fits))
    rows = []
    for table in tables:
        seeds, *most_rows = table.protocol
        rows.append(ask(children, table._replace(protocol=(seeds[:splits], *most_rows)), fits))
        line([table.item, *(_cell(fit, rows[-1][fit]) for fit in fits)])
    return rows


def summarize(results: pd.DataFrame, limits: dict[tuple[str, str, str], float]) -> bool:
    """Print the figures of the fits that were made. Tell whether their targets were met."""
    figures = []
    for figure in FIGURES:
        fit, quantity, summary = figure
        if fit not in results:
            continue
        current, earlier = (results[fit, quantity, side] for side in ("current", "earlier"))
        if fit == "seeds":
            name = f"movement between seeds: mean (earlier {earlier.mean():.3f})"
            value = current.mean(skipna=False)
        else:
            name = f"{fit}, {quantity}, current / earlier: {summary}"
            value = SUMMARIES[summary](current, earlier)
        figures.append((name, value, limits.get(figure)))
    return judge(figures)


def main() -> int:
    """Run the lists that the command line names. Return 1 if a target is missed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.guard_release", description=__doc__)
    parser.add_argument("--against", default=RELEASE, metavar="REV", help="by default 0.3.0")
    parser.add_argument("--splits", type=int, metavar="N", help="use only the first N splits")
    parser.add_argument("--only", choices=PARTS, help="the large lists have only the full model")
    lists = LISTS | LARGE
    args = parse_lists(parser, lists)
    if args.splits is not None and args.splits < 1:
        parser.error("--splits must be at least 1")
    fits = PARTS[args.only] if args.only else [*SIZES, "seeds"]
    if "full" not in fits and set(args.lists) <= set(LARGE):
        parser.error("the large lists have only the full model")
    results = {}
    with (
        unpacked(args.against) as folder,
        start(folder, "guard_release", "serve()") as earlier,
        start(ROOT, "guard_release", "serve()") as current,
    ):
        children = {"earlier": earlier, "current": current}
        for name in args.lists:
            if own := [fit for fit in fits if fit == "full" or name not in LARGE]:
                print(f"\n## The {name} list: {args.against} → the working tree")
                results[name] = run(children, lists[name], own, args.splits)
    met = []
    for group, limits in GROUPS:
        if names := [name for name in group if name in results]:
            rows = [row for name in names for row in results[name]]
            print(f"\n## Over {len(rows)} tables: {', '.join(names)}")
            met.append(summarize(pd.DataFrame(rows), limits))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
