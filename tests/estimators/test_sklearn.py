"""scikit-learn's conventions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import hstd_r
from tests.support import example, response_for
from tests.support_estimators import every_estimator, fit, linear_predictor

WEIGHTS_ARE_NOT_COPIES = dict.fromkeys(
    (f"check_sample_weight_equivalence_on_{form}_data" for form in ("dense", "sparse")),
    "As in R, a weight is no number of copies: centres, scales, folds and AIC's n count rows.",
)
SHORT_PATH = {"cv": 3, "glmnet_args": {"nlambda": 10, "lambda.min.ratio": 0.02}}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        hstd_r.HierarchicalLasso(),
        hstd_r.HierarchicalLasso("poisson", **SHORT_PATH),
        hstd_r.HierarchicalLassoClassifier(**SHORT_PATH),
        hstd_r.HierarchicalStepwise(max_steps=5),
        hstd_r.HierarchicalStepwise(engine="fast"),
        hstd_r.HierarchicalStepwiseClassifier(interactions=False, squares=False, max_steps=2),
        hstd_r.Shim(cv=3, ratios=1, lambdas=[0.05, 0.2]),
        hstd_r.HierarchicalSelector(Lasso(0.01)),
        hstd_r.HierarchicalSelector(LogisticRegression()),
        hstd_r.HierarchicalFeatures(),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_check_estimator(estimator):
    results = check_estimator(
        estimator, expected_failed_checks=WEIGHTS_ARE_NOT_COPIES, on_fail=None
    )
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert not failed
    assert sum(result["status"] == "passed" for result in results) > 35


def test_a_grid_search_over_a_pipeline_is_the_same_in_parallel():
    X, y = example()
    X.iloc[3, 1] = np.nan
    imputer = SimpleImputer().set_output(transform="pandas")
    pipeline = make_pipeline(imputer, hstd_r.HierarchicalLasso(cv=3))
    grid = {"hierarchicallasso__l1_ratio": [0.5, 1.0], "hierarchicallasso__squares": [True, False]}
    serial, parallel = (GridSearchCV(pipeline, grid, cv=3, n_jobs=n).fit(X, y) for n in (1, 2))
    scores = [search.cv_results_["mean_test_score"] for search in (serial, parallel)]
    np.testing.assert_allclose(*scores, rtol=1e-12)
    assert "c^2" in parallel.best_estimator_[-1].coef_


@every_estimator
def test_a_pickle_holds_no_r_object(kind):
    X, y = example()
    model = fit(kind, X, y)
    pickled = pickle.dumps(model)
    assert b"rinterface" not in pickled
    restored = pickle.loads(pickled)
    np.testing.assert_array_equal(linear_predictor(restored, X), linear_predictor(model, X))
    pd.testing.assert_frame_equal(restored.summary(), model.summary())


def test_a_second_fit_leaves_nothing_of_the_first():
    X, y = example()
    model = hstd_r.HierarchicalLassoClassifier(lambdas=0.1).fit(X, y > y.median())
    model.fit(X.to_numpy(), np.where(y > y.median(), "high", "low"))
    assert model.classes_.tolist() == ["high", "low"]
    assert not hasattr(model, "feature_names_in_")


@every_estimator
def test_a_fit_that_fails_leaves_the_last_one(kind):
    X, y = example()
    model = fit(kind, X, y)
    expected = linear_predictor(model, X)
    with pytest.raises(ValueError, match="missing"):
        model.fit(X.assign(d=np.nan), response_for(kind, -y))
    np.testing.assert_array_equal(linear_predictor(model, X), expected)


@every_estimator
def test_score_refuses_rows_that_do_not_line_up(kind):
    X, y = example()
    response = pd.DataFrame(response_for(kind, y)).squeeze()
    with pytest.raises(ValueError, match="different indexes"):
        fit(kind, X, y).score(X, response[::-1])
