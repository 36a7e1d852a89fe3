"""Measure guard=True on public tables of 10,000 to 50,000 rows, against boosting and EBM."""

import sys

import pandas as pd

from benchmarks.guard import Method, chosen_lists, run, summarize
from benchmarks.guard_methods import boosting, ebm, guard
from benchmarks.guard_tables import LARGE_FIRST, LARGE_SECOND

METHODS: dict[str, Method] = {"boosting": boosting, "EBM": ebm, "guard": guard}
TARGETS = (
    ("loss", "guard", "boosting", "geometric mean", 1.0),
    ("loss", "guard", "boosting", "worst table", 1.1),
    ("seconds", "guard", "EBM", "in all", 0.2),
    ("seconds", "guard", "boosting", "in all", 10.0),
)


def main() -> int:
    """Return 1 if a target was missed over all the tables."""
    results = []
    lists = {"first": LARGE_FIRST, "second": LARGE_SECOND}
    for name, tables in chosen_lists("guard_large", __doc__, lists).items():
        print(f"\n## The {name} list")
        results.append(run(tables, METHODS))
        summarize(results[-1], "boosting", TARGETS)
    print("\n## Both")
    return int(not summarize(pd.concat(results, ignore_index=True), "boosting", TARGETS))


if __name__ == "__main__":
    sys.exit(main())
