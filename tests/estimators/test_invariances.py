"""What must not change a prediction: names, rows that tell nothing, and a save and load."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso, LinearRegression

import hstd_r
from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier
from tests.support import response_for
from tests.support_estimators import linear_predictor

FIXED = {"lambdas": 0.03, "glmnet_args": {"thresh": 1e-14, "maxit": 10**7}}
MODELS = {
    "gaussian": lambda: HierarchicalLasso(**FIXED),
    "poisson": lambda: HierarchicalLasso("poisson", **FIXED),
    "cox": lambda: HierarchicalLasso("cox", **FIXED),
    "binomial": lambda: HierarchicalLassoClassifier(**FIXED),
    "multinomial": lambda: HierarchicalLassoClassifier(**FIXED),
    "stepwise": lambda: hstd_r.HierarchicalStepwise(engine="fast", criterion="bic"),
    "shim": lambda: hstd_r.Shim(lambdas=0.05, ratios=0.5),
    "selector": lambda: hstd_r.HierarchicalSelector(Lasso(0.05, tol=1e-12, max_iter=10**5)),
}
NAMES = [
    "missing",
    "(missing)",
    "a:b",
    "log(x)",
    "x",
    "x^2",
    "x[missing]",
    "(Intercept)",
    "`",
    "NA",
]
names = st.lists(st.sampled_from(NAMES), min_size=3, max_size=3, unique=True)
seeds = st.integers(0, 99)

pytestmark = [
    pytest.mark.parametrize("guard", [False, True]),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
every_model = pytest.mark.parametrize("kind", MODELS)
quickly = settings(max_examples=3, deadline=None, derandomize=True)


def table(kind, guard, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"u": rng.lognormal(size=150), "v": rng.normal(3, 1, 150)})
    X["f"] = pd.Categorical(rng.choice(list("pqr"), 150))
    y = np.log(X["u"]) + (X["v"] - 3) * (X["f"] == "q") + rng.normal(size=150) / 2
    if guard:
        X.loc[::11, "u"] = X.loc[3::13, "f"] = np.nan
    return X, np.asarray(response_for(kind, y, seed))


def fit(kind, guard, *data, **parameters):
    return MODELS[kind]().set_params(guard=guard, **parameters).fit(*data)


def assert_same(kind, one, other):
    """Cox and multiclass predictors are known up to a constant, which the lasso may not fix."""
    if kind in ("cox", "multinomial"):
        one, other = (eta - eta.mean(axis=-1, keepdims=True) for eta in (one, other))
    assert_allclose(one, other, atol=2e-3)


@every_model
@quickly
@given(columns=names, levels=names, seed=seeds)
def test_names_and_a_round_trip_change_nothing(kind, guard, columns, levels, seed):
    X, y = table(kind, guard, seed)
    # Without the guard, R's answer depends on the reference level, so the order is kept.
    if kind == "shim":
        # SHIM's problem is not convex, and the guard orders a factor's columns by their names.
        levels = sorted(f"a{level}" for level in levels)
        X["f"] = X["f"].cat.rename_categories(["a", "b", "c"])
    renamed = X.assign(f=X["f"].cat.rename_categories(levels)).set_axis(columns, axis=1)
    model = fit(kind, guard, renamed, y)
    found = linear_predictor(model, renamed)
    assert_same(kind, found, linear_predictor(fit(kind, guard, X, y), X))
    assert model.coef_.index.is_unique
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.json"))
        loaded = hstd_r.load(Path(folder, "model.json"))
    assert np.array_equal(linear_predictor(loaded, renamed), found)


def test_a_column_named_like_a_logarithm_takes_nothing_from_another(guard):
    X, y = table("gaussian", guard, 0)
    renamed = X.set_axis(["x", "log(x)", "f"], axis=1)
    found = fit("gaussian", guard, renamed, y).predict(renamed)
    assert_allclose(found, fit("gaussian", guard, X, y).predict(X))


@every_model
@quickly
@given(far=st.floats(2, 50), seed=seeds)
def test_a_row_of_weight_0_changes_nothing(kind, guard, far, seed):
    X, y = table(kind, guard, seed)
    more = pd.concat([X, X[1:2].assign(u=100 * far, v=far)], ignore_index=True)
    # As in R's scale(), every row counts in a centre, and a product depends on its centres. So
    # without the guard this holds for main effects, and only if the scales do not set the penalty.
    terms = {} if guard else {"interactions": False, "squares": False}
    if kind == "selector" and not guard:
        terms["estimator"] = LinearRegression()
    weighted = fit(kind, guard, more, np.r_[y, y[:1]], np.r_[np.ones(150), 0], **terms)
    found, expected = (linear_predictor(m, X) for m in (weighted, fit(kind, guard, X, y, **terms)))
    assert_same(kind, found, expected)


@quickly
@given(gap=st.floats(0, 5), seed=seeds)
def test_a_row_that_enters_after_the_last_event_changes_nothing(guard, gap, seed):
    X, y = table("cox", guard, seed)
    y = np.column_stack([y[:, 0] / 3, y])
    last = y[y[:, 2] == 1, 1].max()
    # A row that leaves before the first event, or lies between two, is R's to judge: glmnet counts
    # it in the n that scales lambda. And the row does count in the centres and the guard's knots.
    more = pd.concat([X, X[1:2]], ignore_index=True), np.r_[y, [[last + gap, last + 9, 0]]]
    mains = {"interactions": False, "squares": False, "penalty_factor": {"u": np.inf}}
    mains["second_order_penalty"] = np.inf
    found, expected = (fit("cox", guard, *data, **mains).predict(X) for data in (more, (X, y)))
    assert_same("cox", found, expected)
