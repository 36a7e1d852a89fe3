"""``hstd-r fit`` on a large clean CSV, against pandas' exact parser followed by the same fit."""

import argparse
import json
import resource
import statistics
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

from benchmarks.measure import run

_TARGET = 1.5
_CHILD = ("benchmarks.reading", "--child")
# How the table is written; the last two give the reader the most to do.
_FORMS: dict[str, dict[str, Any]] = {
    "every digit": {},
    "three decimals": {"float_format": "%.3f"},
    "row names, a factor and whole numbers, quoted as R does": {"quoting": 2},
}
# Main effects only: the cheaper the fit, the more the reading weighs.
_FLAGS = ("--target", "y", "--no-interactions", "--no-squares", "--format", "json")
_FITS: dict[str, tuple[str, str, Any]] = {
    "one lambda": ("--lambda", "lambdas", 0.1),
    "three folds": ("--folds", "cv", 3),
}


def _write(path: str, form: str, rows: str) -> None:
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(50, 10, (int(rows), 20))).add_prefix("x")
    frame["y"] = frame["x0"] - frame["x1"] + rng.normal(size=len(frame))
    if "quoting" in _FORMS[form]:
        frame["x2"] = rng.choice(["north", "south", "east"], len(frame))
        frame["x3"] = rng.integers(0, 10**6, len(frame))
        frame.index = frame.index.astype(str)
    frame.to_csv(path, index="quoting" in _FORMS[form], **_FORMS[form])


def _fit_from_pandas(path: str, fit: str) -> None:
    import pandas as pd

    from hstd_r import HierarchicalLasso

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # from 3.1 on, pandas is exact without the argument
        X = pd.read_csv(path, float_precision="round_trip")
    y = X.pop("y")
    X = X.drop(columns="Unnamed: 0", errors="ignore")
    _, argument, value = _FITS[fit]
    model = HierarchicalLasso(interactions=False, squares=False, **{argument: value}).fit(X, y)
    print(json.dumps({"terms": [{"coef": coef} for coef in (model.intercept_, *model.coef_)]}))


def _measure(*arguments: object) -> tuple[float, float, list[float]]:
    """Return the CPU seconds and peak gigabytes of a whole process, and its coefficients."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed, gigabytes = run(sys.executable, "-m", *arguments)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return seconds, gigabytes, [term["coef"] for term in json.loads(printed)["terms"]]


def _compare(path: Path, fit: str, turns: int) -> tuple[list[str], bool]:
    """Return the cells of a row of the table, and whether the target is met."""
    flag, _, value = _FITS[fit]
    sides = ("hstd_r", "fit", path, *_FLAGS, flag, value), (*_CHILD, path, fit)
    runs: list[Any] = [[_measure(*side) for side in sides] for _ in range(turns)]
    ours, theirs = (
        [statistics.median(turn[side][k] for turn in runs) for k in (0, 1)] for side in (0, 1)
    )
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    cells = [f"{seconds:.1f} s, {size:.2f} GB" for seconds, size in (ours, theirs)]
    met = max(ratios) <= _TARGET and runs[0][0][2] == runs[0][1][2]
    return [*cells, *(f"{ratio:.2f}" for ratio in ratios), "met" if met else "**missed**"], met


def main() -> int:
    """Print a table; return 1 if a target was missed or the coefficients differ."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reading", description=__doc__)
    parser.add_argument("--rows", type=int, default=500_000)
    parser.add_argument("--turns", type=int, default=3, help="the median of so many runs")
    parser.add_argument("--fits", nargs="+", choices=_FITS, default=list(_FITS))
    parser.add_argument("--child", nargs="+", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        (_write if args.child[2:] else _fit_from_pandas)(*args.child)
        return 0

    print("| Table | Fit | hstd-r fit | pandas, then the fit | Time | Memory | Result |")
    print("|---" * 7 + "|")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for form in _FORMS:
            run(sys.executable, "-m", *_CHILD, path, form, args.rows)
            for fit in args.fits:
                cells, met = _compare(path, fit, args.turns)
                missed |= not met
                print(f"| {' | '.join([form, fit, *cells])} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
