"""What an audit has to compute, and computing what is not yet on disk."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hstd_r.replication import simulation, verdicts, workers
from hstd_r.replication.checkpoints import Checkpoints, software
from hstd_r.replication.draws import PAPER_SEED
from hstd_r.replication.methods import METHODS, paper_estimator
from hstd_r.replication.settings import SETTINGS
from hstd_r.replication.simulation import NO_METHOD, Batch

TABLES = tuple(str(number) for number in range(1, 15))
REPLICATES = 50

# Two variants that the paper does not tabulate: evidence on where its text and numbers differ.
FROM_FULL = "hierarchical_stepwise_from_full"
SHIM_CUT = "shim_cut_at_1e-6"

_CUTS = {"shim": (SHIM_CUT, 1e-6)}
_ORDER = (NO_METHOD, *METHODS, FROM_FULL)


@dataclass(frozen=True)
class Plan:
    """The options of an audit. ``quick`` takes the fast stepwise engine, and never runs SHIM."""

    tables: tuple[str, ...] = TABLES
    quick: bool = False
    seed: int = PAPER_SEED
    shim: bool = True

    @property
    def runs_shim(self) -> bool:
        """Whether SHIM is run, in the tables that have it."""
        return self.shim and not self.quick

    @property
    def engine(self) -> str:
        """The stepwise engine."""
        return "fast" if self.quick else "step"

    def methods(self) -> dict[str, list[str]]:
        """Map each setting that the tables need to its methods."""
        cells = verdicts.published("simulations")
        cells = cells[cells["table"].isin(self.tables)]
        needed = {
            setting: {NO_METHOD, *rows} for setting, rows in cells.groupby("setting")["method"]
        }
        if "hierarchical_stepwise" in needed.get("1", ()):
            needed["1"].add(FROM_FULL)
        order = [method for method in _ORDER if self.runs_shim or method != "shim"]
        return {s: [m for m in order if m in needed[s]] for s in SETTINGS if s in needed}

    def estimator(self, method: str, setting: str) -> Any:
        """Return a method's estimator for a setting."""
        if method == FROM_FULL:
            return self.estimator("hierarchical_stepwise", setting).set_params(start="full")
        return paper_estimator(method, SETTINGS[setting].scaling, self.engine)


def compute(plan: Plan, folder: Path, n_jobs: int | None) -> pd.DataFrame:
    """Return the results of every replicate, reusing those that this same run has stored."""
    store = Checkpoints(folder, {**software(), "seed": plan.seed, "engine": plan.engine})
    whole = [
        (Batch(SETTINGS[setting], replicates, plan.seed, {}, _CUTS), methods)
        for setting, methods in plan.methods().items()
        for replicates in simulation.batches_of(REPLICATES)
    ]
    done = {_key(b, m): store.read(_key(b, m)) for b, methods in whole for m in methods}
    tasks = []
    for batch, methods in whole:
        if missing := [method for method in methods if done[_key(batch, method)] is None]:
            name = batch.setting.name
            estimators = {m: plan.estimator(m, name) for m in missing if m != NO_METHOD}
            tasks.append(replace(batch, estimators=estimators))

    work = functools.partial(_run_with_same_software, software())
    for position, rows in workers.run_all(work, tasks, n_jobs, len(whole) - len(tasks)):
        for method in (NO_METHOD, *tasks[position].estimators):
            labels = (method, *_CUTS.get(method, ())[:1])
            key = _key(tasks[position], method)
            done[key] = own = [row for row in rows if row[2] in labels]
            store.write(key, own)
    rows = [row for part in done.values() for row in part or ()]
    return pd.DataFrame(rows, columns=simulation.COLUMNS).astype({"value": float})


def _key(batch: Batch, method: str) -> str:
    return f"{batch.setting.name}_{batch.replicates[0]:02}_{method or 'snr'}"


def _run_with_same_software(expected: dict[str, str | None], batch: Batch) -> list[tuple]:
    if other := {name: found for name, found in software().items() if found != expected[name]}:
        raise ValueError(
            f"A worker has other software than this process: {other}. Install the same versions "
            "everywhere, so that results are not mixed."
        )
    return simulation.run_batch(batch)
