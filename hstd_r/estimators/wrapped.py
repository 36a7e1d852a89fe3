"""Reading another library's linear model: its coefficients, its link and its probabilities."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter

from hstd_r.design.frames import Floats
from hstd_r.estimators.predictions import likeliest_class, probabilities
from hstd_r.selectors.losses import response_mean


def _one_versus_rest(predictor: Floats) -> Floats:
    return special.softmax(special.log_expit(predictor), axis=1)


PROBABILITY_RULES: dict[str, Callable[[Floats], Floats]] = {
    "logistic": probabilities,
    "one_versus_rest": _one_versus_rest,
}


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


def coefficients(estimator: Any, terms: int, outputs: int) -> tuple[Floats, Floats]:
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


def family(estimator: Any, x: Floats, predictor: Floats, classes: NDArray | None) -> str:
    """Find the family whose link turns the linear predictor into the estimator's predictions."""
    theirs = estimator.predict(x)
    if classes is None:
        with np.errstate(over="ignore"):
            for name in ("gaussian", "poisson"):
                if _agree(response_mean(name, predictor), theirs):
                    return name
    # A row on a boundary may fall to either side.
    elif np.mean(likeliest_class(classes, predictor) == np.ravel(theirs)) > 0.98:
        return "multinomial" if len(classes) > 2 else "binomial"
    raise _not_linear(estimator, "does not predict from coef_ and intercept_ by a known link")


def probability_rule(estimator: Any, x: Floats, predictor: Floats) -> str | None:
    """Find the rule that gives the estimator's own probabilities, if one does."""
    if not hasattr(estimator, "predict_proba"):
        return None
    theirs = estimator.predict_proba(x)
    names = PROBABILITY_RULES if predictor.ndim > 1 else ["logistic"]
    return next(
        (name for name in names if _agree(PROBABILITY_RULES[name](predictor), theirs)), None
    )


def _agree(ours: Floats, theirs: Any) -> bool:
    theirs = np.asarray(theirs, dtype=np.float64).ravel()
    tolerance = 1e-5 * np.ptp(theirs) + 1e-12 * np.abs(theirs).max()
    return ours.size == theirs.size and np.allclose(ours.ravel(), theirs, rtol=0, atol=tolerance)


def _not_linear(estimator: Any, reason: str) -> ValueError:
    return ValueError(
        f"{type(estimator).__name__} {reason}, so its model cannot be transformed back. Use a "
        "linear model, or HierarchicalFeatures for the design alone."
    )
