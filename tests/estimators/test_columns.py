"""What belongs to a column follows it, and only the columns in use are asked for."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import RFE, SelectFromModel

from hstd_r import HierarchicalLasso, HierarchicalStepwise
from tests.support import example, response_for, rscript
from tests.support_estimators import every_estimator, fresh

pytestmark = pytest.mark.filterwarnings("ignore:Left out as")
MAINS = {"interactions": False, "squares": False, "lambdas": 0.01}


def normal(columns="abcde"):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, len(columns))), columns=list(columns))
    return X, rng.normal(size=200)


def test_bounds_follow_their_columns_as_in_r(tmp_path):
    X, noise = normal("kabc")
    X["k"], y = 1.0, X["a"] + X["b"] - X["c"] + noise
    bounds = {"lower.limits": [-np.inf, -np.inf, -np.inf, 0]}
    model = HierarchicalLasso(**MAINS, glmnet_args=bounds).fit(X, y)
    X.assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "fit.R").write_text("""
        d <- as.matrix(read.csv("data.csv"))
        bounds <- c(-Inf, -Inf, -Inf, 0)
        fit <- glmnet::glmnet(d[, 1:4], d[, 5], lambda = 0.01, lower.limits = bounds)
        cat(sprintf("%.15g", fit$beta[, 1]))
    """)
    expected = np.array(rscript("fit.R", cwd=tmp_path).split(), dtype=float)
    np.testing.assert_allclose(model.coef_.reindex(list(X), fill_value=0), expected, rtol=1e-8)
    assert "c" not in model.coef_


@pytest.mark.parametrize("penalty", [1, [1, np.inf]])
def test_positions_count_duplicates_absent_levels_and_their_products(penalty):
    X, noise = normal("abc")
    X.insert(1, "twin", 2 * X["a"])
    X.insert(2, "site", pd.Categorical(["n", "w"] * 100, ["n", "s", "w"]))
    y = X["a"] - X["c"] + 2 * X["b"] * X["c"] + noise
    # Main effects 1 to 6: a, twin, site[s], site[w], b, c. Then 14 pairs, of which b:c is the last.
    args = {"exclude": [6], "upper.limits": [np.inf] * 19 + [0.5] + [np.inf] * 4}
    model = HierarchicalLasso(cv=3, second_order_penalty=penalty, glmnet_args=args).fit(X, y)
    assert model.standardized_coef_[["c", "b:c"]].tolist() == [0, pytest.approx(0.5)]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ({"lower.limits": [0] * 99}, "99 entries, but needs one number, or 3"),
        ({"upper.limits": [1, 1]}, "2 entries, but needs one number, or 3"),
        ({"exclude": [0]}, "positions from 1 to 3"),
        ({"exclude": [4]}, "positions from 1 to 3"),
    ],
)
def test_a_wrong_length_or_position_gives_the_right_one(args, message):
    with pytest.raises(ValueError, match=message):
        HierarchicalLasso(**MAINS, glmnet_args=args).fit(*normal("abc"))


def test_columns_that_the_model_does_not_use_are_not_read():
    X, y = example()
    X["site"] = ["n", "s"] * 60
    model = HierarchicalStepwise(max_steps=3, engine="fast").fit(X[:80], y[:80])
    assert not any("site" in term or "d" in term for term in model.coef_.index)
    for new in (X.drop(columns=["d", "site"]), X.assign(d=np.nan, site="w"), X.assign(d="text")):
        np.testing.assert_array_equal(model.predict(new), model.predict(X))
        assert model.score(new, y) == model.score(X, y)
        pd.testing.assert_frame_equal(model.refit(new[80:], y[80:]), model.refit(X[80:], y[80:]))
    empty = HierarchicalLasso(lambdas=1e6).fit(X, y)
    np.testing.assert_allclose(empty.predict(X[[]]), np.full(len(X), y.mean()))


@every_estimator
def test_importances_are_by_column(kind):
    X, noise = normal()
    y = response_for(kind, 3 * X["d"] + 2 * X["e"] + 2 * X["d"] * X["e"] + noise)
    getter = {"importance_getter": "feature_importances_"}
    chosen = SelectFromModel(fresh(kind), threshold=-np.inf, max_features=2, **getter).fit(X, y)
    assert chosen.get_feature_names_out().tolist() == ["d", "e"]
    if kind == "gaussian":
        kept = RFE(fresh(kind), n_features_to_select=2, **getter).fit(X, y)
        assert kept.get_feature_names_out().tolist() == ["d", "e"]


def test_one_column_is_crossed_with_every_other():
    X, y = example()
    X["arm"] = ["p", "q", "r"] * 40
    model = HierarchicalLasso(lambdas=0, interactions="arm", squares=False).fit(X, y)
    pairs = model.summary().query("kind == 'interaction'").index.tolist()
    assert pairs == [f"{name}:arm[{level}]" for name in "abcd" for level in "qr"]


@pytest.mark.parametrize("model", [HierarchicalLasso(cv=4), HierarchicalStepwise()])
def test_the_guard_keeps_the_pairs_of_a_small_factorial(model):
    X = pd.DataFrame(list(itertools.product([-1, 1], repeat=4)) * 2, columns=list("ABCD"))
    y = 3 * X["A"] + 2 * X["B"] * X["D"] + np.sin(np.arange(32) ** 2) / 3
    assert model.set_params(guard=True).fit(X, y).coef_["B:D"] == pytest.approx(2, abs=0.3)
