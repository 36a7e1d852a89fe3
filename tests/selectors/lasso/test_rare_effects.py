"""Strong effects on few rows, which a sample, a fold or a rough step would lose."""

import numpy as np
import pandas as pd
import pytest

from hstd_r import HierarchicalFeatures, HierarchicalLasso, HierarchicalLassoClassifier
from hstd_r.estimators.base import fitted_model
from hstd_r.selectors.lasso import guard_screen, last_check
from tests.support import rscript


def rescued(model):
    return fitted_model(model).search.screened["rescued"]


def vips(rows, count=100):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])
    X["vip"] = rng.permutation(rows) < count
    return X, X["x"] + 0.5 * X["z"] + 30 * X["vip"] * X["x"] + rng.normal(size=rows)


def slope_of_vips(model):
    return np.diff(model.predict(pd.DataFrame({"x": [-1, 1], "z": 0, "vip": True})))[0] / 2


@pytest.mark.parametrize("rows", [20_000, 300_000])
def test_more_rows_never_lose_a_product_on_100_rows(rows):
    assert slope_of_vips(HierarchicalLasso(guard=True).fit(*vips(rows))) == pytest.approx(31, abs=1)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
def test_the_last_check_takes_in_what_a_blind_screen_missed(family, monkeypatch, tmp_path):
    monkeypatch.setattr(guard_screen.Screen, "_products", lambda _, found: [[]] * len(found))
    X, _ = vips(3000, 600)
    rng = np.random.default_rng(1)
    eta = 0.3 * X["z"] + 1.2 * X["vip"] * X["x"]
    y = {
        "gaussian": eta + rng.normal(size=len(X)),
        "poisson": rng.poisson(np.exp(eta)),
        "cox": np.column_stack([rng.exponential(np.exp(-eta)), np.ones(len(X))]),
    }[family]
    model = HierarchicalLasso(family, guard=True, cv=3).fit(X, y)
    assert rescued(model) and model.second_order_penalty_ == 3
    assert model.coef_["x:vip[True]"] == pytest.approx(1.2, abs=0.3)
    assert "R and hstd_r agree" in rscript(model.export_r(X, y, tmp_path))


def test_an_effect_that_no_held_out_row_shows_is_kept():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=4000), "flag": np.arange(4000) < 25})
    y = 10 * X["flag"] + rng.normal(size=4000)
    model = HierarchicalLasso(guard=True, cv=[(np.arange(3000), np.arange(3000, 4000))]).fit(X, y)
    assert model.coef_["flag[True]"] == pytest.approx(10, abs=1)


def test_a_fit_that_cannot_correct_itself_warns_by_name(monkeypatch):
    monkeypatch.setattr(guard_screen.Screen, "_products", lambda _, found: [[]] * len(found))
    monkeypatch.setattr(last_check, "_MAX_RESCUES", 0)
    with pytest.warns(UserWarning, match=r"falls short in 'x:vip\[True\]'"):
        HierarchicalLasso(guard=True, cv=3).fit(*vips(2000))


@pytest.mark.parametrize(
    "arguments",
    [
        {"interactions": False},
        {"second_order_penalty": np.inf},
        {"penalty_factor": {"x:vip": np.inf}},
        {"lambdas": 100},
    ],
)
def test_the_last_check_leaves_out_what_the_user_did(arguments):
    model = HierarchicalLasso(guard=True, cv=3, **arguments).fit(*vips(2000))
    assert not any(":vip" in term for term in model.coef_.index if "x" in term.split(":")[0])


def test_outliers_and_uneven_noise_raise_no_alarm():
    X, _ = vips(4000, 200)
    rng = np.random.default_rng(2)
    for noise in (rng.standard_t(1.5, 4000), rng.normal(size=4000) * (1 + 9 * X["vip"])):
        assert not rescued(HierarchicalLasso(guard=True, cv=3).fit(X, X["z"] + noise))


@pytest.mark.parametrize("max_terms", [None, 4])
def test_a_jump_between_two_cuts_gets_cuts_of_its_own(max_terms, tmp_path):
    X, _ = vips(600)
    step = 10.0 * (X["x"] > 1.3)
    y = step + X["z"] + np.random.default_rng(1).normal(size=600)
    model = HierarchicalLasso(guard=True, cv=3, max_terms=max_terms).fit(X, y)
    assert np.abs(model.predict(X) - step - X["z"]).max() < 1.5
    assert "R and hstd_r agree" in rscript(model.export_r(X, y, tmp_path))


def test_a_sample_is_fair_to_data_from_the_same_seed_and_has_every_rare_row():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"u": rng.random(40_000), "flag": np.arange(40_000) % 1000 == 0})
    problem, _ = HierarchicalLasso(guard=True)._validate(X, rng.normal(size=len(X)))
    sample = problem.sampled(2000)
    u, flag = sample.design.values[:, np.flatnonzero(~problem.design.encoding.hinges)].T
    assert np.average(u, weights=sample.outcome.weights) == pytest.approx(0.5, abs=0.03)
    assert flag.sum() == 40


def test_a_value_that_most_rows_share_sets_no_bound():
    rng = np.random.default_rng(0)
    amount = np.where(np.arange(2000) < 22, rng.uniform(100, 5000, 2000), 0.0)
    y = amount / 500 + rng.normal(0, 0.3, 2000)
    model = HierarchicalLasso(guard=True).fit(pd.DataFrame({"amount": amount}), y)
    predicted = model.predict(pd.DataFrame({"amount": [1000, 2500, 5000]}))
    np.testing.assert_allclose(predicted, [2, 5, 10], rtol=0.12)


def test_the_guard_takes_weights_as_it_takes_repeated_rows():
    cells = pd.DataFrame({"claims": np.tile(np.arange(5.0), 40), "age": np.arange(200.0)})
    cells["sex"] = np.where(cells["claims"] == 0, "m", "f")
    counts = np.where(cells["claims"] == 0, 36, 1) * (1 + 3 * (cells["age"] > 150))
    y = cells["claims"] + np.sin(cells["age"])
    weighted = HierarchicalLasso(guard=True, cv=3).fit(cells, y, counts).guards_
    repeated = HierarchicalFeatures(guard=True).fit(cells.loc[cells.index.repeat(counts)]).guards_
    assert weighted["fill"].tolist()[::2] == repeated["fill"].tolist()[::2] == [0, "m"]
    for name in ("fill", "upper"):
        assert weighted.loc["age", name] == pytest.approx(repeated.loc["age", name], abs=5)


def test_an_unguarded_overshoot_names_the_guard():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=100_000), "flag": np.arange(100_000) % 2000 == 0})
    y = rng.logistic(size=len(X)) < -7.5 + 0.8 * X["a"] + 7 * X["flag"]
    with pytest.raises(ValueError, match="did not converge.*guard=True"):
        HierarchicalLassoClassifier(
            lambdas=1e-5, interactions=False, squares=False, glmnet_args={"maxit": 500}
        ).fit(X, y)
