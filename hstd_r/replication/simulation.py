"""The simulation protocol: draw, fit and score, on workers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib import delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from hstd_r.inputs import parameters
from hstd_r.replication.methods import (
    fit_method,
    holdout_mse,
    paper_estimator,
    read_methods,
    selected_terms,
    selection_scores,
)
from hstd_r.replication.settings import PAPER_SEED, Setting, draw, resolve, signal
from hstd_r.selectors.parallel import streaming_parallel

COLUMNS = ["setting", "replicate", "method", "metric", "terms", "value"]
NO_METHOD = ""

_BATCH = 10

Task = TypeVar("Task")


@dataclass(frozen=True)
class Batch:
    """Some replicates of one setting, and the estimators to fit on each.

    ``cuts`` maps a method to a further name and a size: the same fit is scored again under that
    name, counting only the coefficients larger than that.
    """

    setting: Setting
    replicates: range
    seed: int
    estimators: Mapping[str, Any]
    cuts: Mapping[str, tuple[str, float]] = field(default_factory=dict)


def batches_of(replicates: int) -> list[range]:
    """Cut replicates 1, 2, ... into pieces that are worth sending to a worker."""
    numbers = range(1, replicates + 1)
    return [numbers[start : start + _BATCH] for start in range(0, replicates, _BATCH)]


def run_batch(batch: Batch) -> list[tuple]:
    """Return the batch's rows of results."""
    setting = batch.setting
    rows = []
    for replicate in batch.replicates:
        data = draw(setting, replicate, batch.seed)
        X_test = data.test[0]
        snr = np.var(signal(setting, X_test.to_numpy()), ddof=1) / setting.sigma**2
        scores = {NO_METHOD: {("snr", "all"): float(snr)}}
        for name, estimator in batch.estimators.items():
            model = fit_method(estimator, data.train, data.validation)
            countings = [(name, 0.0), batch.cuts[name]] if name in batch.cuts else [(name, 0.0)]
            for label, cut in countings:
                terms = selected_terms(model.coef_, X_test.columns, cut)
                scores[label] = selection_scores(setting, terms)
            scores[name]["mse", "all"] = holdout_mse(model, data.test)
        rows += [
            (setting.name, replicate, method, *key, value)
            for method, values in scores.items()
            for key, value in values.items()
        ]
    return rows


def simulate(
    settings: Any,
    methods: Any,
    replicates: int = 50,
    seed: int = PAPER_SEED,
    stepwise_engine: str = "step",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Run the paper's simulation, on its settings and methods or on your own.

    Parameters
    ----------
    settings : list of str or Setting
        "1" to "9", "1-reduced" to "9-reduced", "R1" to "R9", or your own.
    methods : list or dict
        Any of "hierarchical_lasso", "regular_lasso", "hierarchical_stepwise", "regular_stepwise"
        and "shim", and estimators; a dict names them. An estimator is cloned, is given
        ``validation=`` if its ``fit`` takes that, and must have a ``coef_`` by term name.
    replicates : int, default=50
        The number of data sets for each setting.
    seed : int, default=12345
        As for `draw`.
    stepwise_engine : one of "step", "fast", "auto", default="step"
        The engine of the paper's two stepwise methods.
    n_jobs : int, optional
        Workers for joblib. The results do not depend on it.

    Returns
    -------
    pandas.DataFrame
        A row for each ``setting``, ``replicate``, ``method``, ``metric`` (sensitivity,
        specificity, msh, mse, snr) and ``terms`` (all, main, interaction, square), with its
        ``value``. SNR belongs to no method, which is written "".
    """
    is_one = isinstance(settings, str) or not isinstance(settings, Iterable)
    chosen = [resolve(setting) for setting in ([settings] if is_one else settings)]
    if len({setting.name for setting in chosen}) < len(chosen):
        raise ValueError("Two settings have the same name. Give each its own.")
    named = read_methods(methods)
    engine = parameters.one_of("stepwise_engine", stepwise_engine, ("step", "fast", "auto"))
    tasks = []
    for setting in chosen:
        estimators = {
            name: paper_estimator(method, setting.scaling, engine)
            if isinstance(method, str)
            else method
            for name, method in named.items()
        }
        parts = batches_of(parameters.whole_number("replicates", replicates, 1))
        tasks += [Batch(setting, part, seed, estimators) for part in parts]
    return pd.DataFrame(in_order(run_batch, tasks, n_jobs), columns=COLUMNS)


def run_all(
    work: Callable[[Task], Any], tasks: Sequence[Task], n_jobs: int | None, finished: int = 0
) -> Iterator[tuple[int, Any]]:
    """Yield each task's position and result as it finishes. The bar shows only on a terminal."""
    with tqdm(total=len(tasks) + finished, initial=finished, unit="batch", disable=None) as bar:
        jobs = (delayed(_on_one_thread)(work, *numbered) for numbered in enumerate(tasks))
        for result in streaming_parallel(n_jobs, "generator_unordered", batch_size=1)(jobs):
            yield result
            bar.update()


def _on_one_thread(work: Callable[[Task], Any], position: int, task: Task) -> tuple[int, Any]:
    # BLAS rounds differently with more threads, and joblib gives its workers fewer of them.
    with threadpool_limits(1, "blas"):
        return position, work(task)


def in_order(work: Callable[[Task], list], tasks: Sequence[Task], n_jobs: int | None) -> list:
    """Return the rows that all tasks give, in the order of the tasks."""
    results = dict(run_all(work, tasks, n_jobs))
    return [row for position in range(len(tasks)) for row in results[position]]
