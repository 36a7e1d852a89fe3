"""Fitting a model through glmnet, and keeping its path."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.names import term_labels
from hstd_r.estimators.base import HierarchicalModel
from hstd_r.estimators.designed import replacing_fit
from hstd_r.estimators.glmnet_args import read_glmnet_args, read_lambdas
from hstd_r.inputs import parameters
from hstd_r.selectors.glmnet import LassoOptions, Path, Tuning
from hstd_r.selectors.lasso import fit_lasso
from hstd_r.selectors.problem import Problem, Selection

_Self = TypeVar("_Self", bound="GlmnetModel")


class GlmnetModel(HierarchicalModel):
    """What the lasso's regressor and classifier share."""

    _stored = ("lambda_", "path_", "_measure_", "_path_fits_")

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
        self.l1_ratio = l1_ratio
        self.lambdas = lambdas
        self.cv = cv
        self.rule = rule
        self.second_order_penalty = second_order_penalty
        self.keep = keep
        self.engine = engine
        self.random_state = random_state
        self.glmnet_args = glmnet_args
        self._set_design(standardization, scaling, shift, interactions, squares)

    def _requested_family(self) -> str:
        return "binomial"

    @replacing_fit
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
        rule = parameters.one_of("rule", self.rule, ("min", "1se"))
        engine = parameters.one_of("engine", self.engine, ("auto", "dense", "screened"))
        seed = parameters.seed(self.random_state)
        if rule == "1se" and validation is not None:
            raise ValueError(
                'rule="1se" needs the spread between folds. Use rule="min", or drop validation.'
            )
        problem = self._problem(X, y, self._requested_family(), sample_weight, offset, validation)
        options = self._options(problem)
        if options.lambdas is None or len(options.lambdas) > 1:
            problem = self._with_folds(problem, X, self.cv, seed)

        path, tuning, engine = fit_lasso(problem, options, engine)
        chosen = tuning.chosen[rule] if tuning else 0
        selection = Selection(path.terms, path.coef[:, chosen], path.intercept[chosen])
        self._finish(problem, selection, engine, seed)
        self.lambda_ = float(path.lambdas[chosen])
        self._keep_path(problem, path, tuning)
        return self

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

    def _keep_path(self, problem: Problem, path: Path, tuning: Tuning | None) -> None:
        unknown = np.full(len(path.lambdas), np.nan)
        self.path_ = pd.DataFrame(
            {
                "lambda": path.lambdas,
                "n_selected": (path.coef != 0).any(axis=2).sum(axis=0),
                "deviance_ratio": path.deviance_ratio,
                "loss": tuning.loss if tuning else unknown,
                "loss_se": tuning.loss_se if tuning and tuning.loss_se is not None else unknown,
            }
        )
        self._measure_ = tuning.measure if tuning else None
        basis = problem.design.basis(path.terms)
        self._path_fits_: dict[str, Any] = {
            "terms": tm.to_lists(path.terms),
            "term_centre": basis.term_centre,
            "term_scale": basis.term_scale,
            "coef": path.coef,
            "intercept": path.intercept,
        }

    @property
    def coef_path_(self) -> pd.DataFrame:
        """The coefficients on the user's scale at each lambda, for the terms that ever enter."""
        fits = self._path_fits_
        basis: Basis = replace(
            self._polynomial_.basis,
            terms=tm.from_lists(fits["terms"]),
            term_centre=fits["term_centre"],
            term_scale=fits["term_scale"],
        )
        terms, coef, _ = basis.back_transform(fits["coef"], fits["intercept"])
        columns = pd.Index(term_labels(terms, self._encoding_.labels), name="term", dtype=object)
        if coef.shape[2] > 1:
            columns = pd.MultiIndex.from_product([columns, self.classes_], names=["term", "class"])
        by_lambda = coef.transpose(1, 0, 2).reshape(coef.shape[1], len(columns))
        return pd.DataFrame(by_lambda, index=pd.Index(self.path_["lambda"]), columns=columns)
