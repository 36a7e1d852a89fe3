"""Fitting a model through glmnet, and keeping its path."""

import copy
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import pandas as pd

from hstd_r.estimators.base import fitted_model
from hstd_r.estimators.supervised import HierarchicalModel
from hstd_r.families.base import Family
from hstd_r.inputs import parameters
from hstd_r.inputs.folds import with_folds
from hstd_r.inputs.problem import Problem
from hstd_r.model.coefficients import coef_path
from hstd_r.model.fitted import FittedModel
from hstd_r.model.lasso_path import LassoPath
from hstd_r.selectors.guarded import fit_guarded
from hstd_r.selectors.lasso import at_penalty, fit_lasso
from hstd_r.selectors.lasso_settings import read_options
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.selection import Selection

_Self = TypeVar("_Self", bound="GlmnetModel")


class GlmnetModel(HierarchicalModel):
    """What the lasso's regressor and classifier share."""

    # Groups that scikit-learn routes to an outer splitter have to hold in the inner folds too.
    __metadata_request__fit: ClassVar = {"groups": True}

    _screens = True

    cv: Any
    random_state: Any
    rule: str

    def _family(self) -> Family:
        raise NotImplementedError

    def fit(
        self: _Self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        validation: Any = None,
        groups: Any = None,
        strata: Any = None,
    ) -> _Self:
        """Fit glmnet's path and choose a lambda.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, columns)
            Numbers, text, categories and booleans; with nothing missing, unless ``guard`` is on.
        y : Series or array of shape (rows,)
            For Cox, the columns time and event, or start, stop and event; for "mgaussian", a
            column for each response.
        sample_weight : array of shape (rows,), optional
            glmnet's ``weights``.
        offset : array of shape (rows,), optional
            Added to the linear predictor. Past two classes it has a column for each.
        validation : tuple, optional
            ``(X, y)``, ``(X, y, weights)`` or ``(X, y, weights, offset)``. The first lambda with
            the least loss on these rows is chosen, and there is no cross-validation. Any strata
            come fifth.
        groups : array of shape (rows,), optional
            Rows with the same label stay in one fold. A splitter is handed them.
        strata : array of shape (rows,), optional
            For Cox: rows with the same label share a baseline hazard.

        Returns
        -------
        self
        """
        data = {"offset": offset, "validation": validation, "groups": groups, "strata": strata}
        return self._fit(X, y, sample_weight=sample_weight, **data)

    def _pose(self, X: Any, y: Any, **data: Any) -> tuple[Problem, LassoOptions]:
        seed, groups = parameters.seed(self.random_state), data.pop("groups", None)
        data["class_weight"] = getattr(self, "class_weight", None)
        problem = replace(self._problem(self._family(), X, y, **data), seed=seed)
        options = read_options(self._parameters(), problem.design)
        if options.rule == "1se" and problem.validation is not None:
            raise ValueError(
                'rule="1se" needs the spread between folds. Use rule="min", or drop validation.'
            )
        only = options.penalties_to_try or (1.0,)
        if len(only) > 1 or at_penalty(problem, options, only[0])[1].has_choice:
            problem = with_folds(problem, X, self.cv, groups)
        return problem, options

    def _solve(self, problem: Problem, options: LassoOptions) -> FittedModel:
        fit = (fit_guarded if options.guard else fit_lasso)(problem.for_glmnet(), options)
        problem, one = replace(problem, family=fit.family), fit.model()
        explained = float(one.deviance_ratio[0])
        selection = Selection(
            one.terms, one.coef[:, 0], one.intercept[0], fit.engine, True, explained
        )
        return self._conclude(problem, selection, LassoPath.of(problem, fit))

    def at(self: _Self, s: str | float) -> _Self:
        """Return the model at another lambda of its path, as glmnet's ``s`` does. This needs no R.

        Parameters
        ----------
        s : {"min", "1se"} or float
            Between the path's lambdas the coefficients are interpolated, as in R.

        Returns
        -------
        estimator
            A new fitted one; this one is not changed.
        """
        model = fitted_model(self)
        moved, other = model.search.at(model, s), copy.copy(self)
        other.rule = moved.settings["rule"]
        other._adopt(moved)
        return other

    @property
    def coef_path_(self) -> pd.DataFrame:
        """The coefficients on the user's scale at each lambda, for the terms that ever enter."""
        return coef_path(fitted_model(self))
