"""Fitting a model through glmnet, and keeping its path."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.estimators.base import fitted_model
from hstd_r.estimators.supervised import HierarchicalModel
from hstd_r.families.base import Family
from hstd_r.families.classes import Classes
from hstd_r.inputs import parameters
from hstd_r.inputs.folds import with_folds
from hstd_r.inputs.glmnet_args import read_glmnet_args, read_lambdas
from hstd_r.inputs.problem import Problem
from hstd_r.model.coefficients import coef_path
from hstd_r.model.fitted import FittedModel
from hstd_r.model.searches import LassoPath
from hstd_r.selectors.glmnet import LassoOptions
from hstd_r.selectors.lasso import fit_lasso
from hstd_r.selectors.selection import Selection

_Self = TypeVar("_Self", bound="GlmnetModel")


class GlmnetModel(HierarchicalModel):
    """What the lasso's regressor and classifier share."""

    def __init__(
        self,
        *,
        l1_ratio: float = 1.0,
        lambdas: Any = None,
        cv: Any = 10,
        rule: str = "min",
        second_order_penalty: float = 1.0,
        keep: Any = (),
        engine: str = "auto",
        random_state: Any = 0,
        glmnet_args: dict[str, Any] | None = None,
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Any = True,
        squares: Any = True,
    ) -> None:
        self._set_parameters(locals())

    def _family(self) -> Family:
        return Classes()

    def fit(
        self: _Self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        validation: Any = None,
    ) -> _Self:
        """Fit glmnet's path and choose a lambda.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, columns)
            Numbers, text, categories and booleans, with nothing missing.
        y : Series or array of shape (rows,)
            For Cox, two columns: time and event.
        sample_weight : array of shape (rows,), optional
            glmnet's ``weights``.
        offset : array of shape (rows,), optional
            Added to the linear predictor. Past two classes it has a column for each.
        validation : tuple, optional
            ``(X, y)``, ``(X, y, weights)`` or ``(X, y, weights, offset)``. The first lambda with
            the least loss on these rows is chosen, and there is no cross-validation.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight=sample_weight, offset=offset, validation=validation)

    def _pose(self, X: Any, y: Any, **data: Any) -> tuple[Problem, LassoOptions]:
        rule = parameters.one_of("rule", self.rule, ("min", "1se"))
        engine = parameters.one_of("engine", self.engine, ("auto", "dense", "screened"))
        seed = parameters.seed(self.random_state)
        if rule == "1se" and data.get("validation") is not None:
            raise ValueError(
                'rule="1se" needs the spread between folds. Use rule="min", or drop validation.'
            )
        problem = replace(self._problem(self._family(), X, y, **data), seed=seed)
        options = replace(self._options(problem), engine=engine, rule=rule)
        if options.lambdas is None or len(options.lambdas) > 1:
            problem = with_folds(problem, X, self.cv)
        return problem, options

    def _solve(self, problem: Problem, options: LassoOptions) -> FittedModel:
        path, tuning, engine = fit_lasso(problem, options)
        chosen = tuning.chosen[options.rule] if tuning else 0
        selection = Selection(path.terms, path.coef[:, chosen], path.intercept[chosen], engine)
        search = LassoPath.of(problem.design, path, tuning, chosen)
        return self._conclude(problem, selection, search)

    def _options(self, problem: Problem) -> LassoOptions:
        candidates = problem.design.candidates
        options = LassoOptions(
            parameters.number("l1_ratio", self.l1_ratio, 0, 1),
            read_lambdas(self.lambdas),
            parameters.number("second_order_penalty", self.second_order_penalty, 0),
            candidates.kept(problem.design.encoding, self.keep),
            read_glmnet_args(self.glmnet_args),
        )
        if options.second_order_penalty > 0:
            nothing_penalised = len(options.keep) == candidates.count
        else:
            nothing_penalised = (tm.kind(options.keep) == tm.MAIN).sum() == len(candidates.groups)
        if nothing_penalised:
            # glmnet refuses penalty factors that are all 0; lambda = 0 is the same model.
            return replace(options, lambdas=np.zeros(1), second_order_penalty=1.0, keep=tm.NONE)
        return options

    @property
    def coef_path_(self) -> pd.DataFrame:
        """The coefficients on the user's scale at each lambda, for the terms that ever enter."""
        return coef_path(fitted_model(self))
