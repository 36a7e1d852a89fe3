"""Which engine runs, what the screened one refuses, and how it behaves while it runs."""

import signal
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier
from hstd_r.bridge.errors import RWarning
from hstd_r.design import memory
from hstd_r.selectors.lasso.screened import path, scan
from tests.support_screened import shrink, wide


def engine_used(rows, columns, **parameters):
    X, y = wide(rows=rows, columns=columns)
    return HierarchicalLasso(lambdas=1e4, **parameters).fit(X, y).provenance_["engine"]


def traced(function, *args):
    """Return a call's result and the most bytes that it held."""
    tracemalloc.start()
    try:
        return function(*args), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def ten_megabytes(monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: 10**7)


def test_auto_is_dense_at_the_papers_size():
    assert engine_used(20, 200) == "dense"


def test_auto_screens_a_large_design_unless_it_cannot():
    assert engine_used(20, 320) == "screened"
    assert engine_used(20, 320, l1_ratio=0.01) == "dense"
    assert engine_used(20, 320, glmnet_args={"standardize": False}) == "dense"


@pytest.mark.usefixtures("ten_megabytes")
class TestShortOfMemory:
    def test_auto_screens(self):
        assert engine_used(50, 200) == "screened"

    def test_dense_names_the_engine_that_can(self):
        with pytest.raises(ValueError, match='50 rows × 20,300 terms.*Use engine="screened"'):
            engine_used(50, 200, engine="dense")

    def test_auto_says_what_stands_in_the_way(self):
        with pytest.raises(ValueError, match="20,300 terms.*but cannot fit ridge"):
            engine_used(50, 200, l1_ratio=0)

    def test_auto_does_not_start_on_a_tall_design(self):
        with pytest.raises(ValueError, match='1,000 rows.*engine="screened".*End the path sooner'):
            engine_used(1000, 30)

    def test_a_working_set_that_outgrows_memory_is_refused(self):
        X, y = wide(rows=100, columns=200)
        with pytest.raises(ValueError, match="working set of 100 rows.*raise l1_ratio"):
            HierarchicalLasso(l1_ratio=1e-5, lambdas=1.0, engine="screened").fit(X, y)


def test_memory_needs_no_entry_for_each_term(monkeypatch):
    monkeypatch.setattr(scan, "_STORED_CELLS", 0)
    X, y = wide(rows=20, columns=6000)
    model, peak = traced(HierarchicalLasso(lambdas=8.0).fit, X, y)
    assert len(model.coef_) > 0
    assert peak < 2 * 6000**2 / 2  # Two bytes a pair.


def test_predict_builds_the_models_terms_in_blocks_of_rows():
    X, y = wide(columns=60)
    model = HierarchicalLasso(lambdas=0.5, engine="screened").fit(X, y)
    long = X.iloc[np.arange(len(X) * 5000) % len(X)]
    predicted, peak = traced(model.predict, long)
    assert_allclose(predicted, np.tile(model.predict(X), 5000), rtol=1e-10)
    assert peak < 8 * len(long) * len(model.coef_) / 2


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"l1_ratio": 0}, "cannot fit ridge"),
        ({"lambdas": [1, 0]}, "cannot fit without a penalty"),
        ({"second_order_penalty": 0}, "second_order_penalty=0"),
        ({"glmnet_args": {"standardize": False}}, "'standardize'. unless it is True"),
        ({"glmnet_args": {"lower_limits": 0}}, "'lower.limits'. unless it is -inf"),
        ({"glmnet_args": {"upper_limits": np.ones(20)}}, "an entry for each term"),
        ({"glmnet_args": {"pmax": 5}}, "'pmax'"),
        ({"glmnet_args": {"tresh": 1e-9}}, "'tresh'.*thresh"),
        ({"glmnet_args": {"nlambda": "many"}}, "a number of at least 1"),
        ({"glmnet_args": {"lambda_min_ratio": 1}}, "a number below 1"),
        ({"glmnet_args": {"grouped": False}, "lambdas": 1}, "without cross-validation"),
    ],
)
def test_refusals(parameters, message):
    X, y = wide(parameters.get("family", "gaussian"), columns=5)
    with pytest.raises(ValueError, match=message + '.*engine="dense"'):
        HierarchicalLasso(engine="screened", **parameters).fit(X, y)


def test_penalties_on_groups_of_coefficients_are_refused():
    X, y = wide("multinomial", columns=5)
    grouped = {"type.multinomial": "grouped"}
    with pytest.raises(ValueError, match="unless it is 'ungrouped'"):
        HierarchicalLassoClassifier(engine="screened", glmnet_args=grouped).fit(X, y)
    with pytest.raises(ValueError, match="cannot fit several responses"):
        HierarchicalLasso("mgaussian", engine="screened").fit(X.iloc[:, 2:], X.iloc[:, :2])


def test_a_lost_tail_warns_once(monkeypatch):
    shrink(monkeypatch)
    X, y = wide()
    model = HierarchicalLasso(engine="screened", glmnet_args={"maxit": 200})
    with pytest.warns(RWarning, match="ended a path early.*maxit") as caught:
        model.fit(X, y, validation=(X, y))
    assert len(caught) == 1
    assert f"at lambda number {len(model.path_) + 1}" in str(caught[0].message)


def test_ctrl_c_stops_a_scan_and_the_next_fit_works(monkeypatch, ctrl_c):
    X, y = wide()
    model = HierarchicalLasso(engine="screened", lambdas=2.0)
    before = model.fit(X, y).predict(X)
    with monkeypatch.context() as patch:
        patch.setattr(scan.Tile, "terms", lambda *_: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            model.fit(X, y)
    assert np.array_equal(model.fit(X, y).predict(X), before)


@pytest.mark.filterwarnings("ignore:The chosen lambda")
def test_a_loose_threshold_does_not_swell_the_working_set(monkeypatch):
    X, y = wide("cox", rows=60, columns=300)
    monkeypatch.setattr(path, "_MIN_ADDED", 40)
    spy = mock.Mock(wraps=path.fit_working_set)
    monkeypatch.setattr(path, "fit_working_set", spy)
    model = HierarchicalLasso("cox", engine="screened", glmnet_args={"thresh": 1e-4})
    model.fit(X, y, validation=(X, y))
    assert max(len(call.args[1]) for call in spy.call_args_list) < 1000
