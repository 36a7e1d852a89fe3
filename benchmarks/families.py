"""Our whole fit against cv.glmnet on the ready design, by family and for the relaxed lasso."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import ROOT, rscript, run
from hstd_r import HierarchicalFeatures, HierarchicalLasso

_ROWS, _COLUMNS, _FOLDS, _REPEATS, _MOST = 400, 5, 5, 3, 1.2
_CASES = {
    "gamma": ({"family": "gamma"}, ["amount"]),
    "tweedie": ({"family": "tweedie"}, ["count"]),
    "negative_binomial": ({"family": "negative_binomial", "family_args": {"theta": 2}}, ["count"]),
    "binomial": ({"family": "binomial"}, ["share"]),
    "mgaussian": ({"family": "mgaussian"}, ["amount", "count"]),
    "cox_strata": ({"family": "cox"}, ["amount", "event"]),
    "cox_start": ({"family": "cox"}, ["start", "amount", "event"]),
    "relaxed": ({"relax": True}, ["amount"]),
}


def _data() -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(_ROWS, _COLUMNS))).add_prefix("x")
    mean = np.exp(0.4 * X["x0"] + 0.3 * X["x0"] * X["x1"])
    amount = rng.gamma(2, mean / 2)
    responses = {
        "amount": amount,
        "count": rng.poisson(3 * amount),
        "share": rng.binomial(10, mean / (1 + mean)) / 10,
        "start": amount * rng.uniform(0, 0.5, _ROWS),
        "event": rng.integers(0, 5, _ROWS).clip(max=1),
        "stratum": rng.integers(1, 4, _ROWS),
    }
    return X, pd.DataFrame(responses)


def main() -> int:
    """Print the least of three times on each side; return 1 if a ratio is over the target."""
    X, responses = _data()
    missed = False
    print("| Fit | hstd_r | Plain R | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        design = pd.DataFrame(HierarchicalFeatures().fit_transform(X))
        design.to_csv(Path(folder, "x.csv"), index=False)
        responses.to_csv(Path(folder, "y.csv"), index=False)
        for name, (settings, columns) in _CASES.items():
            strata = responses["stratum"] if name == "cox_strata" else None
            model, times = HierarchicalLasso(cv=_FOLDS, **settings), []
            for _ in range(_REPEATS):
                start = time.perf_counter()
                model.fit(X, responses[columns].squeeze(), strata=strata)
                times.append(time.perf_counter() - start)
            script = ROOT / "benchmarks/families.R"
            seconds, chosen = map(float, run(*rscript(), script, name, folder)[0].split())
            if not np.isclose(chosen, model.lambda_, rtol=1e-6):
                raise RuntimeError(f"{name} chose {model.lambda_}, but plain R chose {chosen}.")
            ratio = min(times) / seconds
            missed |= ratio > _MOST
            print(f"| {name} | {min(times):.3f} s | {seconds:.3f} s | {ratio:.2f}× |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
