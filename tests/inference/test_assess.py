"""Cross-validation of the whole procedure, against scikit-learn's own on the same folds."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_score
from sklearn.svm import LinearSVC

from hstd_r import (
    HierarchicalLasso,
    HierarchicalLassoClassifier,
    HierarchicalSelector,
    HierarchicalStepwise,
    assess,
)
from tests.support import example, response_for
from tests.support_estimators import fresh
from tests.support_guard import raw_table

MEASURES = {"cox": "concordance", "binomial": "AUC", "multinomial": "accuracy"}


@pytest.mark.parametrize("cv", [KFold(4, shuffle=True, random_state=0), TimeSeriesSplit(2)])
def test_losses_and_paired_differences_are_those_of_the_folds(cv):
    X, y = example()
    full, mains = (
        HierarchicalSelector(Lasso(0.1), interactions=v, squares=v) for v in (True, False)
    )
    losses = -np.array(
        [
            cross_val_score(model, X, y, cv=cv, scoring="neg_mean_squared_error")
            for model in (DummyRegressor(), mains, full)
        ]
    )
    table, losses = assess(full, X, y, cv=cv), pd.DataFrame(losses.T)
    assert table.index.tolist() == ["null", "main_effects", "model"]
    differences, loss = losses.diff(axis=1), losses.mean()
    expected = [loss, losses.sem(), 1 - loss / loss[0], differences.mean(), differences.sem()]
    np.testing.assert_allclose(table.drop(columns="R²").T, expected)


def test_a_classifier_has_the_deviance_and_the_auc_of_scikit_learn():
    X, y = example()
    model, y, cv = HierarchicalSelector(LogisticRegression()), response_for("binomial", y), KFold(3)
    row = assess(model, X, y, cv=cv).loc["model"]
    log_loss, auc = (
        cross_val_score(model, X, y, cv=cv, scoring=s) for s in ("neg_log_loss", "roc_auc")
    )
    assert row[["loss", "AUC"]].tolist() == pytest.approx([-2 * log_loss.mean(), auc.mean()], 1e-3)


def test_the_cox_loss_is_that_of_cv_glmnet():
    X, y = example(150)
    y, folds = response_for("cox", y), np.arange(150) % 3
    path = HierarchicalLasso("cox", lambdas=[9, 0.1], cv=folds).fit(X, y).path_
    table = assess(HierarchicalLasso("cox", lambdas=0.1), X, y, cv=folds)
    # glmnet's versions differ in whether they divide by rows or by events, and so weight the folds.
    gain = 1 - path["loss"][1] / path["loss"][0]
    assert table.loc["model", "explained"] == pytest.approx(gain, rel=0.1)
    assert table.loc["null", "concordance"] == 0.5


@pytest.mark.parametrize("kind", ["poisson", "cox", "multinomial", "fast"])
def test_every_kind_of_estimator_with_weights_and_groups(kind):
    X, y = example(400)
    rows = np.arange(400)
    table = assess(
        fresh(kind), X.to_numpy(), response_for(kind, y), rows % 2 + 1, groups=rows // 5, cv=2
    )
    assert table.columns[3] == MEASURES.get(kind, "R²") == table.attrs["measure"]
    assert table["loss"].idxmin() == table.iloc[:, 3].idxmax() == "model"


def test_selection_from_noise_is_not_rewarded_and_groups_do_not_leak():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(30, 5)).repeat(4, axis=0), rng.normal(size=30).repeat(4)
    model = HierarchicalStepwise(engine="fast")
    assert assess(model, X, y, cv=5).loc["model", "explained"] > 0.2
    assert assess(model, X, y, cv=5, groups=np.arange(120) // 4).loc["model", "explained"] < 0


def test_main_effects_lose_kept_pairs_and_all_three_have_the_offset():
    X, y = example()
    model = HierarchicalLasso(lambdas=0.1, keep=["a", "a:b"], penalty_factor={"c^2": 0.5})
    table = assess(model, X, y + 9 * X["d"], offset=9 * X["d"], cv=3)
    mains = HierarchicalLasso(lambdas=0.1, keep="a", interactions=False, squares=False)
    expected = assess(mains, pl.DataFrame(X.to_dict("list")), pl.Series(y.tolist()), cv=3)["loss"]
    np.testing.assert_allclose(table["loss"][:2], expected[["null", "model"]])


def test_class_weights_count_in_the_loss():
    X, y = example()
    model = HierarchicalLassoClassifier(lambdas=0.05, class_weight="balanced")
    table = assess(model, X, y > y.quantile(0.8), cv=3)
    assert table.loc["null", ["loss", "AUC"]].tolist() == pytest.approx([2 * np.log(2), 0.5])


def test_a_classifier_without_probabilities_is_judged_by_its_errors():
    X, y = example()
    model, y = HierarchicalSelector(LinearSVC(dual=False)), y > y.median()
    table = assess(model, X, y, cv=KFold(3))
    assert table.loc["model", "loss"] == pytest.approx(
        1 - cross_val_score(model, X, y, cv=KFold(3)).mean()
    )


def test_a_guarded_model_and_several_responses():
    X, y = raw_table()
    assert assess(HierarchicalLasso(lambdas=0.03, guard=True), X, y, cv=2)["R²"]["model"] > 0.75
    X, y = example()
    table = assess(HierarchicalLasso("mgaussian", lambdas=0.1), X, np.c_[y, y + X["d"]], cv=2)
    assert table.loc["model", "explained"] > 0.85


def test_bad_arguments():
    X, y = example()
    model = fresh("selector")
    with pytest.raises(ValueError, match="selecting estimator of hstd_r, not Lasso"):
        assess(Lasso(), X, y)
    with pytest.raises(ValueError, match="takes no offset"):
        assess(model, X, y, offset=1)
    with pytest.raises(ValueError, match="5 folds need at least 5 groups, not 4"):
        assess(model, X, y, groups=np.arange(120) % 4, cv=5)
    with pytest.raises(ValueError, match="different indexes"):
        assess(model, X, y[::-1])
    with pytest.raises(ValueError, match="Fixed splits"):
        assess(HierarchicalLasso(cv=list(KFold(3).split(X))), X, y)


def test_a_row_that_wrecks_the_held_out_loss_is_named():
    X, y = example()
    X.loc[7, "c"] = 60
    with pytest.warns(UserWarning, match=r"1 of 3 folds warned.*row 7 has 60"):
        assess(fresh("selector"), X, y, cv=3)


def test_shim_is_tuned_within_groups():
    X, y = example()
    model = fresh("shim").set_params(lambdas=[0.1, 0.01], ratios=1)
    assert assess(model, X, y, groups=np.arange(120) // 4, cv=2)["loss"].idxmin() == "model"
