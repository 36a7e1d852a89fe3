"""The guard's screen and tuning of the lasso."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import TimeSeriesSplit

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier
from hstd_r.design import terms as tm
from hstd_r.selectors.lasso.cv import fit_lasso
from hstd_r.selectors.lasso.guarded import _Search, _Trial
from hstd_r.selectors.lasso.scoring import Scoring
from tests.support import response_for
from tests.support_guard import raw_table

X, Y = raw_table()


def lasso(family="gaussian", **parameters):
    return HierarchicalLasso(family, **{"guard": True, "cv": 3} | parameters)


def products(model):
    return {term for term in model.coef_.index if ":" in term or "^" in term}


def noise(rows, columns):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x"), rng.normal(size=rows)


def test_a_pair_with_no_main_effects_is_found_among_150_columns():
    X, error = noise(600, 150)
    model = lasso(engine="screened").fit(X, X["x17"] * X["x131"] + error)
    assert model.standardized_coef_.abs().idxmax() == "x17:x131"
    assert model.coef_["x17:x131"] > 0.6
    assert model.provenance_["engine"] == "screened"


def test_the_screen_does_not_flatter_the_held_out_loss():
    X, y = noise(100, 60)
    assert lasso(second_order_penalty=1).fit(X, y).path_["loss"].min() > 0.95 * y.var()


def test_a_folds_screen_never_sees_its_held_out_responses():
    problem, options = lasso(lambdas=[0.1], second_order_penalty=[3, 1])._validate(X, Y)

    def screened(y):
        changed = replace(problem, outcome=replace(problem.outcome, y=y))
        search = _Search.of(changed, options, Scoring("mse"))
        straight = search.judged(_Trial(np.inf, dict.fromkeys(range(4), tm.NONE), {}, {}))
        terms = search.screen.terms(straight.starts, with_products=True)
        return [set(terms[k]) for k in (1, 2)]

    before, after = screened(problem.outcome.y), screened(np.where(problem.folds == 1, 0.0, Y))
    assert before[0] == after[0]
    assert before[1] != after[1]


def test_the_penalty_is_tuned_unless_it_is_given():
    plain, error = noise(300, 4)
    linear = lasso().fit(plain, plain.sum(axis=1) + error)
    assert linear.second_order_penalty_ == np.inf
    assert list(linear.coef_.index) == list(plain)
    assert "age:site" in lasso().fit(X, Y).summary(by="variable").index[:4]
    assert lasso(second_order_penalty=7).fit(X, Y).second_order_penalty_ == 7
    assert not products(lasso(second_order_penalty=np.inf).fit(X, Y))


@pytest.mark.parametrize("seed", range(3))
def test_curves_are_chosen_without_pairs(seed):
    X, error = noise(600, 4)
    y = 2 * X["x0"].abs() + X["x1"] + error
    model = lasso(random_state=seed, cv=10).fit(X, y)
    assert model.second_order_penalty_ == np.inf and not products(model)
    assert model.score(X, y) > 0.65 and "(curves, but no pairs)" in str(model)
    straight = lasso(second_order_penalty=np.inf).fit(X, y)
    assert set(straight.coef_.index) <= set(X) and "(main effects only)" in str(straight)


def test_given_folds_are_used_as_they_are():
    X, error = noise(2400, 2)
    found = fit_lasso(*lasso(cv=np.arange(2400) % 7)._validate(X, X["x0"] + error))
    assert len(found.fold_paths) == 7
    assert np.array_equal(found.problem.folds, np.arange(2400) % 7 + 1)


@pytest.mark.filterwarnings("ignore:The chosen lambda")
@pytest.mark.parametrize(
    "family", ["poisson", "gamma", "negative_binomial", "binomial", "cox", "mgaussian"]
)
def test_each_family_finds_a_pair(family):
    X, error = noise(200, 4)
    rng, eta = np.random.default_rng(1), 0.7 * X["x1"] * X["x3"]
    y = {
        "poisson": rng.poisson(np.exp(eta)),
        "gamma": rng.gamma(3, np.exp(eta)),
        "negative_binomial": rng.poisson(rng.gamma(3, np.exp(eta))),
        "binomial": rng.binomial(10, 1 / (1 + np.exp(-eta))) / 10,
        "cox": np.column_stack([rng.exponential(np.exp(-eta)), error < 1]),
        "mgaussian": pd.DataFrame({"a": error, "b": eta + error[::-1]}),
    }[family]
    X.loc[::20, "x0"] = np.nan
    weights = np.full(200, 10.0) if family == "binomial" else None
    short = {"nlambda": 4, "lambda.min.ratio": 0.3}
    model = lasso(family, cv=np.arange(200) % 3, second_order_penalty=1, glmnet_args=short)
    assert "x1:x3" in products(model.fit(X, y, weights))


def test_a_name_covers_every_form_but_in_keep_and_squares():
    chosen = lasso(interactions=[("age", "site")], squares=["log(income)"]).fit(X, Y)
    pairs = products(chosen) - {"log(income)^2"}
    assert pairs and all("age" in term and ":site[" in term for term in pairs)
    for max_terms in (None, 10):
        barred = lasso(penalty_factor={"age:site": np.inf}, max_terms=max_terms).fit(X, Y)
        assert "age:site" not in barred.summary(by="variable").index
    kept = lasso(keep=["income", "age:income"], lambdas=100).fit(X, Y)
    assert list(kept.coef_.index) == ["age", "income", "age:income"]
    without = lasso(penalty_factor={"income": np.inf}, interactions=False, squares=False).fit(X, Y)
    assert not {"income", "log(income)"} & set(without.coef_.index)


def test_keeping_every_main_effect_works():
    X, y = noise(80, 2)
    assert {"x0", "x1"} <= set(lasso(keep=["x0", "x1"]).fit(X, y).coef_.index)


def test_the_users_lambdas_and_glmnet_args_hold():
    lambdas = [1, 0.1, 0.03, 1e-4]
    assert lasso(lambdas=lambdas).fit(X, Y).path_["lambda"].tolist() == lambdas
    model = lasso(glmnet_args={"nlambda": 9, "lower.limits": 0}).fit(X, Y)
    assert len(model.path_) <= 9
    assert (model.standardized_coef_ >= 0).all()
    by_auc = HierarchicalLassoClassifier(guard=True, cv=3, glmnet_args={"type.measure": "auc"})
    assert by_auc.fit(X, response_for("binomial", Y)).path_["loss"].max() > 0.75
    with pytest.raises(ValueError, match="cannot address terms by position"):
        lasso(glmnet_args={"exclude": [1]}).fit(X, Y)


@pytest.mark.parametrize(("kind", "scaled"), [("gaussian", "regular"), ("cox", "hierarchical")])
def test_the_losses_are_those_of_cv_glmnet_where_the_guard_has_nothing_to_do(kind, scaled):
    X, error = noise(120, 3)
    X, y = X.rank(), response_for(kind, X["x0"] + error)
    shared = {
        "standardization": scaled,
        "lambdas": [0.3, 0.05, 1e-3],
        "second_order_penalty": np.inf,
        "cv": np.arange(120) % 4,
    }
    ours, theirs = (
        HierarchicalLasso(kind, guard=guard, glmnet_args={"thresh": 1e-12}, **shared).fit(X, y)
        for guard in (True, False)
    )
    pd.testing.assert_frame_equal(ours.path_, theirs.path_, rtol=1e-6)


def test_any_way_to_tune_works():
    other, y = raw_table(seed=1)
    weights = np.arange(len(X)) // 4 % 4
    for model in (
        lasso(cv=TimeSeriesSplit(2)).fit(X, Y),
        lasso().fit(X, Y, validation=(other, y)),
        lasso(relax=True, n_jobs=2).fit(X, Y, weights),
    ):
        assert model.score(other[4:], y[4:]) > 0.8
