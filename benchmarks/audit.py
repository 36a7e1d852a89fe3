"""Time ``hstd-r replicate --quick`` against a plain R loop over glmnet and step."""

import argparse
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from benchmarks.measure import ROOT, rscript, run
from hstd_r.replication.plan import REPLICATES
from hstd_r.replication.settings import SETTINGS

_TARGET = 20


def main() -> int:
    """Return 1 if the target was missed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit", description=__doc__)
    parser.add_argument(
        "--replicates",
        type=int,
        default=5,
        help=f"how many of each setting R runs; its time is scaled to {REPLICATES} (default: 5)",
    )
    replicates = parser.parse_args().replicates
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        run(sys.executable, "-m", "hstd_r", "replicate", "--quick", "--jobs", 2, "--out", folder)
        ours = time.perf_counter() - started
        settings = Path(folder, "settings.csv")
        pd.DataFrame(map(asdict, SETTINGS.values())).astype({"lognormal": int}).to_csv(settings)
        printed, _ = run(*rscript(), ROOT / "benchmarks/audit.R", settings, replicates)
    plain = float(printed) * REPLICATES / replicates
    print(
        f"--quick on two workers: {ours:.0f} s. Plain R, from {replicates} replicates of each "
        f"setting: {plain / 60:.1f} min. {plain / ours:.1f}× faster; the target is {_TARGET}×."
    )
    return int(plain < _TARGET * ours)


if __name__ == "__main__":
    sys.exit(main())
