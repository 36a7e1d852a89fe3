"""Heredity for any scikit-learn linear model."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import ClassifierTags, RegressorTags, Tags
from sklearn.utils.metaestimators import available_if

from hstd_r.design.frames import Floats
from hstd_r.estimators import wrapped
from hstd_r.estimators.base import HierarchicalModel
from hstd_r.estimators.designed import replacing_fit, with_design_parameters
from hstd_r.estimators.predictions import likeliest_class
from hstd_r.selectors.losses import response_mean
from hstd_r.selectors.problem import Outcome, Selection


def _has_classes(selector: "HierarchicalSelector") -> bool:
    if selector.__sklearn_is_fitted__():
        return hasattr(selector, "classes_")
    return wrapped.classifies(selector.estimator)


def _has_probabilities(selector: "HierarchicalSelector") -> bool:
    if selector.__sklearn_is_fitted__():
        return selector._probability_rule_ is not None
    return hasattr(selector.estimator, "predict_proba")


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

    @replacing_fit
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
        estimator = wrapped.unfitted_copy(self.estimator, weighted=sample_weight is not None)
        family = "binomial" if wrapped.classifies(estimator) else "gaussian"
        problem = self._problem(X, y, family, sample_weight)
        outcome, classes = problem.outcome, getattr(self, "classes_", None)
        terms = problem.design.all_terms(3, 'Use HierarchicalLasso(engine="screened").')
        x = problem.design.matrix(terms)
        # Copied first: with copy_X=False an estimator centres what it is given.
        probe = x[:200].copy()
        weights = {} if outcome.weights is None else {"sample_weight": outcome.weights}
        estimator.fit(
            x, outcome.y if classes is None else classes[outcome.y.astype(int)], **weights
        )

        outputs = len(self.classes_) if problem.family == "multinomial" else 1
        selection = Selection(terms, *wrapped.coefficients(estimator, len(terms), outputs))
        predictor = probe @ selection.coef + selection.intercept
        predictor = predictor[:, 0] if outputs == 1 else predictor
        problem = replace(problem, family=wrapped.family(estimator, probe, predictor, classes))
        self._finish(problem, selection, type(estimator).__name__, used_r=False)
        self._probability_rule_ = wrapped.probability_rule(estimator, probe, predictor)
        self.estimator_ = estimator
        return self

    def _shortfall(self, family: str, outcome: Outcome, classes: NDArray | None) -> str | None:
        # How many rows a class needs is the estimator's own affair.
        if classes is not None:
            counted = outcome.y[outcome.weights_or_ones > 0]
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
        return wrapped.PROBABILITY_RULES[str(self._probability_rule_)](predictor)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R², or for a classifier the accuracy."""
        return self._score(X, y, sample_weight, None)

    def _refit_obstacle(self) -> str | None:
        # A log link is stored as the Poisson family, whatever variance the estimator assumed.
        if self._family_ == "poisson" and "Poisson" not in self.provenance_["engine"]:
            return f"a {self.provenance_['engine']}, which may not be Poisson. Refit it by hand"
        return super()._refit_obstacle()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        if _has_classes(self):
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        else:
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags
