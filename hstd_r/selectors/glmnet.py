"""One call of glmnet or cv.glmnet on a set of terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hstd_r.bridge.calls import call
from hstd_r.bridge.conversion import Filled
from hstd_r.design import terms as tm
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning

# glmnet's peak memory, in copies of the matrix that it is given.
GLMNET_COPIES = 5


def fit_glmnet(
    problem: Problem, terms: tm.Terms, options: LassoOptions
) -> tuple[Path, Tuning | None]:
    """Fit glmnet on these terms, through cv.glmnet if the problem has folds."""
    design, outcome = problem.design, problem.outcome
    # glmnet refuses one column, so a lone term gets a column of zeros with the same penalty.
    width = max(2, len(terms))
    fit = call(
        "fit_lasso",
        lambda position: design.labels(terms[position : position + 1])[0],
        x=Filled((len(outcome.y), width), lambda out: design.matrix(terms, out[:, : len(terms)])),
        folds=problem.folds,
        **glmnet_arguments(problem.family, outcome, terms, options),
    )
    tuning = None
    if problem.folds is not None:
        tuning = Tuning(fit["measure"][0], fit["loss"], fit["loss_se"])
    return read_path(fit, terms), tuning


def glmnet_arguments(
    family: Family, outcome: Outcome, terms: tm.Terms, options: LassoOptions
) -> dict[str, Any]:
    """Return the arguments of R's ``fit_lasso``, but for the design and the folds."""
    return {
        **vars(outcome),
        "family": vars(family.r_call),
        "alpha": options.l1_ratio,
        "lambda": options.lambdas,
        "penalty": np.resize(options.penalties(terms), max(2, len(terms))),
        "gammas": options.gammas if options.relax else None,
        "extra": options.arguments(terms),
    }


def read_path(fit: Mapping[str, Any], terms: tm.Terms) -> Path:
    """Return the path in what R's ``fit_lasso`` gave for these terms."""
    lambdas, active = fit["lambda"], terms[fit["rows"] - 1]

    def path_of(part: Mapping[str, Any], relaxed: Path | None = None) -> Path:
        parts = (part[name] for name in ("coef", "intercept", "deviance_ratio"))
        return Path(lambdas, active, *parts, relaxed)  # type: ignore[call-arg]

    return path_of(fit, path_of(fit["relaxed"]) if "relaxed" in fit else None)
