"""What the screened engine cannot do."""

from typing import Any

import numpy as np

from hstd_r.families.base import Family
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.options import LassoOptions

FOLD_ARGS = ("type.measure", "grouped", "alignment")
SHORTER_PATH = (
    "End the path sooner, with larger lambdas or with 'dfmax' or 'lambda.min.ratio' in "
    "glmnet_args, or raise l1_ratio."
)

# These do the same on a working set as on the whole design.
_PASSED_ON = ("thresh", "maxit", "dfmax", "type.gaussian", "type.logistic")
_ONLY_DEFAULT = {
    "standardize": True,
    "intercept": True,
    "lower.limits": -np.inf,
    "upper.limits": np.inf,
    "alignment": "lambda",
}


def obstacle(problem: Problem, options: LassoOptions) -> str | None:
    """Name what the screened engine cannot do in this fit, if there is anything."""
    if problem.family.width > 1:
        return "fit more than two classes, or several responses"
    if not problem.family.measures:
        return f"fit {problem.family.title} models"
    if problem.family.r_call.builtin is None:
        return f"fit the {problem.family.title} family"
    if options.relax:
        return "relax the lasso"
    if options.limits or options.factors.terms.size:
        return "use penalty_factor, or glmnet_args that have an entry for each term"
    if options.l1_ratio == 0:
        return "fit ridge (l1_ratio=0), where every term is in the model"
    if options.lambdas is not None and options.lambdas[-1] == 0:
        return "fit without a penalty (a lambda of 0, or every term in keep)"
    if options.second_order_penalty == 0:
        return "leave all pairs and squares unpenalised (second_order_penalty=0)"
    for name, value in options.extra.items():
        if name in FOLD_ARGS and problem.folds is None:
            return f"use glmnet_args[{name!r}] without cross-validation"
        if name not in _PASSED_ON and (rule := _broken_rule(problem.family, name, value)):
            return f"use glmnet_args[{name!r}]{rule}"
    return None


def _broken_rule(family: Family, name: str, given: Any) -> str | None:
    array = np.asarray(given)
    value: Any = array.item() if array.size == 1 else None
    is_number = isinstance(value, int | float)
    if name in _ONLY_DEFAULT:
        holds, rule = value == _ONLY_DEFAULT[name], repr(_ONLY_DEFAULT[name])
    elif name == "nlambda":
        holds, rule = is_number and 1 <= value < np.inf, "a number of at least 1"
    elif name == "lambda.min.ratio":
        holds, rule = is_number and value < 1, "a number below 1"
    elif name == "grouped":
        holds, rule = value in (True, False), "True or False"
    elif name == "type.measure":
        known = ["default", *family.measures]
        holds, rule = value in known, f"one of {known}"
    else:
        taken = sorted([*_PASSED_ON, "nlambda", "lambda.min.ratio", "grouped", "type.measure"])
        return f" (it takes {', '.join(taken)})"
    return None if holds else f" unless it is {rule}"
