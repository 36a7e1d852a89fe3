"""What the screened engine cannot do."""

from typing import Any

import numpy as np

from hstd_r.families.outcome import Outcome
from hstd_r.families.risk_sets import strata_of
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.scoring import FOLD_ARGS

SHORTER_PATH = (
    "End the path sooner, with larger lambdas or with 'dfmax' or 'lambda.min.ratio' in "
    "glmnet_args, or raise l1_ratio."
)

# `eps` of glmnet.control().
LEAST_RATIO = 1e-6
# These do the same on a working set as on the whole design.
_PASSED_ON = ("thresh", "maxit", "dfmax", "type.gaussian", "type.logistic")
_ONLY_DEFAULT = {
    "standardize": True,
    "intercept": True,
    "lower.limits": -np.inf,
    "upper.limits": np.inf,
    "type.multinomial": "ungrouped",
}


def obstacle(problem: Problem, options: LassoOptions) -> str | None:
    """Name what the screened engine cannot do in this fit, if there is anything."""
    if problem.family.r_call.response == "several":
        return "fit several responses, whose coefficients are penalised in groups"
    if problem.family.r_call.response == "survival" and _starts_late(problem.outcome):
        # glmnet gives such rows a gradient, though they are in no risk set.
        return "fit rows that start after the last event, which tell nothing and can be dropped"
    is_r_code = problem.family.r_call.builtin and not problem.family.is_compiled(problem.outcome)
    ratio = options.extra.get("lambda.min.ratio")
    if is_r_code and isinstance(ratio, int | float) and ratio < LEAST_RATIO:
        # glmnet 5 raises such a ratio to its least, and glmnet 4 does not.
        return f"use a 'lambda.min.ratio' below {LEAST_RATIO:g} with strata or start times"
    if options.limits:
        return "use glmnet_args that have an entry for each term"
    if options.l1_ratio == 0:
        return "fit ridge (l1_ratio=0), where every term is in the model"
    if options.lambdas is not None and options.lambdas[-1] == 0:
        return "fit without a penalty (a lambda of 0, or every term in keep)"
    if options.second_order_penalty == 0:
        return "leave all pairs and squares unpenalised (second_order_penalty=0)"
    for name, value in options.extra.items():
        if name in FOLD_ARGS:
            return f"use glmnet_args[{name!r}] without cross-validation"
        if name not in _PASSED_ON and (rule := _broken_rule(name, value)):
            return f"use glmnet_args[{name!r}]{rule}"
    return None


def _starts_late(outcome: Outcome) -> bool:
    return any(s.start.max() >= s.stop[s.failed].max() for s in strata_of(outcome))


def _broken_rule(name: str, given: Any) -> str | None:
    array = np.asarray(given)
    value: Any = array.item() if array.size == 1 else None
    is_number = isinstance(value, int | float)
    if name in _ONLY_DEFAULT:
        holds, rule = value == _ONLY_DEFAULT[name], repr(_ONLY_DEFAULT[name])
    elif name == "nlambda":
        holds, rule = is_number and 1 <= value < np.inf, "a number of at least 1"
    elif name == "lambda.min.ratio":
        holds, rule = is_number and value < 1, "a number below 1"
    else:
        taken = sorted([*_PASSED_ON, "nlambda", "lambda.min.ratio", *FOLD_ARGS])
        return f" (it takes {', '.join(taken)})"
    return None if holds else f" unless it is {rule}"
