"""guard=True on every estimator."""

import functools
import re

import numpy as np
import pandas as pd
import pytest

import hstd_r
from hstd_r import HierarchicalFeatures, HierarchicalLasso
from hstd_r.estimators.base import fitted_model
from tests.support import response_for, rscript
from tests.support_estimators import every_estimator, fresh, linear_predictor
from tests.support_guard import raw_table

pytestmark = pytest.mark.filterwarnings("ignore:These rows are unlike .* of 4 rows")

X, Y = raw_table()
ODD = pd.DataFrame(
    {
        "age": [np.nan, 1e300, -np.inf, 45.0],
        "income": [None, np.inf, -5.0, 0.0],
        "site": [None, "moon", "west", "north"],
        "smoker": [None, True, "perhaps", 0],
    }
)


def guarded(kind):
    model = fresh(kind).set_params(guard=True)
    return model.set_params(glmnet_args=None) if hasattr(model, "glmnet_args") else model


@functools.cache
def fitted(kind):
    return guarded(kind).fit(X, response_for(kind, Y))


@every_estimator
def test_a_raw_table_gives_a_hereditary_model_and_sane_predictions(kind):
    model = fitted(kind)
    terms = set(model.coef_.index)
    assert "log(income)" in terms
    assert {part for term in terms for part in term.removesuffix("^2").split(":")} <= terms
    assert model.cautions_ == []
    usual, odd = (fitted_model(model).linear_predictor(rows) for rows in (X, ODD))
    assert np.abs(odd - usual.mean()).max() < 2 * np.ptp(usual)


@every_estimator
def test_the_model_file_keeps_the_guard(kind, tmp_path):
    model = fitted(kind)
    model.save(tmp_path / "model.json")
    loaded = hstd_r.load(tmp_path / "model.json")
    np.testing.assert_array_equal(linear_predictor(loaded, ODD), linear_predictor(model, ODD))
    pd.testing.assert_frame_equal(loaded.guards_, model.guards_)
    assert str(loaded) == str(model)


@pytest.mark.parametrize("kind", ["gaussian", "multinomial", "fast", "shim"])
def test_r_reproduces_the_model_from_the_raw_data(kind, tmp_path):
    script = fitted(kind).export_r(X, response_for(kind, Y), tmp_path / "out")
    assert "R and hstd_r agree." in rscript(script)
    data = pd.read_csv(tmp_path / "out/train.csv")
    np.testing.assert_array_equal(
        data[["age", "income"]], X[["age", "income"]].replace(np.inf, np.nan)
    )


@pytest.mark.parametrize("kind", ["gaussian", "fast", "selector"])
def test_the_order_of_levels_plays_no_part(kind):
    turned = X.assign(
        site=pd.Categorical(X["site"], ["west", "south", "unused", "north", "east"]),
        smoker=pd.Categorical(X["smoker"], [True, False]),
    )
    other = guarded(kind).fit(turned, Y)
    np.testing.assert_array_equal(other.predict(ODD), fitted(kind).predict(ODD))


def test_a_prediction_can_be_worked_out_from_the_names_and_guards():
    model, rows = fitted("gaussian"), pd.concat([X.head(30), ODD.head(3).assign(smoker=True)])

    def column(label, row):
        if level := re.fullmatch(r"(\w+)\[(\w+)\]", label):
            return ("missing" if pd.isna(row[level[1]]) else str(row[level[1]])) == level[2]
        numbers = {
            name: np.clip(guard.fill if pd.isna(row[name]) else row[name], guard.lower, guard.upper)
            for name, guard in model.guards_.loc[["age", "income"]].iterrows()
        }
        return eval(label, {"log": np.log}, numbers)

    def term(name, row):
        parts = [name[:-2]] * 2 if name.endswith("^2") else name.split(":")
        return np.prod([column(part, row) for part in parts])

    by_hand = [
        model.intercept_ + sum(coef * term(name, row) for name, coef in model.coef_.items())
        for _, row in rows.replace([np.inf, -np.inf], np.nan).iterrows()
    ]
    assert any("max(" in name for name in model.coef_.index)
    np.testing.assert_allclose(model.predict(rows), by_hand, atol=1e-9)


def test_the_printed_model_and_the_report_give_the_guards_values(tmp_path):
    model = fitted("gaussian")
    age = model.guards_.loc["age"]
    bounds = f"[{age.lower:g}, {age.upper:g}]"
    assert f"age to {bounds} ({age.fill:g} if missing)" in " ".join(str(model).split())
    model.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert f"Clipped (1 row) to {bounds}" in page
    assert "guards_" in str(model) and "guards_" not in page


def test_ids_and_dates_are_left_out_with_one_warning_and_not_needed_later():
    more = X.assign(
        name=[f"p{j}" for j in X.index],
        seen=pd.date_range("2020-01-01", periods=len(X)),
        patient_id=X.index * 3,
    )
    for estimator in (guarded("gaussian"), HierarchicalFeatures(guard=True)):
        with pytest.warns(UserWarning, match=r"'name', 'patient_id' \(an ID\); 'seen'") as caught:
            estimator.fit(more, Y)
        assert len(caught) == 1
        assert estimator.guards_["kind"].tolist()[-3:] == ["left out"] * 3
        answer = getattr(estimator, "predict", None) or estimator.transform
        np.testing.assert_array_equal(answer(X), answer(more))
        with pytest.raises(ValueError, match=r"lacks the column\(s\) 'age', which"):
            answer(X.drop(columns="age"))


def test_a_missing_response_is_an_error_that_does_not_offer_the_guard():
    with pytest.raises(ValueError, match=r"^y has 1 missing.*fill them in\.$"):
        HierarchicalLasso(guard=True).fit(X, Y.mask(Y.index == 4))


def test_errors_without_the_guard_mention_it():
    for column in ("income", "site"):
        with pytest.raises(ValueError, match=r"missing.*guard=True"):
            HierarchicalFeatures().fit(X[[column]])
    with pytest.raises(ValueError, match=r"unseen.*guard=True"):
        HierarchicalFeatures().fit(X[["site"]].dropna()).transform(ODD[1:2])


def test_stability_counts_the_terms_of_the_model_itself():
    model = fitted("gaussian")
    table = hstd_r.stability(model, X, Y, n_subsamples=3)
    columns = {label for labels in model.guards_["encoded"] for label in labels}
    assert set(table.index[table["kind"] == "main"]) <= columns
    assert table.loc["log(income)", "frequency"] == 1
    assert hstd_r.stability(guarded("gaussian"), X, Y, n_subsamples=3).equals(table)


def test_refit_is_least_squares_even_with_a_column_for_every_level():
    model = guarded("gaussian").set_params(keep=["site", "age:site[south]"], lambdas=100)
    rows = X["site"].isin(["east", "north", "south"])
    model.fit(X[rows], Y[rows])
    other, y = (part[4:][lambda _: _.index % 29 != 5] for part in raw_table(seed=1))
    with pytest.warns(UserWarning, match=r"'site\[south\]' is aliased"):
        table = model.refit(other, y)
    age, site = other["age"], other["site"]
    plain = [age**0, age, site == "east", site == "north", age * (site == "south")]
    expected = np.linalg.lstsq(np.column_stack(plain), y, rcond=None)[0]
    np.testing.assert_allclose(table["coef"].dropna(), expected)
