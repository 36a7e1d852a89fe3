"""The audit: recompute the paper, judge each cell, and write the outcome."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.replication import appendix, evidence, report, verdicts
from hstd_r.replication.plan import REPLICATES, Plan, compute, software
from hstd_r.replication.settings import replicate_seed
from hstd_r.replication.stack import stack
from hstd_r.replication.verdicts import state
from hstd_r.storage.files import write_atomically


def run_audit(plan: Plan, folder: Path, n_jobs: int | None) -> dict[str, Any]:
    """Run it all; write cells.csv, replicates.csv, report.html and run.json, which is returned."""
    started = time.monotonic()
    seeds = [replicate_seed(plan.seed, replicate) for replicate in range(1, REPLICATES + 1)]
    results = compute(plan, folder / "work", n_jobs)
    example = appendix.fit_example(plan.seed)
    cells = _cells(plan, results, example)

    counts = {verdict: int((cells["verdict"] == verdict).sum()) for verdict in verdicts.VERDICTS}
    is_hierarchical = results["method"].str.startswith("hierarchical")
    msh = results.loc[is_hierarchical & (results["metric"] == "msh"), "value"]
    found = state(cells)
    record = {
        "passed": not counts["differs"] and bool((msh == 1).all()),
        "cells": counts,
        "findings": found,
        "shim_cells_that_differ": found["shim"]["differ"],
        "hierarchical_fits": len(msh),
        "hierarchical_fits_with_msh_1": int((msh == 1).sum()),
        "tables": list(plan.tables),
        "quick": plan.quick,
        "shim": plan.runs_shim,
        "stepwise_engine": plan.engine,
        "seed": plan.seed,
        "replicate_seeds": seeds,
        "versions": software(),
        "stack": stack(),
        "seconds": round(time.monotonic() - started, 1),
    }
    files = {
        "cells.csv": cells.to_csv(index=False),
        "replicates.csv": results.to_csv(index=False),
        "run.json": json.dumps(record, indent=1) + "\n",
        "report.html": report.page(record, cells, results, evidence.gather(plan, results, example)),
    }
    # An earlier run's files go first, so that a kill here cannot leave a mixture.
    for name in files:
        (folder / name).unlink(missing_ok=True)
    for name, text in files.items():
        write_atomically(folder / name, text)
    return record


def _cells(plan: Plan, results: pd.DataFrame, example: Any) -> pd.DataFrame:
    worked = appendix.cells(example)
    worked.loc[~worked["table"].isin(plan.tables), ["computed", "verdict"]] = np.nan, "not_run"
    simulated = verdicts.simulation_cells(results, set(plan.tables))
    return pd.concat([simulated, worked, verdicts.glioblastoma_cells()], ignore_index=True)
