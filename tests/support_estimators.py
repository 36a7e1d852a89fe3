"""One quick instance of every selecting estimator, for the tests that they all have to pass."""

import pytest
from sklearn.base import clone
from sklearn.linear_model import Lasso

from hstd_r import (
    HierarchicalLasso,
    HierarchicalLassoClassifier,
    HierarchicalSelector,
    HierarchicalStepwise,
    Shim,
)
from tests.support import response_for

_SHORT_PATH = {"cv": 3, "glmnet_args": {"nlambda": 12, "lambda.min.ratio": 0.05}}

ESTIMATORS = {
    "gaussian": HierarchicalLasso(**_SHORT_PATH),
    "poisson": HierarchicalLasso("poisson", **_SHORT_PATH),
    "cox": HierarchicalLasso("cox", **_SHORT_PATH),
    "binomial": HierarchicalLassoClassifier(**_SHORT_PATH),
    "multinomial": HierarchicalLassoClassifier(**_SHORT_PATH),
    "screened": HierarchicalLasso(engine="screened", **_SHORT_PATH),
    "step": HierarchicalStepwise(engine="step"),
    "fast": HierarchicalStepwise(engine="fast"),
    "shim": Shim(cv=3, ratios=[0.06, 1.5]),
    "selector": HierarchicalSelector(Lasso(0.05)),
}

every_estimator = pytest.mark.parametrize("kind", ESTIMATORS)


def fresh(kind):
    return clone(ESTIMATORS[kind])


def fit(kind, X, y, *args, **options):
    """Fit an estimator, with a numeric y turned into the kind of response that it needs."""
    return fresh(kind).fit(X, response_for(kind, y), *args, **options)


def linear_predictor(model, X, **options):
    return getattr(model, "decision_function", model.predict)(X, **options)
