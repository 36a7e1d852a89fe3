"""Reading another library's linear model: its coefficients, its link and its probabilities."""

import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter

from hstd_r.design.frames import Floats
from hstd_r.families.base import Family
from hstd_r.families.classes import PROBABILITY_RULES, Classes
from hstd_r.families.gaussian import Gaussian
from hstd_r.families.known import wrapped_log_link
from hstd_r.inputs.problem import Problem, Selection
from hstd_r.messages import warn

_UNKNOWN_LINK = "does not predict from coef_ and intercept_ by a known link"


def classifies(estimator: Any) -> bool:
    """Tell whether an estimator, which may have no tags, is a classifier."""
    has_tags = hasattr(estimator, "__sklearn_tags__") and not isinstance(estimator, type)
    return hasattr(estimator, "predict_proba") or (has_tags and is_classifier(estimator))


def unfitted_copy(estimator: Any, weighted: bool) -> Any:
    """Return a copy to fit, once the estimator is known to be one."""
    methods = ("fit", "predict", "get_params")
    if isinstance(estimator, type) or not all(hasattr(estimator, name) for name in methods):
        raise ValueError(f"estimator must be a linear model such as LassoCV(), not {estimator!r}.")
    innermost = getattr(estimator, "estimator", estimator)
    if weighted and not has_fit_parameter(innermost, "sample_weight"):
        raise ValueError(
            f"{type(estimator).__name__} takes no sample_weight. Leave the weights out, or use an "
            "estimator that does."
        )
    listed = estimator.get_params(deep=False)
    own = {name: value for name, value in listed.items() if "__" not in name}
    # clone fails on skglm's GeneralizedLinearEstimator, which lists nested parameters here.
    return clone(estimator) if len(own) == len(listed) else type(estimator)(**own)


def fit_wrapped(problem: Problem, estimator: Any) -> tuple[Selection, Family]:
    """Fit the estimator to the design; return its selection, and the family that it predicts by."""
    family = problem.family
    outcome = problem.outcome
    terms = problem.design.all_terms(3, 'Use HierarchicalLasso(engine="screened").')
    x = problem.design.matrix(terms)
    # Copied first: with copy_X=False an estimator centres what it is given.
    probe = x[:200].copy()
    weights = {} if outcome.weights is None else {"sample_weight": outcome.weights}
    y = outcome.y if family.labels is None else family.labels[outcome.y.astype(int)]
    with warnings.catch_warnings(record=True) as caught:
        estimator.fit(x, y, **weights)
    for warning in caught:
        warn(str(warning.message), warning.category)

    coef, intercept = _coefficients(estimator, len(terms), family.width)
    eta = probe @ coef + intercept
    eta = eta[:, 0] if family.width == 1 else eta
    selection = Selection(terms, coef, intercept, type(estimator).__name__, software=None)
    if family.has_classes:
        return selection, _with_rule(cast(Classes, family), estimator, probe, eta)
    return selection, _linked_family(estimator, probe, eta)


def _coefficients(estimator: Any, terms: int, outputs: int) -> tuple[Floats, Floats]:
    """Return a fitted estimator's terms × outputs coefficients, and its intercepts."""
    linear = getattr(estimator, "best_estimator_", estimator)
    coef: Any = getattr(linear, "coef_", np.empty(0))
    coef = np.asarray(coef.toarray() if sparse.issparse(coef) else coef, dtype=np.float64)
    if coef.size != terms * outputs:
        raise _not_linear(estimator, "has no coef_ with a value for each term")
    # scikit-learn has a row for each class, some other libraries a column.
    coef = coef.T if coef.shape == (outputs, terms) else coef.reshape(terms, outputs)
    intercept = np.asarray(getattr(linear, "intercept_", 0.0), dtype=np.float64)
    return coef, np.broadcast_to(intercept.ravel(), outputs).copy()


def _linked_family(estimator: Any, x: Floats, eta: Floats) -> Family:
    """Find the family whose link turns the linear predictor into the estimator's predictions."""
    theirs = estimator.predict(x)
    with np.errstate(over="ignore"):
        linear = getattr(estimator, "best_estimator_", estimator)
        log_link = wrapped_log_link(type(linear).__name__, getattr(linear, "power", None))
        for family in (Gaussian(), log_link):
            if _agree(family.mean(eta), theirs):
                return family
    raise _not_linear(estimator, _UNKNOWN_LINK)


def _with_rule(family: Classes, estimator: Any, x: Floats, eta: Floats) -> Classes:
    """Find the rule that gives the estimator's own probabilities, if one does."""
    # A row on a boundary may fall to either side.
    if np.mean(family.predict(eta) == np.ravel(estimator.predict(x))) <= 0.98:
        raise _not_linear(estimator, _UNKNOWN_LINK)
    if not hasattr(estimator, "predict_proba"):
        return family
    theirs = estimator.predict_proba(x)
    ruled = (replace(family, rule=rule) for rule in PROBABILITY_RULES)
    return next((one for one in ruled if _agree(one.probabilities(eta), theirs)), family)


def _agree(ours: Floats, theirs: Any) -> bool:
    theirs = np.asarray(theirs, dtype=np.float64).ravel()
    tolerance = 1e-5 * np.ptp(theirs) + 1e-12 * np.abs(theirs).max()
    return ours.size == theirs.size and np.allclose(ours.ravel(), theirs, rtol=0, atol=tolerance)


def _not_linear(estimator: Any, reason: str) -> ValueError:
    return ValueError(
        f"{type(estimator).__name__} {reason}, so its model cannot be transformed back. Use a "
        "linear model, or HierarchicalFeatures for the design alone."
    )
