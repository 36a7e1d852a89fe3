"""Lists of penalties, ``at``, groups and class weights."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GroupKFold, TimeSeriesSplit, cross_validate
from sklearn.utils.class_weight import compute_sample_weight

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier, assess, load
from tests.support import example, keeps_heredity, r_data, response_for, rscript

X, Y = example()
GROUPS = np.arange(len(X)) // 6


@pytest.mark.parametrize("linear", [False, True])
def test_a_list_of_penalties_takes_the_best_on_the_same_folds(linear, tmp_path):
    y = X["a"] + example(seed=3)[0]["a"] if linear else Y
    tuned = HierarchicalLasso(second_order_penalty=[1, 2, np.inf], cv=4).fit(X, y)
    alone = {p: HierarchicalLasso(second_order_penalty=p, cv=4).fit(X, y) for p in (1, 2)}
    alone[np.inf] = HierarchicalLasso(interactions=False, squares=False, cv=4).fit(X, y)
    best = min(alone, key=lambda penalty: alone[penalty].path_["loss"].min())
    assert tuned.second_order_penalty_ == best and (best == np.inf) == linear
    pd.testing.assert_series_equal(tuned.coef_, alone[best].coef_)
    assert rscript(tuned.export_r(X, y, tmp_path)).endswith("agree.\n")


def test_an_infinite_penalty_leaves_the_terms_that_were_asked_for():
    model = HierarchicalLasso(second_order_penalty=np.inf, keep="c^2", lambdas=0.1).fit(X, Y)
    assert model.summary().query("kind != 'main'")["entered"].to_dict() == {"c^2": "kept"}


def test_penalty_factors_go_by_term_or_factor():
    frame = X.assign(site=["n", "s", "e"] * 40)
    factors = {"site[s]": 1, "site": 0, "a:b": np.inf}
    model = HierarchicalLasso(lambdas=1, penalty_factor=factors).fit(frame, Y)
    assert "site[n]" in model.coef_ and not {"site[s]", "a:b"} & set(model.coef_.index)
    for wrong, message in [({"A": 1}, "penalty_factor names 'A'"), ({"a": -1}, "at least 0")]:
        with pytest.raises(ValueError, match=message):
            HierarchicalLasso(penalty_factor=wrong).fit(X, Y)


# One of these Cox refits fails in glmnet 5 itself.
@pytest.mark.filterwarnings("ignore:Some unpenalised refits")
@pytest.mark.parametrize("relax", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_at_a_rule_is_the_fit_by_that_rule(family, relax, tmp_path):
    y, short = response_for(family, Y), {"nlambda": 12, "lambda.min.ratio": 0.01}
    least, simple = (
        HierarchicalLasso(family, rule=rule, cv=3, relax=relax, glmnet_args=short).fit(X, y)
        for rule in ("min", "1se")
    )
    before = least.coef_.copy()
    least.save(tmp_path / "model.json")
    moved = load(tmp_path / "model.json").at("1se")
    # A moved model says of which model its warnings were.
    origin = f"Of the model at lambda = {least.lambda_:.4g}: "
    assert str(moved) == str(simple).replace("Warning: ", f"Warning: {origin}")
    assert str(simple) != str(least)
    pd.testing.assert_frame_equal(moved.path_, simple.path_)
    pd.testing.assert_series_equal(moved.at("min").coef_, before)
    if family == "cox":
        pd.testing.assert_frame_equal(moved.predict_survival(X), simple.predict_survival(X))


def test_at_a_number_says_what_it_cannot_do(tmp_path):
    model = HierarchicalLasso("cox", cv=3, lambdas=[0.2, 0.1, 0.01])
    model.fit(X, y := response_for("cox", Y))
    between = model.at(0.15)
    assert between.lambda_ == 0.15 and keeps_heredity(between.coef_) and "asked" in str(between)
    with pytest.warns(UserWarning, match="outside the path"):
        assert model.at(1e-4).coef_.equals(model.at(0.01).coef_)
    with pytest.raises(ValueError, match="no baseline hazard.*lambdas=0.15"):
        between.predict_survival(X, 1)
    with pytest.raises(ValueError, match=r"comes from at\(\)"):
        between.export_r(X, y, tmp_path)
    with pytest.raises(ValueError, match=r"comes from at\(\)"):
        assess(between, X, y)
    short = HierarchicalLasso(cv=3, lambdas=[4, 2]).fit(X, Y)
    assert short.at(3).at(4).cautions_ == [f"Of the model at lambda = 2: {short.cautions_[0]}"]
    with pytest.raises(ValueError, match="s must be one of 'min', '1se'"):
        model.at("best")


def test_groups_stay_in_one_fold():
    folds = np.empty(len(X), dtype=int)
    for fold, (_, test) in enumerate(GroupKFold(4).split(X, groups=GROUPS)):
        folds[test] = fold
    grouped = HierarchicalLasso(cv=GroupKFold(4)).fit(X, Y, groups=GROUPS)
    pd.testing.assert_frame_equal(grouped.path_, HierarchicalLasso(cv=folds).fit(X, Y).path_)
    # With each row twice, folds that part the twins would favour a model that knows the noise.
    twice, noise = pd.concat([X[:30]] * 2, ignore_index=True), np.tile(np.sin(np.arange(30)), 2)
    together = HierarchicalLasso(cv=5).fit(twice, noise, groups=np.tile(np.arange(30), 2))
    assert (
        together.path_["loss"].min() > HierarchicalLasso(cv=5).fit(twice, noise).path_["loss"].min()
    )
    with pytest.raises(ValueError, match="needs groups, pass them to fit"):
        HierarchicalLasso(cv=GroupKFold(4)).fit(X, Y)


def test_groups_and_the_order_of_time_are_not_forgotten():
    grouped = HierarchicalLasso(cv=3, lambdas=[1, 0.1]).fit(X, Y, groups=GROUPS)
    with pytest.warns(UserWarning, match="fitted with groups"):
        assess(grouped, X, Y, cv=3)
    timed = HierarchicalLasso(cv=TimeSeriesSplit(2), lambdas=[1, 0.1])
    pd.testing.assert_frame_equal(assess(timed, X, Y), assess(timed, X, Y, cv=timed.cv))


def test_groups_are_routed_to_the_inner_folds():
    model = HierarchicalLasso(cv=GroupKFold(3))
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_validate(model, X, Y, cv=GroupKFold(3), params={"groups": GROUPS})
    assert found["test_score"].min() > 0.8


@pytest.mark.parametrize("class_weight", ["balanced", {"yes": 3}])
def test_class_weights_are_sample_weights(class_weight):
    y = response_for("binomial", Y)
    ours = HierarchicalLassoClassifier(class_weight=class_weight, lambdas=0.02).fit(X, y)
    weights = compute_sample_weight(class_weight, y)
    expected = HierarchicalLassoClassifier(lambdas=0.02).fit(X, y, weights)
    pd.testing.assert_series_equal(ours.coef_, expected.coef_)
    with pytest.raises(ValueError, match="class_weight names 'Yes'"):
        HierarchicalLassoClassifier(class_weight={"Yes": 2}).fit(X, y)


def test_relaxed_refits_that_separate_leave_rs_answer(tmp_path):
    births = r_data("MASS", "birthwt")
    X, y = births.drop(columns=["low", "bwt"]).astype({"race": "category"}), births["low"]
    model = HierarchicalLassoClassifier(relax=True, cv=3, glmnet_args={"nlambda": 12, "maxit": 1e4})
    with pytest.warns(UserWarning) as caught:
        model.fit(X, y)
    assert any("unpenalised refits" in str(one.message) for one in caught)
    assert rscript(model.export_r(X, y, tmp_path)).endswith("agree.\n")
