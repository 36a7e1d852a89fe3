"""Count the guard's false alarms of drift, on held-out rows of the benchmark's tables."""

import warnings
from collections import Counter

from benchmarks.guard_tables import FIRST, SECOND, THIRD
from hstd_r import HierarchicalLasso

_BATCHES = (1, 5, 20, 100)
_MAX_BATCHES = 20


def main() -> None:
    """Print, for each size of batch, how many were predicted and how many warned."""
    predicted: Counter[object] = Counter()
    warned: Counter[object] = Counter()
    for table in (*FIRST, *SECOND, *THIRD):
        for split in table.splits():
            # Ridge keeps every column, so every column is checked.
            model = HierarchicalLasso(
                guard=True, l1_ratio=0, lambdas=1.0, interactions=False, squares=False
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model.fit(split.X, split.y)
            rows = split.X_test
            batches = [("all", rows)] + [
                (size, rows.iloc[start : start + size])
                for size in _BATCHES
                for start in range(0, len(rows) - size + 1, size)[:_MAX_BATCHES]
            ]
            for size, batch in batches:
                with warnings.catch_warnings(record=True) as said:
                    warnings.simplefilter("always")
                    model.predict(batch)
                predicted[size] += 1
                warned[size] += bool(said)
    print("| Rows in a batch | Batches | That warned |\n|---|---|---|")
    for size in (*_BATCHES, "all"):
        print(f"| {size} | {predicted[size]:,} | {warned[size]} |")


if __name__ == "__main__":
    main()
