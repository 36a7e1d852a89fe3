"""Heredity for any scikit-learn linear model."""

from dataclasses import replace
from typing import Any, ClassVar

from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import ClassifierTags, RegressorTags, Tags
from sklearn.utils.metaestimators import available_if

from hstd_r.design.frames import Floats
from hstd_r.estimators.base import fitted_model
from hstd_r.estimators.docstrings import documented
from hstd_r.estimators.results import HierarchicalModel
from hstd_r.families.base import Family
from hstd_r.families.classes import Classes
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.model.searches import Search
from hstd_r.selectors import wrapped
from hstd_r.types import Forbidden, MissingValues, Names, Pairs, PerRow, Table


def _has_classes(selector: "HierarchicalSelector") -> bool:
    if selector.__sklearn_is_fitted__():
        return hasattr(selector, "classes_")
    return wrapped.classifies(selector.estimator)


def _has_probabilities(selector: "HierarchicalSelector") -> bool:
    if selector.__sklearn_is_fitted__():
        return fitted_model(selector).family.predicts_probabilities
    return hasattr(selector.estimator, "predict_proba")


@documented
class HierarchicalSelector(HierarchicalModel):
    """Strong heredity for any linear model that has ``coef_``. Needs no R.

    Parameters
    ----------
    estimator : scikit-learn regressor or classifier
        A clone is fitted to the design as it is, so it sees products that are not scaled again.
        Its link must be the identity, the log or a classifier's. A search such as
        ``GridSearchCV`` around one also works.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone. A model file does not hold it, and prediction does not need it.
    coef_, standardized_coef_, intercept_, provenance_
        As for `HierarchicalLasso`, or for a classifier `HierarchicalLassoClassifier`.
    """

    _lacks: ClassVar = {
        "plot_path": "HierarchicalSelector has no coefficient path. Try plot_interactions().",
        "plot_tuning": "HierarchicalSelector has no tuning curve of its own. See its estimator_.",
        "export_r": "HierarchicalSelector fits a Python estimator, which R cannot redo. Use save() "
        "to keep it, or report() to show it.",
    }
    _select = staticmethod(wrapped.fit_wrapped)

    def __init__(
        self,
        estimator: BaseEstimator,
        *,
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Pairs = True,
        squares: bool | Names = True,
        guard: bool = False,
        missing_values: MissingValues = None,
        reference: dict[str, Any] | None = None,
        shapes: dict[str, str] | None = None,
        forbid: Forbidden = None,
    ) -> None:
        self._set_parameters(locals())

    def fit(
        self, X: Table, y: PerRow, sample_weight: PerRow | None = None
    ) -> "HierarchicalSelector":
        """Fit the estimator to the design, and transform its coefficients back.

        Parameters
        ----------
        y
            Numbers, or for a classifier the labels.
        sample_weight : array of shape (rows,)
            Passed on, if the estimator takes weights.

        Returns
        -------
        self
        """
        estimator = wrapped.unfitted_copy(self.estimator, weighted=sample_weight is not None)
        self._fit(X, y, estimator=estimator, sample_weight=sample_weight)
        self.estimator_ = estimator
        return self

    def _family(self) -> Family:
        return Classes(rule=None) if wrapped.classifies(self.estimator) else Gaussian()

    def _validate(self, X: Any, y: Any, **data: Any) -> tuple[Problem, Any]:
        estimator = data.pop("estimator")
        return self._read_problem(self._family(), X, y, **data), estimator

    def _build_result(self, problem: Problem, options: Any, found: Any) -> FittedModel:
        selection, family = found
        return self._build_model(replace(problem, family=family), selection, Search())

    def predict(self, X: Table) -> NDArray:
        """Predict the response's mean, or the likeliest class.

        Returns
        -------
        numpy.ndarray of shape (rows,)
        """
        return fitted_model(self).predict(X)

    @available_if(_has_classes)
    def decision_function(self, X: Table) -> Floats:
        """Return a classifier's linear predictor: one a row, or if multiclass one a class."""
        return fitted_model(self).linear_predictor(X)

    @available_if(_has_probabilities)
    def predict_proba(self, X: Table) -> Floats:
        """Return a logistic model's probabilities, in the order of ``classes_``."""
        model = fitted_model(self)
        return model.family.probabilities(model.linear_predictor(X))

    def score(self, X: Table, y: PerRow, sample_weight: PerRow | None = None) -> float:
        """Return R², or for a classifier the accuracy."""
        return fitted_model(self).score(X, y, sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        if _has_classes(self):
            tags.estimator_type = "classifier"
            tags.classifier_tags = ClassifierTags()
        else:
            tags.estimator_type = "regressor"
            tags.regressor_tags = RegressorTags()
        return tags
