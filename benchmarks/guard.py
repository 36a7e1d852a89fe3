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
from benchmarks.guard_tables import FIRST, SECOND, THIRD, Split, Table
from hstd_r import HierarchicalLasso

Method = Callable[[Split, bool], Fitted]

LISTS = {"first": FIRST, "second": SECOND, "third": THIRD}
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
_SUMMARIES = {
    "geometric mean": lambda ours, theirs: gmean(ours / theirs),
    "worst table": lambda ours, theirs: (ours / theirs).max(),
    "in all": lambda ours, theirs: ours.sum() / theirs.sum(),
}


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


def _line(cells: Iterable[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _head(*cells: str) -> None:
    print()
    _line(cells)
    print("|---" * len(cells) + "|")


def run(tables: Iterable[Table], methods: dict[str, Method]) -> pd.DataFrame:
    """Print each table's results, and return them as tables × (quantity, method)."""
    _head("Table", *(f"{name}: loss, CPU s, terms" for name in methods))
    rows = []
    for table in tables:
        row = {name: measure(method, table) for name, method in methods.items()}
        cells = (f"{r.loss:.4g}, {r.seconds:.1f}, {r.terms:.0f}" for r in row.values())
        _line([table.item, *(cell.removesuffix(", nan") for cell in cells)])
        rows.append(pd.concat(row).swaplevel())
    return pd.DataFrame(rows)


def summarize(results: pd.DataFrame, baseline: str, targets: Iterable[tuple]) -> bool:
    """Print the methods' summary and the targets. Tell whether all were met."""
    _head(f"Loss over {baseline}", "Geometric mean", "Worst table", "CPU s in all", "Median terms")
    for name, loss in results["loss"].items():
        ratios = loss / results["loss", baseline]
        figures = f"{gmean(ratios):.3f} {ratios.max():.3f} {results['seconds', name].sum():.1f}"
        terms = results["terms", name].dropna()
        _line([str(name), *figures.split(), f"{terms.median():.0f}" if len(terms) else ""])
    _head("Measure", "Ratio", "At most", "Result")
    met = []
    for quantity, ours, theirs, summary, limit in targets:
        value = _SUMMARIES[summary](results[quantity, ours], results[quantity, theirs])
        met.append(value <= limit)
        name = f"{quantity}, {ours} / {theirs}: {summary}"
        _line([name, f"{value:.3f}", f"{limit:g}", "met" if met[-1] else "**missed**"])
    return all(met)


def compare(
    lists: dict, methods: dict[str, Method], targets: tuple, description: str | None
) -> int:
    """Run the lists that the command line names. Return 1 if a target is missed over them all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("lists", nargs="*", help=f"any of {', '.join(lists)}; by default all")
    names = parser.parse_args().lists or list(lists)
    if unknown := [name for name in names if name not in lists]:
        parser.error(f"no list {', '.join(unknown)}; choose from {', '.join(lists)}")
    # R starts outside the timings.
    HierarchicalLasso(lambdas=0.1, interactions=False).fit(np.eye(3), np.arange(3))
    baseline = next(iter(methods))
    results = []
    for name in names:
        print(f"\n## The {name} list")
        results.append(run(lists[name], methods))
        summarize(results[-1], baseline, targets)
    print("\n## All of them")
    return int(not summarize(pd.concat(results, ignore_index=True), baseline, targets))


if __name__ == "__main__":
    sys.exit(compare(LISTS, METHODS, TARGETS, __doc__))
