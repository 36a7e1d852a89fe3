"""missing_values and reference."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hstd_r
from hstd_r import HierarchicalFeatures, HierarchicalLasso, HierarchicalStepwise
from hstd_r.estimators.base import fitted_model
from tests.support import response_for, rscript
from tests.support_estimators import every_estimator, fresh, linear_predictor

RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {"x": RNG.uniform(0, 10, 400), "zone": RNG.choice(list("ABC"), 400, p=[0.2, 0.3, 0.5])}
)
IS_CODED = np.arange(400) % 10 == 0
Y = np.where(IS_CODED, 8, CLEAN["x"] / 2) + (CLEAN["zone"] == "B") + RNG.normal(0, 0.1, 400)


def coded(code):
    x = CLEAN["x"].astype(str if isinstance(code, str) else float)
    return CLEAN.assign(x=x.mask(IS_CODED, code))


def lasso(**arguments):
    return HierarchicalLasso(guard=True, cv=3, **arguments)


def bases(model):
    return [variable.base for variable in fitted_model(model).encoding.variables]


@every_estimator
def test_a_code_is_missing_in_the_fit_and_in_a_loaded_model(kind, tmp_path):
    y = response_for(kind, Y)
    model = fresh(kind).set_params(guard=True, missing_values=[-999]).fit(coded(-999), y)
    model.save(tmp_path / "model.json")
    expected = linear_predictor(
        fresh(kind).set_params(guard=True).fit(coded(np.nan), y), coded(np.nan)
    )
    assert_allclose(linear_predictor(hstd_r.load(tmp_path / "model.json"), coded(-999)), expected)


@pytest.mark.parametrize(
    ("code", "given"), [("?", "?"), (-99.9, {"x": [-99.9]}), (np.inf, None), (-7, ["-7"])]
)
@pytest.mark.parametrize("max_terms", [None, 4])
def test_every_way_to_be_missing_gives_one_answer(code, given, max_terms):
    X = coded(code)
    model = lasso(missing_values=given, max_terms=max_terms).fit(X, Y)
    assert_allclose(model.predict(X), Y, atol=0.5)
    assert_allclose(model.explain(X).sum(axis=1), model.predict(coded(np.nan)))
    assert model.guards_.loc["x", "missing"] == 40 and X.equals(coded(code))


def test_a_factor_and_single_precision_have_codes_too(tmp_path):
    X = coded(-99.9).astype({"x": "float32"})
    X["zone"] = X["zone"].mask(X.index < 30, "n/a").astype("category")
    model = lasso(missing_values=[-99.9, "n/a"]).fit(X, Y)
    assert model.guards_["missing"].tolist() == [40, 30]
    assert "R and hstd_r agree" in rscript(model.export_r(X, Y, tmp_path))


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (coded(-1)["x"], "-1"),
        (CLEAN["x"].mul(9).round().mask(IS_CODED, -7 - CLEAN.index % 3), "-9, -8, -7"),
        (coded(999)["x"], "999"),
    ],
)
def test_an_undeclared_code_is_warned_of(values, named):
    with pytest.warns(UserWarning, match=f"'x' has {named}, .* missing_values"):
        HierarchicalFeatures(guard=True).fit(pd.DataFrame({"x": values}))


@pytest.mark.filterwarnings("ignore:Column 'zone' spells")
@pytest.mark.parametrize(
    ("levels", "cells"),
    [
        (["A", "B", None], ["A", "B", ""]),
        (["A", "B", "-999"], ["A", "B", "-999.0"]),
        (np.float32([0.1, 0.2, 0.3]).tolist(), [0.1, 0.2, 0.3]),
        (pd.date_range("2024-01-01", periods=3), ["2024-01-01", "2024-01-02", "2024-01-03"]),
    ],
)
def test_predict_reads_a_cell_as_the_exports_do(levels, cells):
    X = pd.DataFrame({"zone": pd.Categorical(list(levels) * 40)})
    y = np.tile([10, 20, 30], 40) + RNG.normal(0, 0.1, 120)
    model = lasso(missing_values=-999).fit(X, y)
    assert_allclose(model.predict(pd.DataFrame({"zone": cells * 40}))[:3], [10, 20, 30], atol=0.5)


def test_a_score_that_goes_below_zero_has_no_code():
    scores = pd.DataFrame({"x": RNG.normal(6, 3, 2000).round()})
    assert not HierarchicalFeatures(guard=True).fit(scores).cautions_


@pytest.mark.parametrize("form", ["%Y%m%dT000000", "%Y%m%d"])
def test_compact_dates_are_left_out_like_others(form):
    days = pd.Series(pd.date_range("2021-12-01", periods=60).strftime(form)).repeat(7)[:400]
    days = days.to_numpy() if "T" in form else days.to_numpy(int)
    X = CLEAN.assign(day=days)
    with pytest.warns(UserWarning, match=r"'day' \(dates or times\)") as caught:
        HierarchicalFeatures(guard=True).fit(X)
    exec(str(caught[0].message).partition("For a trend: ")[2], {"X": X, "pd": pd})
    assert np.ptp(X["day"]) == 57


def test_the_base_level_is_given_or_declared_or_the_commonest():
    ordered = CLEAN.astype({"zone": pd.CategoricalDtype(list("ABC"), ordered=True)})
    assert bases(lasso().fit(CLEAN, Y)) == [None, "C"]
    assert bases(lasso().fit(ordered, Y)) == [None, "A"]
    assert bases(lasso().fit(CLEAN, Y, 1 + 9 * (CLEAN["zone"] == "B"))) == [None, "B"]
    counts = HierarchicalLasso("poisson", guard=True, cv=3)
    assert bases(counts.fit(CLEAN, Y.abs().round(), offset=2.0 * (CLEAN["zone"] == "A")))[1] == "A"
    reduced = lasso(reference={"x": 2, "zone": "B"}, max_terms=5).fit(ordered, Y)
    assert bases(reduced) == [2, "B"] and "zone[B]" not in reduced.coef_
    assert reduced.coef_["zone[A]"] == pytest.approx(-1, abs=0.3)


def test_without_the_guard_the_reference_has_no_column():
    model = HierarchicalStepwise(reference={"zone": "B"}, keep=["zone"]).fit(CLEAN, Y)
    turned = CLEAN.assign(zone=pd.Categorical(CLEAN["zone"], list("BAC")))
    assert model.coef_.equals(HierarchicalStepwise(keep=["zone"]).fit(turned, Y).coef_)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reference": {"zona": "A"}}, "not a column of X. Did you mean 'zone'"),
        ({"reference": {"zone": "D"}}, "have 'A', 'B', 'C'. Give one of those"),
        ({"reference": {"x": 99}}, r"Give a number from 0 to 12\.\d+"),
        ({"reference": {"x": "low"}}, "holds numbers"),
        ({"reference": "A"}, "must be a dict"),
        ({"missing_values": {"w": -1}}, "missing_values names 'w'"),
        ({"missing_values": [[1]]}, "numbers or text"),
        ({"missing_values": -1, "guard": False}, "needs guard=True"),
    ],
)
def test_bad_arguments_name_the_remedy(arguments, message):
    with pytest.raises(ValueError, match=message):
        lasso().set_params(**arguments).fit(CLEAN, Y)
