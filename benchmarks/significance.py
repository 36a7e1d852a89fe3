"""The error rate, power and cost of `significance`: ``python -m benchmarks.significance``.

Each run is appended to a file as it ends, so a stopped benchmark goes on where it was.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.base import clone

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier, significance

MAINS, CHILDREN = {"x0", "x1", "x2"}, {"x0:x1", "x1:x2", "x2^2"}
LEVEL = 0.05


def _counts(rng: np.random.Generator, X: np.ndarray, signal: np.ndarray) -> np.ndarray:
    return rng.poisson(np.exp(1 + signal / 3) * rng.gamma(2, 1 / 2, len(X)))


def _even(rng: np.random.Generator, X: np.ndarray, signal: np.ndarray) -> np.ndarray:
    return rng.normal(signal)


# The rows, the predictors, the estimator, and how y follows from the signal.
CASES: dict[str, tuple[int, int, Any, Callable]] = {
    "even noise": (200, 10, HierarchicalLasso(), _even),
    "uneven noise": (
        200,
        10,
        HierarchicalLasso(),
        lambda rng, X, signal: rng.normal(signal, 0.4 + 0.75 * np.abs(X[:, 0])),
    ),
    "binomial": (
        600,
        6,
        HierarchicalLassoClassifier(),
        lambda rng, X, signal: rng.random(len(X)) < special.expit(signal),
    ),
    "overdispersed counts": (600, 6, HierarchicalLasso("poisson"), _counts),
    "wide": (200, 30, HierarchicalLasso(), _even),
    "guard": (400, 6, HierarchicalLasso(guard=True), _even),
}
# The SD of the part that the predictors share, where it is not 0.4.
SHARED = {"guard": 2.0}


def run(case: str, seed: int) -> dict[str, Any]:
    """Draw one data set, and return the terms that are called real and the CPU seconds."""
    rows, columns, model, response = CASES[case]
    rng = np.random.default_rng([seed, list(CASES).index(case)])
    X = rng.normal(size=(rows, columns)) + SHARED.get(case, 0.4) * rng.normal(size=(rows, 1))
    x0, x1, x2 = X.T[:3]
    y = response(rng, X, x0 + x1 + x2 + 0.5 * x0 * x1 + 0.4 * x1 * x2 + 0.3 * x2**2)
    start = time.process_time()
    table = significance(model, X, y, random_state=seed, progress=False)
    result = {"case": case, "seed": seed, "seconds": time.process_time() - start}
    if seed % 20 == 1:
        start = time.process_time()
        clone(model).fit(X, y)
        result["fits"] = result["seconds"] / (time.process_time() - start)
    return result | {"found": table.index[table["p_value"] <= LEVEL].tolist()}


def summary(results: list[dict[str, Any]]) -> pd.DataFrame:
    """Tabulate each case. An error is any false term, main effects included."""
    rows = {}
    for case, runs in pd.DataFrame(results).groupby("case", sort=False):
        found = [set(terms) for terms in runs["found"]]
        errors = sum(bool(terms - MAINS - CHILDREN) for terms in found)
        interval = stats.binomtest(errors, len(found)).proportion_ci()
        powers = pd.Series([len(terms & CHILDREN) / len(CHILDREN) for terms in found])
        rows[case] = {
            "runs": len(found),
            "error rate": errors / len(found),
            "95% from": interval.low,
            "to": interval.high,
            "power": powers.mean(),
            "its SE": powers.sem(),
            "seconds": runs["seconds"].median(),
            "in fits": runs["fits"].median() if "fits" in runs else np.nan,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    """Do the runs that the file lacks, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--results", type=Path, default=Path("build/significance.jsonl"))
    args = parser.parse_args()
    args.results.parent.mkdir(parents=True, exist_ok=True)
    args.results.touch()
    results = [json.loads(line) for line in args.results.read_text().splitlines()]
    done = {(result["case"], result["seed"]) for result in results}
    warnings.simplefilter("ignore", UserWarning)
    for seed in range(args.runs):
        for case in (case for case in CASES if (case, seed) not in done):
            results.append(run(case, seed))
            with args.results.open("a") as file:
                print(json.dumps(results[-1]), file=file)
    print(summary(results).round(3).to_string())


if __name__ == "__main__":
    main()
