"""How often evaluate's intervals cover the truth, and its cost: python -m benchmarks.evaluate."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import hstd_r
from benchmarks.measure import run

FAMILIES = ("gaussian", "classes", "poisson", "gamma", "cox")
SAMPLES = ROWS = 1000


def draw(family: str, rows: int, rng: np.random.Generator) -> dict:
    """Return X, y and any offset. The truth has a term that the models lack."""
    X = rng.normal(size=(rows, 3))
    eta = X @ [0.5, -0.4, 0.2] + 0.2 * np.sin(3 * X[:, 0])
    if family == "gaussian":
        return {"X": X, "y": rng.normal(eta)}
    if family == "classes":
        return {"X": X, "y": rng.binomial(1, special.expit(eta - 1))}
    if family == "gamma":
        return {"X": X, "y": rng.gamma(2, np.exp(eta))}
    if family == "poisson":
        offset = np.log(rng.uniform(0.1, 1, rows))
        return {"X": X, "y": rng.poisson(np.exp(eta + offset - 1)), "offset": offset}
    event, lost = rng.exponential(np.exp(-eta)), rng.uniform(0, 3, rows)
    return {"X": X, "y": np.column_stack([np.minimum(event, lost), event < lost])}


def coverage(family: str, path: str) -> None:
    """Print the cost of a million rows, whose estimates are then the truth for small samples."""
    model, rng = hstd_r.load(path), np.random.default_rng(1)
    times = 1 if family == "cox" else None
    huge = draw(family, 1_000_000, rng)
    start = time.perf_counter()
    truth = model.evaluate(**huge, times=times)["estimate"]
    print(f"{family}: a million rows in {time.perf_counter() - start:.1f} s")
    tables = [model.evaluate(**draw(family, ROWS, rng), times=times) for _ in range(SAMPLES)]
    covered = pd.DataFrame([truth.between(t["lower"], t["upper"]) for t in tables])
    print((100 * covered.mean()).round(1).to_string(header=False))


def fit(folder: str) -> None:
    """Save a model of each family."""
    for family in FAMILIES:
        model = hstd_r.HierarchicalLasso(family, lambdas=0.02)
        if family == "classes":
            model = hstd_r.HierarchicalLassoClassifier(lambdas=0.02)
        model.fit(**draw(family, 500, np.random.default_rng(0))).save(Path(folder, family))


if __name__ == "__main__":
    if len(sys.argv) == 3:
        coverage(*sys.argv[1:])
    elif len(sys.argv) == 2:
        fit(sys.argv[1])
    else:
        # Children do the work, as a child's peak memory starts from its parent's.
        child = sys.executable, "-m", "benchmarks.evaluate"
        with tempfile.TemporaryDirectory() as scratch:
            run(*child, scratch)
            for name in FAMILIES:
                printed, gigabytes = run(*child, name, Path(scratch, name))
                print(f"{printed}peak memory {gigabytes:.2f} GB\n", flush=True)
