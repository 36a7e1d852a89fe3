"""Measure guard=True on raw public tables, whole and reduced, against its rivals."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn import metrics

from benchmarks.guard_methods import Fitted, boosting, earth, guard, main_effects
from benchmarks.guard_tables import FIRST, FOURTH, HELD_BACK, SECOND, THIRD, Split, Table
from hstd_r import HierarchicalLasso

Method = Callable[[Split, bool], Fitted]

LISTS = {"first": FIRST, "second": SECOND, "third": THIRD, "fourth": FOURTH, "held-back": HELD_BACK}
METHODS: dict[str, Method] = {
    "main effects": main_effects,
    "boosting": boosting,
    "guard": guard,
    **{f"guard {size}": partial(guard, max_terms=size) for size in (20, 10)},
    **{f"earth {size}": partial(earth, size=size) for size in (20, 10)},
}
# What is compared, of which two methods, how it is summed up over tables, and its limit.
TARGETS = (
    ("loss", "guard", "boosting", "geometric mean", 1.0),
    ("loss", "guard", "main effects", "worst table", 1.03),
    ("seconds", "guard", "main effects", "in all", 10.0),
    ("loss", "guard 20", "boosting", "geometric mean", 1.0),
    ("loss", "guard 20", "earth 20", "geometric mean", 0.92),
    ("loss", "guard 10", "earth 10", "geometric mean", 0.92),
    ("loss", "guard 20", "main effects", "worst table", 1.1),
    ("seconds", "guard 20", "guard", "geometric mean", 2.0),
)
SUMMARIES = {
    "geometric mean": lambda ours, theirs: gmean(ours / theirs),
    "worst table": lambda ours, theirs: (ours / theirs).max(),
    "in all": lambda ours, theirs: ours.sum() / theirs.sum(),
}


def start_r() -> None:
    """Start R, so that no timing includes it."""
    HierarchicalLasso(lambdas=0.1, interactions=False).fit(np.eye(3), np.arange(3))


def measure(method: Method, table: Table) -> pd.Series:
    """Return the test loss, the CPU seconds of a fit and its terms, as means over the splits."""
    classes = table.response == "class"
    loss = metrics.log_loss if classes else metrics.mean_squared_error
    results = []
    for split in table.splits():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = time.process_time()
            predict, terms = method(split, classes)
            seconds = time.process_time() - start
            results.append(
                {"loss": loss(split.y_test, predict()), "seconds": seconds, "terms": terms}
            )
    return pd.DataFrame(results).mean()


def line(cells: Iterable[str]) -> None:
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(cells)} |", flush=True)


def head(*cells: str) -> None:
    """Start a Markdown table."""
    print()
    line(cells)
    print("|---" * len(cells) + "|")


def judge(figures: Iterable[tuple[str, float, float | None]]) -> bool:
    """Print each figure's name, value and limit, if it has one. Tell whether all were met."""
    head("Measure", "Ratio", "At most", "Result")
    met = []
    for name, value, limit in figures:
        verdict = ["", ""]
        if limit is not None:
            met.append(value <= limit)
            verdict = [f"{limit:g}", "met" if met[-1] else "**missed**"]
        line([name, f"{value:.3f}", *verdict])
    return all(met)


def run(tables: Iterable[Table], methods: dict[str, Method]) -> pd.DataFrame:
    """Print each table's results, and return them as tables × (quantity, method)."""
    head("Table", *(f"{name}: loss, CPU s, terms" for name in methods))
    rows = []
    for table in tables:
        row = {name: measure(method, table) for name, method in methods.items()}
        cells = (f"{r.loss:.4g}, {r.seconds:.1f}, {r.terms:.0f}" for r in row.values())
        line([table.item, *(cell.removesuffix(", nan") for cell in cells)])
        rows.append(pd.concat(row).swaplevel())
    return pd.DataFrame(rows)


def summarize(results: pd.DataFrame, baseline: str, targets: Iterable[tuple]) -> bool:
    """Print the methods' summary and the targets. Tell whether all were met."""
    head(f"Loss over {baseline}", "Geometric mean", "Worst table", "CPU s in all", "Median terms")
    for name, loss in results["loss"].items():
        ratios = loss / results["loss", baseline]
        figures = f"{gmean(ratios):.3f} {ratios.max():.3f} {results['seconds', name].sum():.1f}"
        terms = results["terms", name].dropna()
        line([str(name), *figures.split(), f"{terms.median():.0f}" if len(terms) else ""])
    return judge(
        (
            f"{quantity}, {ours} / {theirs}: {summary}",
            SUMMARIES[summary](results[quantity, ours], results[quantity, theirs]),
            limit,
        )
        for quantity, ours, theirs, summary, limit in targets
        if ours in results[quantity] and theirs in results[quantity]
    )


def parse_lists(parser: argparse.ArgumentParser, lists: dict) -> argparse.Namespace:
    """Read a command line that names some of the lists, or none to mean all."""
    parser.add_argument("lists", nargs="*", help=f"any of {', '.join(lists)}; by default all")
    args = parser.parse_args()
    args.lists = list(dict.fromkeys(args.lists or lists))
    if unknown := [name for name in args.lists if name not in lists]:
        parser.error(f"no list {', '.join(unknown)}; choose from {', '.join(lists)}")
    return args


def compare(
    lists: dict, methods: dict[str, Method], targets: tuple, description: str | None
) -> int:
    """Run the lists that the command line names. Return 1 if a target is missed over them all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=methods,
        default=list(methods),
        metavar="METHOD",
        help=f"any of {', '.join(map(repr, methods))}; targets that need another are skipped",
    )
    args = parse_lists(parser, lists)
    methods = {name: method for name, method in methods.items() if name in args.methods}
    start_r()
    baseline = next(iter(methods))
    results = []
    for name in args.lists:
        print(f"\n## The {name} list")
        results.append(run(lists[name], methods))
        summarize(results[-1], baseline, targets)
    print("\n## All of them")
    return int(not summarize(pd.concat(results, ignore_index=True), baseline, targets))


if __name__ == "__main__":
    sys.exit(compare(LISTS, METHODS, TARGETS, __doc__))
