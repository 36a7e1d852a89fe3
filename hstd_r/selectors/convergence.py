"""Paths that glmnet cannot start or does not finish: reaching them, and saying what it means."""

import re
from dataclasses import replace

import numpy as np

from hstd_r.bridge.errors import RWarning
from hstd_r.cautions import Cautions, collecting, warn
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.engines import fit_path
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning
from hstd_r.selectors.scoring import FOLD_ARGS

_CUT_SHORT = re.compile(r"\(error code -(\d+)\)")
# By the code's ten thousands; the rest of it is the lambda's position, from 1.
_CAUSES = (
    "Convergence for it was not reached after maxit={maxit:.0f}, which glmnet_args can raise",
    "It passed pmax, the limit on terms, which glmnet_args can raise",
    "The fitted probabilities reached 0 and 1",
    "It met a numerical error",
)
# What glmnet says for the families that it fits in R code, where it names no lambda.
_NEWTON_TROUBLE = re.compile("algorithm did not converge|tep size truncated|stopped at boundary")
_UNSETTLED = (
    "glmnet's Newton steps did not settle at some lambda, on all rows or in a fold, and it went on "
    "from its last step, as in R. That is usually at the smallest lambdas; a model chosen there "
    "may be imprecise. Give larger lambdas, or look for extreme values."
)
_APPROACH_STEPS = 50
# A loss that falls by less than this share in a step has levelled off.
_LEVEL = 0.01


def reached_path(problem: Problem, options: LassoOptions) -> tuple[Path, Tuning | None, str]:
    """Fit a path. Given lambdas that fail from a cold start are reached along a falling path."""
    try:
        with collecting(quiet=True) as cautions:
            found = fit_path(problem, options)
    except ValueError as error:
        if options.lambdas is None or not str(error).startswith("glmnet did not converge"):
            raise
        return _approached(problem, options, options.lambdas, error)
    for message, category in cautions.items():
        warn(message, category)
    return found


def _approached(
    problem: Problem, options: LassoOptions, lambdas: np.ndarray, error: ValueError
) -> tuple[Path, Tuning | None, str]:
    extra = {name: value for name, value in options.extra.items() if name not in FOLD_ARGS}
    start = {"nlambda": 5, "lambda.min.ratio": 0.9}
    opening = replace(options, lambdas=None, relax=False, gammas=(1.0,), extra=extra | start)
    untuned = replace(problem, validation=None, folds=None, splits=None)
    first = fit_path(untuned, opening)[0].lambdas[0]
    if first <= lambdas[0]:
        raise error
    approach = np.geomspace(first, lambdas[0] or 1e-6 * first, _APPROACH_STEPS + 1)[:-1]
    path, tuning, engine = fit_path(problem, replace(options, lambdas=np.append(approach, lambdas)))
    if len(path.lambdas) <= _APPROACH_STEPS:
        raise error
    tuning = tuning and tuning.part(slice(_APPROACH_STEPS, None))
    return path.at(path.lambdas[_APPROACH_STEPS:]), tuning, engine


def report(
    cautions: Cautions,
    path: Path,
    tuning: Tuning | None,
    chosen: tuple[float, int],
    options: LassoOptions,
) -> None:
    """Pass a fit's warnings on, with one for all the paths that glmnet cut short."""
    codes = []
    for message, category in cautions.items():
        if found := _CUT_SHORT.search(message):
            codes.append(divmod(int(found[1]), 10_000))
        else:
            warn(_UNSETTLED if _NEWTON_TROUBLE.search(message) else message, category)
    gamma, step = chosen
    is_last = step == len(path.lambdas) - 1
    if codes:
        cause, position = min(codes, key=lambda code: code[1])
        reason = _CAUSES[cause].format(maxit=np.min(options.extra.get("maxit", 1e5)))
        # A fold's own lambdas are near the whole fit's, but not the same.
        effect = (
            "The chosen model comes before that, and is not affected unless a later one is better."
            if step + 1 < position - 1
            else "The chosen model lies at or past that point, so it may not be the best."
        )
        warn(
            f"glmnet ended a path early, on all rows or in a fold, at lambda number {position}. "
            f"{reason}. The chosen lambda is number {step + 1}. {effect}",
            RWarning,
        )
    elif tuning is not None and is_last and step > 0 and path.lambdas[step] > 0:
        _check_end(path, tuning.badness[options.gammas.index(gamma)], options)


def _check_end(path: Path, losses: np.ndarray, options: LassoOptions) -> None:
    if options.lambdas is not None:
        remedy = "Add smaller values to lambdas."
    elif len(path.lambdas) >= np.min(options.extra.get("nlambda", 100)):
        remedy = "Lengthen it with a smaller 'lambda.min.ratio' in glmnet_args."
    elif (path.coef[:, -1] != 0).any(axis=1).sum() > np.min(options.extra.get("dfmax", np.inf)):
        remedy = "Lengthen it with a larger 'dfmax' in glmnet_args."
    elif losses[-2] - losses[-1] > _LEVEL * abs(losses[-1]):
        remedy = "glmnet ends a path at an all but perfect fit; give smaller lambdas to go on."
    else:
        return
    warn(
        f"The chosen lambda, {path.lambdas[-1]:.4g}, is the last of the path, so a smaller one may "
        f"predict better. {remedy}"
    )
