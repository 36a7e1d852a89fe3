"""The lasso and the elastic net, through glmnet."""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from hstd_r.bridge.calls import versions
from hstd_r.estimators.base import fitted_model
from hstd_r.estimators.docstrings import documented
from hstd_r.estimators.results import Classifier, HierarchicalModel, Regressor, unavailable_for
from hstd_r.families.base import Family
from hstd_r.families.classes import Classes
from hstd_r.families.known import OF_NUMBERS
from hstd_r.inputs import parameters
from hstd_r.inputs.folds import with_folds
from hstd_r.inputs.parameters import read_family
from hstd_r.inputs.problem import Problem, Selection
from hstd_r.messages import Message
from hstd_r.model.fitted import FittedModel, Reduction
from hstd_r.model.lasso_path import LassoPath
from hstd_r.selectors.lasso.cv import fit_lasso
from hstd_r.selectors.lasso.glmnet import pass_on_warnings
from hstd_r.selectors.lasso.options import LassoOptions, at_penalty, read_options
from hstd_r.selectors.lasso.path import LassoFit
from hstd_r.selectors.lasso.sharp_steps import with_steps
from hstd_r.selectors.reduction.design import fit_terms, reduced_design
from hstd_r.selectors.reduction.sizes import check_budget, count_terms, reduce_lasso
from hstd_r.types import (
    ClassWeight,
    CrossValidation,
    Forbidden,
    MissingValues,
    Names,
    Numbers,
    Pairs,
    PerRow,
    Seed,
    Table,
    ValidationSet,
)

_Self = TypeVar("_Self", bound="BaseLasso")

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOT_REDUCED = 'Only a reduced model has sizes. Fit with max_terms="auto", or with a number.'
_NO_PATH = (
    "A reduced model has no other lambda without its training rows. Fit again, with rule or "
    "lambdas."
)


def _is_reduced(estimator: Any) -> bool:
    if estimator.__sklearn_is_fitted__():
        return isinstance(fitted_model(estimator).search, Reduction)
    shapes = estimator.shapes.values() if isinstance(estimator.shapes, dict) else ()
    return estimator.max_terms is not None or any(shape != "linear" for shape in shapes)


class BaseLasso(HierarchicalModel):
    """What the lasso's regressor and classifier share."""

    # Groups that scikit-learn routes to an outer splitter have to hold in the inner folds too.
    __metadata_request__fit: ClassVar = {"groups": True}

    _lacks: ClassVar = {}
    _screens_products = True
    _select = staticmethod(fit_lasso)

    cv: Any
    random_state: Any
    rule: str

    def fit(
        self: _Self,
        X: Table,
        y: PerRow,
        sample_weight: PerRow | None = None,
        *,
        offset: PerRow | None = None,
        validation: ValidationSet | None = None,
        groups: PerRow | None = None,
        strata: PerRow | None = None,
    ) -> _Self:
        """Fit glmnet's path and choose a lambda.

        Returns
        -------
        self
        """
        data = {"offset": offset, "validation": validation, "groups": groups, "strata": strata}
        return self._fit(X, y, sample_weight=sample_weight, **data)

    def _validate(self, X: Any, y: Any, **data: Any) -> tuple[Problem, LassoOptions]:
        seed = parameters.seed(self.random_state)
        groups = data.pop("groups", None)
        data["class_weight"] = getattr(self, "class_weight", None)
        problem = replace(self._read_problem(self._family(), X, y, **data), seed=seed)
        options = read_options(self._parameters(), problem.design)
        if options.rule == "1se" and problem.validation is not None:
            raise ValueError(
                'rule="1se" needs the spread between folds. Use rule="min", or drop validation.'
            )
        only = options.penalties_to_try or (1.0,)
        if problem.design.directions and problem.family.width > 1:
            raise ValueError(
                Message("Monotone {shapes} need one response, or two classes. Fit one at a time.")
            )
        if options.max_terms:
            check_budget(problem.design, options)
        if options.max_terms or at_penalty(problem, options, only[0])[1].has_choice:
            cv = self.cv
            if options.guard and parameters.is_whole(cv):
                cv = min(cv, problem.design.amounts.folds)
            problem = with_folds(problem, X, cv, groups)
        return problem, options

    def _search(self, X: Any, y: Any, **data: Any) -> tuple[Problem, LassoOptions, LassoFit]:
        problem, options, found = super()._search(X, y, **data)
        may_cut = options.guard and not self._fixed_guards and options.penalties_to_try != (np.inf,)
        if not (may_cut and (variables := with_steps(found))):
            return problem, options, found
        # The new cuts make other columns, so the search starts over, on the same folds.
        again = copy.copy(self)
        again._fixed_guards, again.random_state = variables, problem.seed
        again.cv = problem.splits if problem.folds is None else problem.folds
        return again._search(X, y, **data | {"groups": None})

    def _build_result(
        self, problem: Problem, options: LassoOptions, found: LassoFit
    ) -> FittedModel:
        pass_on_warnings(found, options)
        problem = replace(problem, family=found.problem.family)
        one = found.model()
        explained = float(one.deviance_ratio[0])
        selection = Selection(
            one.terms, one.coef[:, 0], one.intercept[0], found.engine, versions(), explained
        )
        return self._build_model(problem, selection, LassoPath.of(problem, found))

    def _reduce(
        self, X: Any, problem: Problem, options: LassoOptions, found: LassoFit, model: FittedModel
    ) -> tuple[Problem, FittedModel]:
        if options.max_terms is None:
            return problem, model
        problem = replace(problem, family=model.family)
        full = model.polynomial
        eta = full.basis.predict(problem.design.values, full.coef, full.intercept)
        full_size = count_terms(problem.design, full.basis.terms)
        reduced = reduce_lasso(problem, options, found)
        design, terms = reduced_design(problem.design, X, reduced)
        problem = replace(problem, design=design)
        coef, intercept = fit_terms(problem, terms, eta, reduced)
        size = count_terms(design, terms[coef.any(axis=1)])
        measure = model.family.loss_name
        search = Reduction(model, full_size, reduced.full_loss, measure, size, reduced.sizes)
        selection = Selection(terms, coef, intercept, found.engine, versions())
        return problem, self._build_model(problem, selection, search)

    @unavailable_for(lambda model: None if _is_reduced(model) else _NOT_REDUCED)
    def plot_sizes(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the held-out loss against the number of terms, beside the full model's.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from hstd_r.reporting.plots.search import plot_sizes

        return plot_sizes(fitted_model(self), ax)

    @unavailable_for(lambda model: _NO_PATH if _is_reduced(model) else None)
    def at(self: _Self, s: str | float) -> _Self:
        """Return the model at another lambda of its path, as glmnet's ``s`` does. This needs no R.

        Parameters
        ----------
        s : str or float
            "min", "1se" or a lambda. Between those of the path it interpolates, as R does.

        Returns
        -------
        estimator
            A new fitted one; this one is not changed.
        """
        model = fitted_model(self)
        moved = model.search.at(model, s)
        other = copy.copy(self)
        other.rule = moved.settings["rule"]
        other._set_fitted_attributes(moved)
        return other

    @property
    def coef_path_(self) -> pd.DataFrame:
        """The coefficients on the user's scale at each lambda, for the terms that ever enter."""
        model = fitted_model(self).unreduced
        return model.search.coef_path(model)


@documented
class HierarchicalLasso(Regressor, BaseLasso):
    """The lasso with interactions and squares under strong heredity, fitted by R's glmnet.

    Parameters
    ----------
    family : str
        "gaussian", "poisson" or "cox"; "gamma", "tweedie" or "negative_binomial", with log links;
        "binomial", for shares with the trials as ``sample_weight``; "mgaussian", for several
        responses.
    family_args : dict
        ``{"power": 1.5}`` for Tweedie, which is the default, or ``{"theta": 2}`` for the negative
        binomial, which is otherwise estimated. For Cox, ``{"ties": "efron"}`` takes Efron's rule
        for tied times in place of Breslow's, and needs glmnet 5.

    Attributes
    ----------
    coef_ : pandas.Series
        The terms in the model, on the user's scale, in design order.
    standardized_coef_ : pandas.Series
        The same terms as glmnet saw them; an inherited parent has 0.
    intercept_ : float
        On the user's scale. Cox has none; there it is the constant that centring adds, so that
        the linear predictor is glmnet's.
    lambda_, second_order_penalty_, gamma_ : float
        The chosen penalties, and for the relaxed lasso the share of the penalised fit.
    family_args_ : dict
        The power, theta or ties that was used.
    feature_importances_ : numpy.ndarray
        For each column of X, the length of the standardized coefficients of its terms.
    cautions_ : list of str
        The warnings of the fit.
    path_ : pandas.DataFrame
        A row for each ``lambda``: ``n_selected``, ``deviance_ratio``, and the held-out ``loss``
        with its ``loss_se``.
    coef_path_ : pandas.DataFrame
        Lambdas × terms, on the user's scale.
    sizes_ : pandas.DataFrame
        With ``max_terms``: by ``n_terms``, the held-out ``loss`` and its ``difference`` from the
        full model's, each with its standard error. The path and ``lambda_`` are the full model's.
    provenance_ : dict
        The versions of hstd_r, R, glmnet and rpy2, the engine and the seed.
    """

    def __init__(
        self,
        family: str = "gaussian",
        *,
        family_args: dict[str, float | str] | None = None,
        l1_ratio: float = 1.0,
        lambdas: Numbers | None = None,
        cv: CrossValidation = 10,
        rule: str = "min",
        second_order_penalty: Numbers | str = "auto",
        keep: Names = (),
        engine: str = "auto",
        random_state: Seed = 0,
        glmnet_args: dict[str, Any] | None = None,
        relax: bool = False,
        penalty_factor: dict[str, float] | None = None,
        n_jobs: int | None = None,
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Pairs = True,
        squares: bool | Names = True,
        guard: bool = False,
        max_terms: int | str | None = None,
        missing_values: MissingValues = None,
        reference: dict[str, Any] | None = None,
        shapes: dict[str, str] | None = None,
        forbid: Forbidden = None,
    ) -> None:
        self._set_parameters(locals())

    def _family(self) -> Family:
        return read_family(self.family, self.family_args)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        family = OF_NUMBERS.get(str(self.family), Family)
        tags.target_tags.multi_output = family.output == "response"
        tags.target_tags.positive_only = family.needs_positive_y
        return tags


@documented
class HierarchicalLassoClassifier(Classifier, BaseLasso):
    """The binomial or multinomial lasso under strong heredity, fitted by R's glmnet.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The labels, sorted. With two, the coefficients are log-odds of the second.
    coef_, standardized_coef_ : pandas.Series or pandas.DataFrame
        As for `HierarchicalLasso`; if multiclass, terms × classes.
    intercept_ : float or pandas.Series
        If multiclass, one for each.
    lambda_, path_, coef_path_, sizes_, provenance_
        As for `HierarchicalLasso`.
    """

    def __init__(
        self,
        *,
        l1_ratio: float = 1.0,
        lambdas: Numbers | None = None,
        cv: CrossValidation = 10,
        rule: str = "min",
        second_order_penalty: Numbers | str = "auto",
        keep: Names = (),
        engine: str = "auto",
        random_state: Seed = 0,
        glmnet_args: dict[str, Any] | None = None,
        relax: bool = False,
        penalty_factor: dict[str, float] | None = None,
        n_jobs: int | None = None,
        class_weight: ClassWeight = None,
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Pairs = True,
        squares: bool | Names = True,
        guard: bool = False,
        max_terms: int | str | None = None,
        missing_values: MissingValues = None,
        reference: dict[str, Any] | None = None,
        shapes: dict[str, str] | None = None,
        forbid: Forbidden = None,
    ) -> None:
        self._set_parameters(locals())

    def _family(self) -> Family:
        return Classes()
