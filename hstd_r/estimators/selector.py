"""Heredity for any scikit-learn linear model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from sklearn.base import clone, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import ClassifierTags, RegressorTags, Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import has_fit_parameter

from hstd_r.design.frames import Floats
from hstd_r.estimators.base import HierarchicalModel
from hstd_r.estimators.designed import with_design_parameters
from hstd_r.estimators.predictions import likeliest_class, probabilities, response_mean
from hstd_r.selectors.problem import Outcome, Problem, Selection


def _one_versus_rest(predictor: Floats) -> Floats:
    return special.softmax(special.log_expit(predictor), axis=1)


_PROBABILITY_RULES: dict[str, Callable[[Floats], Floats]] = {
    "logistic": probabilities,
    "one_versus_rest": _one_versus_rest,
}


def _classifies(estimator: Any) -> bool:
    if hasattr(estimator, "__sklearn_tags__") and not isinstance(estimator, type):
        return is_classifier(estimator) or hasattr(estimator, "predict_proba")
    return hasattr(estimator, "predict_proba")


def _has_classes(selector: "HierarchicalSelector") -> bool:
    if selector.__sklearn_is_fitted__():
        return hasattr(selector, "classes_")
    return _classifies(selector.estimator)


def _has_probabilities(selector: "HierarchicalSelector") -> bool:
    if selector.__sklearn_is_fitted__():
        return selector._probability_rule_ is not None
    return hasattr(selector.estimator, "predict_proba")


def _agree(ours: Floats, theirs: Any) -> bool:
    theirs = np.asarray(theirs, dtype=np.float64)
    same_size = ours.size == theirs.size
    return same_size and np.allclose(
        ours.ravel(), theirs.ravel(), 1e-5, 1e-5 * np.abs(theirs).max()
    )


@with_design_parameters
class HierarchicalSelector(HierarchicalModel):
    """Strong heredity for any linear model that has ``coef_``. Needs no R.

    Parameters
    ----------
    estimator : scikit-learn regressor or classifier
        A clone is fitted to the design as it is, so it sees products that are not scaled again.
        Its link must be the identity, the log or a classifier's. A search such as
        ``GridSearchCV`` around one also works.
    {design_parameters}

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone. A model file does not hold it, and prediction does not need it.
    coef_, standardized_coef_, intercept_, provenance_
        As for `HierarchicalLasso`, or for a classifier `HierarchicalLassoClassifier`.
    """

    _stored = ("_probability_rule_",)

    def __init__(
        self,
        estimator: Any,
        *,
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Any = True,
        squares: Any = True,
    ) -> None:
        self.estimator = estimator
        self._set_design(standardization, scaling, shift, interactions, squares)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "HierarchicalSelector":
        """Fit the estimator to the design, and transform its coefficients back.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, columns)
            Numbers, text, categories and booleans, with nothing missing.
        y : Series or array of shape (rows,)
        sample_weight : array of shape (rows,), optional
            Passed on, if the estimator takes weights.

        Returns
        -------
        self
        """
        estimator = self._fresh_estimator(weighted=sample_weight is not None)
        classifies = _classifies(estimator)
        problem = self._problem(X, y, "binomial" if classifies else "gaussian", sample_weight)
        outcome = problem.outcome
        terms = problem.design.all_terms(3, 'Use HierarchicalLasso(engine="screened").')
        x = problem.design.matrix(terms)
        target = self.classes_[outcome.y.astype(int)] if classifies else outcome.y
        weights = {} if outcome.weights is None else {"sample_weight": outcome.weights}
        # With copy_X=False an estimator centres what it is given.
        probe = x[:200].copy()
        estimator.fit(x, target, **weights)

        selection = Selection(terms, *self._coefficients(estimator, len(terms), problem))
        predictor = probe @ selection.coef + selection.intercept
        predictor = predictor[:, 0] if predictor.shape[1] == 1 else predictor
        self._probability_rule_ = _probability_rule(estimator, probe, predictor)
        family = self._family_of(estimator, probe, predictor, problem)
        self._finish(
            replace(problem, family=family), selection, type(estimator).__name__, None, False
        )
        self.estimator_ = estimator
        return self

    def _fresh_estimator(self, weighted: bool) -> Any:
        estimator = self.estimator
        if isinstance(estimator, type) or not all(
            hasattr(estimator, method) for method in ("fit", "predict", "get_params")
        ):
            raise ValueError(
                f"estimator must be a linear model such as LassoCV(), not {estimator!r}."
            )
        if weighted and not has_fit_parameter(
            getattr(estimator, "estimator", estimator), "sample_weight"
        ):
            raise ValueError(
                f"{type(estimator).__name__} takes no sample_weight. Leave the weights out, or "
                "use an estimator that does."
            )
        listed = estimator.get_params(deep=False)
        own = {name: value for name, value in listed.items() if "__" not in name}
        # clone fails on skglm's GeneralizedLinearEstimator, which lists nested parameters here.
        return clone(estimator) if len(own) == len(listed) else type(estimator)(**own)

    def _coefficients(self, estimator: Any, count: int, problem: Problem) -> tuple[Floats, Floats]:
        linear = getattr(estimator, "best_estimator_", estimator)
        outputs = len(self.classes_) if problem.family == "multinomial" else 1
        coef = getattr(linear, "coef_", np.empty(0))
        coef = np.asarray(coef.toarray() if sparse.issparse(coef) else coef, dtype=np.float64)
        if coef.size != count * outputs:
            raise _not_linear(estimator, "has no coef_ with a value for each term")
        # scikit-learn has a row for each class, some other libraries a column.
        coef = coef.T if coef.shape == (outputs, count) else coef.reshape(count, outputs)
        intercept = np.asarray(getattr(linear, "intercept_", 0.0), dtype=np.float64)
        return coef, np.broadcast_to(intercept.ravel(), outputs).copy()

    def _family_of(self, estimator: Any, probe: Floats, predictor: Floats, problem: Problem) -> str:
        """Find the link by which coef_ gives the estimator's own predictions."""
        theirs = estimator.predict(probe)
        if problem.family != "gaussian":
            if np.mean(likeliest_class(self.classes_, predictor) == np.ravel(theirs)) > 0.98:
                return problem.family
        else:
            with np.errstate(over="ignore"):
                for family in ("gaussian", "poisson"):
                    if _agree(response_mean(family, predictor), theirs):
                        return family
        raise _not_linear(estimator, "does not predict from coef_ and intercept_ by a known link")

    def _shortfall(self, family: str, outcome: Outcome, classes: NDArray | None) -> str | None:
        # How many rows a class needs is the estimator's own affair.
        if classes is not None:
            counted = outcome.y if outcome.weights is None else outcome.y[outcome.weights > 0]
            return "y has only one class" if len(np.unique(counted)) < 2 else None
        return super()._shortfall(family, outcome, classes)

    def predict(self, X: Any) -> NDArray:
        """Predict the response's mean, or the likeliest class.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, columns)
            A frame's columns are matched by name, and extra ones are ignored.

        Returns
        -------
        numpy.ndarray of shape (rows,)
        """
        predictor = self._linear_predictor(X, None)
        if _has_classes(self):
            return likeliest_class(self.classes_, predictor)
        return response_mean(self._family_, predictor)

    @available_if(_has_classes)
    def decision_function(self, X: Any) -> Floats:
        """Return a classifier's linear predictor: one a row, or past two classes one a class."""
        return self._linear_predictor(X, None)

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> Floats:
        """Return a logistic model's probabilities, in the order of ``classes_``."""
        predictor = self._linear_predictor(X, None)
        return _PROBABILITY_RULES[str(self._probability_rule_)](predictor)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R², or for a classifier the accuracy."""
        measure = accuracy_score if _has_classes(self) else r2_score
        return float(measure(y, self.predict(X), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        if _has_classes(self):
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        else:
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags


def _probability_rule(estimator: Any, probe: Floats, predictor: Floats) -> str | None:
    if not hasattr(estimator, "predict_proba"):
        return None
    theirs = estimator.predict_proba(probe)
    rules = list(_PROBABILITY_RULES.items())[: predictor.ndim]
    return next((name for name, rule in rules if _agree(rule(predictor), theirs)), None)


def _not_linear(estimator: Any, reason: str) -> ValueError:
    return ValueError(
        f"{type(estimator).__name__} {reason}, so its model cannot be transformed back. Use a "
        "linear model, or HierarchicalFeatures for the design alone."
    )
