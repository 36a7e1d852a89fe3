"""The lasso: choosing an engine, fitting the path and tuning it."""

import numpy as np

from hstd_r.selectors.glmnet import LassoOptions, Path, Tuning, fit_glmnet
from hstd_r.selectors.losses import MEASURES, mean_loss
from hstd_r.selectors.problem import Problem

# glmnet's peak, in copies of the design.
_DENSE_COPIES = 5


def fit_lasso(
    problem: Problem, options: LassoOptions, engine: str
) -> tuple[Path, Tuning | None, str]:
    """Return the path, its tuning (None for one fixed lambda) and the engine that ran."""
    terms = problem.design.all_terms(_DENSE_COPIES, 'Use engine="screened".')
    path, tuning = fit_glmnet(problem, terms, options)
    if problem.validation is not None:
        tuning = _validate(problem, path)
    return path, tuning, "dense"


def _validate(problem: Problem, path: Path) -> Tuning:
    assert problem.validation is not None
    basis = problem.design.basis(path.terms)
    predictors = basis.predict(problem.validation.values, path.coef, path.intercept)
    loss = mean_loss(problem.family, problem.validation.outcome, predictors)
    return Tuning(MEASURES[problem.family], loss, None, {"min": int(np.nanargmin(loss))})
