"""Measure guard=True on public tables of 10,000 to 50,000 rows, against boosting and EBM."""

import sys

from benchmarks.guard import Method, compare
from benchmarks.guard_methods import boosting, ebm, guard
from benchmarks.guard_tables import LARGE_FIRST, LARGE_SECOND

LISTS = {"first": LARGE_FIRST, "second": LARGE_SECOND}
METHODS: dict[str, Method] = {"boosting": boosting, "EBM": ebm, "guard": guard}
TARGETS = (
    ("loss", "guard", "boosting", "geometric mean", 1.0),
    ("loss", "guard", "boosting", "worst table", 1.1),
    ("seconds", "guard", "EBM", "in all", 0.2),
    ("seconds", "guard", "boosting", "in all", 10.0),
)


if __name__ == "__main__":
    sys.exit(compare(LISTS, METHODS, TARGETS, __doc__))
