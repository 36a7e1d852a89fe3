"""Folds side by side: the same results and warnings, and no worker left behind."""

import _thread
import io
import multiprocessing
import os
import signal
import sys
import time
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from joblib import parallel_config
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier, Shim
from hstd_r.bridge.calls import call
from hstd_r.bridge.errors import RWarning
from hstd_r.design import memory
from hstd_r.messages import collecting, warn
from hstd_r.selectors import parallel, progress
from hstd_r.selectors.lasso.glmnet import DenseEngine
from hstd_r.selectors.parallel import run_parts
from tests.support import example, response_for

LONG = 1e3


@pytest.fixture
def eager(monkeypatch):
    """Start workers however small the work, and count how often."""
    started, forked = [], parallel.forked
    monkeypatch.setattr(parallel, "_SECONDS_FOR_FORKS", 0)
    monkeypatch.setattr(parallel, "forked", lambda *args: started.append(1) or forked(*args))
    return started


@pytest.fixture(autouse=True)
def no_worker_is_left():
    before = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= before


def process_of(_):
    return os.getpid()


def assert_identical(model, other):
    pd.testing.assert_frame_equal(model.path_, other.path_, check_exact=True)
    pd.testing.assert_series_equal(model.coef_, other.coef_, check_exact=True)


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (HierarchicalLasso(cv=3, relax=True, glmnet_args={"nlambda": 20}), 120),
        (HierarchicalLasso(cv=3, engine="screened"), 120),
        (HierarchicalLasso(cv=3, rule="1se"), 40_000),
        (Shim(cv=3, lambdas=[0.2, 0.02], ratios=1), 120),
    ],
    ids=["dense", "screened", "condensed", "shim"],
)
@pytest.mark.filterwarnings("ignore:The chosen lambda")
def test_the_result_does_not_depend_on_n_jobs(model, rows, eager):
    X, y = example(rows)
    alone = type(model)(**model.get_params()).fit(X, y)
    assert not eager
    assert_identical(model.set_params(n_jobs=2).fit(X, y), alone)
    assert eager


@pytest.mark.parametrize("family", ["gaussian", "cox", "multinomial"])
@pytest.mark.parametrize("columns", [1, 3])
def test_folds_in_one_call_equal_folds_one_by_one(family, columns, monkeypatch):
    X, y = example()
    has_classes = family == "multinomial"
    model = HierarchicalLassoClassifier() if has_classes else HierarchicalLasso(family)
    model.set_params(cv=3, squares=False, glmnet_args={"nlambda": 6})
    offset = np.outer(X["d"], [0.1, 0, 0.2]) if has_classes else X["d"] / 10
    data = {"offset": offset} | ({"strata": X.index % 2} if family == "cox" else {})

    def fit(seconds, unused):
        with monkeypatch.context() as patch:
            patch.setattr(parallel, "_SECONDS_FOR_FORKS", seconds)
            spy = mock.create_autospec(
                DenseEngine.fit_together, side_effect=DenseEngine.fit_together
            )
            patch.setattr(DenseEngine, "fit_together", spy)
            fitted = clone(model).fit(
                X.iloc[:, :columns], response_for(family, y), 1 + X.index % 3, **data
            )
        assert spy.called != unused
        return fitted

    together, apart = fit(LONG, unused=False), fit(0, unused=True)
    pd.testing.assert_frame_equal(together.path_, apart.path_, check_exact=True)


def test_a_warning_of_every_worker_comes_once(eager):
    with pytest.warns(RWarning, match="ended a path early") as caught:
        HierarchicalLasso(n_jobs=2, glmnet_args={"maxit": 60}).fit(*example())
    assert eager
    assert len(caught) == 1


def test_warnings_and_the_first_error_come_in_the_order_of_the_parts():
    def work(number):
        time.sleep(0.05 * (number in (0, 2)))
        warn(f"part {number}")
        if number > 1:
            raise ValueError(f"failed {number}")

    with collecting(quiet=True) as cautions, pytest.raises(ValueError, match="failed 2"):
        run_parts("", work, range(4), 3, LONG)
    assert list(cautions) == ["part 0", "part 1"]


def test_workers_start_only_where_they_gain(monkeypatch):
    here = os.getpid()
    assert set(run_parts("", process_of, range(5), -1)) == {here}
    assert set(run_parts("", process_of, range(5), None, LONG)) == {here}
    assert here not in run_parts("", process_of, range(5), 2, LONG)
    with parallel_config(n_jobs=2):
        assert here not in run_parts("", process_of, range(5), None, LONG)
    first, *rest = run_parts("", lambda _: time.sleep(0.1) or os.getpid(), range(5), 2)
    assert first == here
    assert here not in rest
    monkeypatch.setattr(memory, "total_memory", lambda: 100)
    assert set(run_parts("", process_of, range(5), 2, LONG, memory=50)) == {here}


def test_ctrl_c_ends_the_workers_and_the_next_fit_works(ctrl_c):
    here = os.getpid()

    def work(number):
        if number == 1:
            # As from a terminal, the worker gets the signal too.
            signal.raise_signal(signal.SIGINT)
            os.kill(here, signal.SIGINT)
        call("Sys.sleep", time=20)
        raise AssertionError("The worker was not ended.")

    call("Sys.sleep", time=0)
    with pytest.raises(KeyboardInterrupt):
        run_parts("", work, range(4), 2, LONG)
    assert "a:b" in HierarchicalLasso(lambdas=0.1).fit(*example()).coef_


def test_ctrl_c_is_not_lost_when_another_thread_takes_it_during_a_fork(ctrl_c):
    call("Sys.sleep", time=0)
    # A hook cannot be removed, so it acts once.
    once = [_thread.interrupt_main]
    os.register_at_fork(after_in_parent=lambda: once and once.pop()())
    with pytest.raises(KeyboardInterrupt):
        run_parts("", process_of, range(4), 2, LONG)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_worker_that_is_killed_is_an_error():
    with pytest.raises(RuntimeError, match="lack of memory. Lower n_jobs"):
        run_parts("", lambda _: signal.raise_signal(signal.SIGKILL), range(3), 2, LONG)


def test_new_processes_serve_where_a_fork_is_unsafe(monkeypatch):
    monkeypatch.setattr(parallel, "can_fork", lambda: False)
    assert run_parts("", process_of, range(2), 2, 1.0) == [os.getpid()] * 2
    monkeypatch.setattr(parallel, "_SECONDS_FOR_NEW_PROCESSES", 0)
    X, y = example()
    assert_identical(*(HierarchicalLasso(cv=3, n_jobs=n).fit(X, y) for n in (1, 2)))


def test_dask_is_obeyed_however_small_the_work():
    X, y = example()
    local = {
        "processes": False,
        "n_workers": 1,
        "threads_per_worker": 2,
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(**local) as client, parallel_config("dask"):
        model = HierarchicalLasso(cv=3).fit(X, y)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] >= 4
    assert_identical(model, HierarchicalLasso(cv=3).fit(X, y))


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_inside_a_parallel_grid_search(backend, eager):
    def scores(n_jobs):
        model, grid = HierarchicalLasso(cv=3, n_jobs=n_jobs), {"l1_ratio": [0.5, 1]}
        search = GridSearchCV(model, grid, cv=2, n_jobs=n_jobs, refit=False, error_score="raise")
        return search.fit(*example()).cv_results_["mean_test_score"].tolist()

    expected = scores(1)
    with parallel_config(backend):
        assert scores(2) == expected


@pytest.fixture
def terminal(monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: True
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_A_TICK", 0.01)
    return stream


@pytest.mark.parametrize(
    ("is_terminal", "is_long", "shown"),
    [(True, True, True), (True, False, False), (False, True, False)],
)
def test_progress_shows_only_for_a_long_fit_in_a_terminal(
    terminal, monkeypatch, is_terminal, is_long, shown
):
    terminal.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0 if is_long else LONG)
    HierarchicalLasso(cv=3).fit(*example())
    assert bool(terminal.getvalue()) == shown


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_bar_moves_within_a_part(terminal, monkeypatch, n_jobs):
    seen = multiprocessing.get_context("fork").Event()
    terminal.write = lambda text: seen.set() if "Title:  25%" in text else None
    monkeypatch.setattr(sys, "stderr", terminal)

    def work(number):
        progress.report(0.5 * (number == 0))
        return seen.wait(30)

    with progress.showing():
        assert all(run_parts("Title", work, range(2), n_jobs, LONG))
