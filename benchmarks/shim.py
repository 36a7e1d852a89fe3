"""SHIM beside the published figures, and its cost beside stats::step."""

import argparse
import statistics
import time
from typing import Any

import pandas as pd

from hstd_r import HierarchicalStepwise, Shim
from hstd_r.replication import draw, simulate
from hstd_r.replication.settings import PAPER_SEED
from hstd_r.replication.verdicts import published

_SETTINGS = [str(number) for number in range(1, 10)]
_METRICS = ["sensitivity", "specificity", "mse"]


def accuracy(solver: str, seed: int, replicates: int) -> pd.DataFrame:
    """Return each setting's means, tuned on the validation rows, beside the published SHIM's."""
    results = simulate(_SETTINGS, {"ours": Shim(solver)}, replicates, seed)
    ours = results.query("method == 'ours' and terms == 'all'")
    table = ours.pivot_table("value", "setting", "metric")[_METRICS]
    printed = published("simulations").query("method == 'shim' and statistic == 'mean'")
    theirs = printed.astype({"printed": float}).pivot_table("printed", "setting", "metric")
    table["mse / published"] = table["mse"] / theirs["mse"]
    return table.join(theirs[_METRICS].add_prefix("published "))


def _cpu_seconds(model: Any, *data: Any, **tuning: Any) -> float:
    start = time.process_time()
    model.fit(*data, **tuning)
    return time.process_time() - start


def cost(seed: int) -> pd.DataFrame:
    """Return the CPU time of whole fits on the first replicate of each setting."""
    times: dict[str, list[float]] = {}
    # The first setting runs twice, since R compiles a function in its first calls.
    for setting in [_SETTINGS[0], *_SETTINGS]:
        data = draw(setting, 1, seed)
        fits: dict[str, tuple[Any, Any]] = {"step": (HierarchicalStepwise(engine="step"), {})}
        for solver in ("exact", "lqa"):
            fits[f"{solver}, validation set"] = Shim(solver), {"validation": data.validation}
            fits[f"{solver}, 5 folds"] = Shim(solver), {}
        for name, (model, tuning) in fits.items():
            times.setdefault(name, []).append(_cpu_seconds(model, *data.train, **tuning))
    seconds = pd.Series({name: statistics.mean(values[1:]) for name, values in times.items()})
    return pd.DataFrame({"mean CPU seconds": seconds, "ratio to step": seconds / seconds["step"]})


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.shim", description=__doc__)
    parser.add_argument("--seed", type=int, default=PAPER_SEED, help="default: the paper's")
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--solver", choices=("exact", "lqa"), default="exact")
    args = parser.parse_args()
    table = accuracy(args.solver, args.seed, args.replicates)
    print(table.to_string(float_format="{:.3f}".format), end="\n\n", flush=True)
    print(cost(args.seed).to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
