"""What an audit has to compute, and the finished work on disk from which a killed one resumes."""

import functools
import hashlib
import json
import platform
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hstd_r._version import __version__
from hstd_r.bridge import discovery
from hstd_r.bridge.calls import versions
from hstd_r.replication import simulation, verdicts
from hstd_r.replication.methods import METHODS, paper_estimator
from hstd_r.replication.settings import PAPER_SEED, SETTINGS
from hstd_r.replication.simulation import NO_METHOD, Batch, run_all
from hstd_r.replication.stack import stack
from hstd_r.storage.files import write_atomically

TABLES = tuple(str(number) for number in range(1, 15))
REPLICATES = 50

# Two variants that the paper does not tabulate: evidence on where its text and numbers differ.
FROM_FULL = "hierarchical_stepwise_from_full"
SHIM_CUT = "shim_cut_at_1e-6"

_CUTS = {"shim": (SHIM_CUT, 1e-6)}
_ORDER = (NO_METHOD, *METHODS, FROM_FULL)


@functools.cache
def software() -> dict[str, str | None]:
    """Return every version that a result depends on; ``source`` is a hash of our own code."""
    package = Path(__file__).resolve().parent.parent
    files = sorted(package.rglob("*.py")) + sorted(discovery.scripts_folder().glob("*.R"))
    source = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    libraries = ("numpy", "scipy", "pandas", "scikit-learn")
    return {
        "hstd_r": __version__,
        **versions(),
        "Python": platform.python_version(),
        **{name: discovery.installed_version(name) for name in libraries},
        "source": source[:12],
    }


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class Checkpoints:
    """Rows of results by key, in a folder named after the versions and options that made them."""

    def __init__(self, parent: Path, identity: dict[str, Any]) -> None:
        # The audit names its stack, so it takes no rows from another.
        self._identity = {**identity, "stack": stack()["summary"]}
        self._folder = parent / _digest(self._identity)
        self._folder.mkdir(parents=True, exist_ok=True)

    def read(self, key: str) -> list | None:
        """Return the rows, or None if they are missing, damaged or from another run."""
        try:
            stored = json.loads((self._folder / f"{key}.json").read_bytes())
            return stored["rows"] if stored["seal"] == self._seal(key, stored["rows"]) else None
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def write(self, key: str, rows: list) -> None:
        """Store the rows in one step."""
        stored = {"seal": self._seal(key, rows), "rows": rows}
        write_atomically(self._folder / f"{key}.json", json.dumps(stored))

    def _seal(self, key: str, rows: list) -> str:
        return _digest([self._identity, key, rows])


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
    for position, rows in run_all(work, tasks, n_jobs, len(whole) - len(tasks)):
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
