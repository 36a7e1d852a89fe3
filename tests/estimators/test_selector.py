"""HierarchicalSelector around scikit-learn's own models."""

import numpy as np
import pytest
import sklearn
from sklearn import linear_model as lm
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import GridSearchCV
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

from hstd_r import HierarchicalFeatures, HierarchicalSelector
from tests.support import example, keeps_heredity, response_for, run_python


def l1_logistic(**options):
    has_penalty = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 8)
    lasso = {"penalty": "l1"} if has_penalty else {"l1_ratio": 1}
    return lm.LogisticRegression(random_state=0, max_iter=5000, tol=1e-3, **lasso, **options)


@pytest.mark.parametrize(
    ("estimator", "family"),
    [
        (lm.LassoCV(), "gaussian"),
        (lm.OrthogonalMatchingPursuitCV(), "gaussian"),
        (lm.Lasso(0.1, copy_X=False), "gaussian"),
        (GridSearchCV(lm.Lasso(), {"alpha": [0.1, 1]}), "gaussian"),
        (lm.PoissonRegressor(), "poisson"),
        (l1_logistic(solver="saga"), "binomial"),
        (l1_logistic(solver="saga"), "multinomial"),
        (lm.SGDClassifier(loss="log_loss", random_state=0, alpha=0.1), "multinomial"),
        (LinearSVC(random_state=0), "binomial"),
    ],
)
def test_the_model_is_the_estimators_own_with_heredity(estimator, family):
    X, y = example()
    y = response_for(family, y)
    model = HierarchicalSelector(estimator).fit(X, y)
    assert "a:b" in model.coef_.index
    assert keeps_heredity(model.coef_)

    design = HierarchicalFeatures().fit_transform(X)
    by_hand = clone(estimator).fit(design.copy(), y)
    for method in ("predict", "predict_proba", "decision_function"):
        assert hasattr(model, method) == hasattr(by_hand, method)
        if hasattr(model, method):
            ours, theirs = getattr(model, method)(X), getattr(by_hand, method)(design)
            assert ours.ravel().tolist() == pytest.approx(theirs.ravel().tolist(), abs=1e-8)
    assert model.score(X, y) > 0.4


def test_what_is_no_linear_model_is_refused():
    X, y = example()
    with pytest.raises(ValueError, match="DecisionTreeRegressor has no coef_"):
        HierarchicalSelector(DecisionTreeRegressor()).fit(X, y)
    with pytest.raises(ValueError, match=r"linear model such as LassoCV\(\)"):
        HierarchicalSelector("lasso").fit(X, y)
    with pytest.raises(ValueError, match="takes no sample_weight"):
        HierarchicalSelector(lm.OrthogonalMatchingPursuit()).fit(X, y, np.ones(len(X)))


def test_a_large_mean_does_not_hide_a_model_that_centres_its_columns():
    X, y = example()
    with pytest.raises(ValueError, match="does not predict from coef_ and intercept_"):
        HierarchicalSelector(PLSRegression(3)).fit(X, y + 1e6)


def test_a_gamma_model_is_not_refitted_as_poisson():
    X, y = example()
    y = np.exp(y / 10)
    gamma = HierarchicalSelector(lm.GammaRegressor(alpha=0)).fit(X[:60], y[:60])
    assert str(gamma).startswith("HierarchicalSelector (Gamma)")
    tweedie = HierarchicalSelector(lm.TweedieRegressor(power=1.2)).fit(X, y)
    assert "(Tweedie (power 1.2))" in str(tweedie)
    # Scaling y moves only a Gamma model's intercept, whereas Poisson's errors would shrink.
    errors = (gamma.refit(X[60:], scale * y[60:])["std_error"] for scale in (1, 100))
    np.testing.assert_allclose(*errors, rtol=1e-5)
    model = HierarchicalSelector(lm.PoissonRegressor()).fit(X[:60], y[:60])
    assert model.refit(X[60:], y[60:]).notna().all(axis=None)


def test_the_selector_and_fast_stepwise_need_no_r():
    done = run_python(
        """
        import sys
        from sklearn.datasets import load_diabetes
        from sklearn.linear_model import Lasso
        from hstd_r import HierarchicalSelector, HierarchicalStepwise
        for model in HierarchicalSelector(Lasso()), HierarchicalStepwise(engine="fast"):
            model.fit(*load_diabetes(return_X_y=True))
            print(model.provenance_["R"], "rpy2" in sys.modules)
        """,
        env={"R_HOME": "/no/such/R"},
    )
    assert done.stdout == "None False\n" * 2, done.stderr
