"""A reduction keeps what the full model found, however rare, and says what it costs."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier
from hstd_r.selectors.reduction import sizes
from tests.support import rscript


def table(rows, columns="ab"):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.normal(size=rows) for name in columns})
    return rng, frame, rng.normal(size=rows)


def flagged(rows, count):
    rng, X, noise = table(rows)
    X["flag"] = rng.permutation(rows) < count
    return X, X["a"] + 50 * X["flag"] + noise


def rise(model, X, name, low, high):
    two = X.iloc[[0, 0]].assign(**{name: [low, high]})
    return np.diff(model.predict(two))[0]


@pytest.mark.parametrize("guard", [False, True])
def test_a_rare_flag_is_kept(guard):
    X, y = flagged(100_000, 50)
    model = HierarchicalLasso(guard=guard, cv=3, max_terms=50).fit(X, y)
    assert rise(model, X, "flag", False, True) == pytest.approx(50, abs=3)


def test_a_rare_flag_is_kept_for_two_classes():
    rng, X, _ = table(20_000)
    X["flag"] = np.arange(len(X)) < 30
    y = rng.logistic(size=len(X)) < -4 + X["a"] + 6 * X["flag"]
    model = HierarchicalLassoClassifier(cv=3, interactions=False, max_terms=5).fit(X, y)
    assert model.predict_proba(X[:30])[:, 1].mean() == pytest.approx(y[:30].mean(), abs=0.15)


@pytest.mark.parametrize("blind_draws", [1, 3])
def test_all_the_rows_correct_a_sample_or_name_what_it_missed(blind_draws, monkeypatch):
    X, y = flagged(6000, 20)
    real = sizes.draw_rows

    def draw(outcome, leverage, surprise, size, seed):
        rows, weights = real(outcome, leverage, surprise, size, seed)
        seen = (outcome.y[rows] < 25) | (surprise.shape[1] > blind_draws)
        return rows[seen], weights[seen]

    monkeypatch.setattr(sizes, "draw_rows", draw)
    monkeypatch.setattr(sizes, "_SEARCH_ROWS", 500)
    model = HierarchicalLasso(cv=3, interactions=False, max_terms=5)
    if blind_draws == 1:
        assert rise(model.fit(X, y), X, "flag", False, True) == pytest.approx(50, abs=3)
    else:
        with pytest.warns(UserWarning, match="misses an effect .* flag"):
            model.fit(X, y)


def test_a_step_in_step_with_the_row_number_is_found():
    _, X, noise = table(126_000, "x")
    X["t"] = np.arange(len(X)) % 7
    model = HierarchicalLasso(guard=True, cv=3, max_terms=10)
    model.fit(X, 3 * (X["t"] >= 5) + X["x"] + noise)
    assert_allclose([rise(model, X, "t", t, t + 1) for t in range(6)], np.eye(6)[4] * 3, atol=0.1)


def test_every_other_row_may_have_no_weight():
    _, X, noise = table(20_000, "x")
    model = HierarchicalLasso(guard=True, cv=3, max_terms=5)
    model.fit(X, X["x"].abs() + noise / 10, np.arange(len(X)) % 2)
    assert_allclose(model.predict(pd.DataFrame({"x": [-2, 0, 2]})), [2, 0, 2], atol=0.1)


def test_a_slope_in_a_hundred_rows_is_kept():
    _, X, noise = table(20_000, "xz")
    X["vip"] = np.arange(len(X)) < 100
    y = X["x"] + X["z"] / 2 + 30 * X["vip"] * X["x"] + noise
    model = HierarchicalLasso(guard=True, cv=3, max_terms=6).fit(X, y)
    assert rise(model, X, "x", 0, 1) == pytest.approx(31, abs=2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("weighted", [False, True])
def test_cox_is_reduced_within_its_strata(weighted, tmp_path):
    rng, X, _ = table(600, ["dose", "age"])
    time = rng.exponential(np.exp(-0.8 * X["dose"] - 0.3 * X["age"]))
    y = pd.DataFrame({"time": time, "status": 1})
    strata = np.arange(len(X)) % 2
    X += np.outer(strata, [2, -10])
    data = {"strata": strata, "sample_weight": np.arange(len(X)) % 3 if weighted else None}
    model = HierarchicalLasso("cox", cv=3, lambdas=0.01, interactions=False, max_terms=1)
    assert model.fit(X, y, **data).coef_.to_dict() == {"dose": pytest.approx(0.8, abs=0.15)}
    assert rscript(model.export_r(X, y, tmp_path, **data)).count("R and hstd_r agree") == 2


def test_memory_follows_the_model_and_not_the_budget():
    _, X, noise = table(500, "abc")
    model = HierarchicalLasso(guard=True, cv=3, max_terms=100_000)
    tracemalloc.start()
    model.fit(X, X["a"] + noise)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_each_level_of_a_large_factor_keeps_its_effect():
    rng, X, noise = table(3000)
    codes, effects = rng.integers(80, size=len(X)), rng.normal(size=80)
    X["site"] = [f"s{code}" for code in codes]
    truth = X["a"] + effects[codes]
    model = HierarchicalLasso(guard=True, cv=3, max_terms=2).fit(X, truth + noise / 2)
    assert np.std(model.predict(X) - truth) < 0.15


@pytest.mark.parametrize("skewed", [False, True])
def test_the_printed_cost_is_that_on_new_rows(skewed):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 21_500)
    X, y = pd.DataFrame({"x": x}), np.abs(x - 2.4) + rng.normal(size=len(x)) / 10
    weights = np.exp(-x * skewed)
    reduced, full = (
        HierarchicalLasso(guard=True, max_terms=size).fit(X[:1500], y[:1500], weights[:1500])
        for size in (2, None)
    )
    new = [weights[1500:] @ (one.predict(X) - y)[1500:] ** 2 for one in (reduced, full)]
    cost, error = map(float, re.search(r"by (\S+)% \(SE (\S+)%", str(reduced)).groups())
    assert cost == pytest.approx(100 * (new[0] / new[1] - 1), abs=3 * error + 2)
    assert new[0] < 1.15 * new[1]


def test_a_rare_step_in_a_tail_is_kept():
    _, X, noise = table(20_000)
    y = X["b"] + 20 * (X["a"] > 2.8) + noise
    model = HierarchicalLasso(guard=True, cv=3, max_terms=6).fit(X, y)
    assert rise(model, X, "a", 0, 2.3) == pytest.approx(0, abs=1)
    assert rise(model, X, "a", 0, 3.3) == pytest.approx(20, abs=4)


def test_an_amount_that_is_nearly_always_zero_keeps_its_slope():
    _, X, noise = table(2000)
    X["amount"] = np.r_[np.linspace(100, 5000, 22), np.zeros(len(X) - 22)]
    model = HierarchicalLasso(guard=True, cv=3, max_terms=4).fit(X, X["amount"] / 500 + noise / 5)
    found = [rise(model, X, "amount", 0, amount) for amount in (1000, 2500, 5000)]
    assert_allclose(found, [2, 5, 10], atol=0.5)
