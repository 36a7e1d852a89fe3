"""The lasso under the guard."""

from hstd_r.inputs.problem import Problem
from hstd_r.selectors.lasso import LassoFit, fit_lasso
from hstd_r.selectors.options import LassoOptions


def fit_guarded(problem: Problem, options: LassoOptions) -> LassoFit:
    """Fit and tune a guarded design."""
    return fit_lasso(problem, options)
