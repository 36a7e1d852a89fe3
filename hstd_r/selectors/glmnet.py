"""One call of glmnet or cv.glmnet on a set of terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hstd_r.bridge.calls import call
from hstd_r.bridge.conversion import Filled
from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem

# glmnet's peak memory, in copies of the matrix that it is given.
GLMNET_COPIES = 5


@dataclass(frozen=True, eq=False)
class LassoOptions:
    """The checked settings of a glmnet fit. ``extra`` has further arguments, under R's names."""

    l1_ratio: float = 1.0
    lambdas: Floats | None = None
    second_order_penalty: float = 1.0
    keep: tm.Terms = field(default_factory=lambda: tm.NONE)
    extra: Mapping[str, Any] = field(default_factory=dict)
    engine: str = "auto"
    rule: str = "min"

    def penalties(self, terms: tm.Terms) -> Floats:
        """Return glmnet's ``penalty.factor`` for these terms."""
        factors = np.where(tm.kind(terms) == tm.MAIN, 1.0, self.second_order_penalty)
        return np.where(np.isin(terms, self.keep), 0.0, factors)


@dataclass(frozen=True, eq=False)
class Path:
    """Standardized fits along falling lambdas.

    Attributes
    ----------
    terms
        The terms that are non-zero anywhere on the path, in design order.
    coef, intercept
        Terms × lambdas × outputs, and lambdas × outputs.
    """

    lambdas: Floats
    terms: tm.Terms
    coef: Floats
    intercept: Floats
    deviance_ratio: Floats


@dataclass(frozen=True, eq=False)
class Tuning:
    """The held-out loss at each lambda, and the position that each rule chooses."""

    measure: str
    loss: Floats
    loss_se: Floats | None
    chosen: Mapping[str, int]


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
    path = read_path(fit, terms)
    if problem.folds is None:
        return path, None
    chosen = {"min": int(fit["chosen"][0]) - 1, "1se": int(fit["chosen"][1]) - 1}
    return path, Tuning(fit["measure"][0], fit["loss"], fit["loss_se"], chosen)


def glmnet_arguments(
    family: Family, outcome: Outcome, terms: tm.Terms, options: LassoOptions
) -> dict[str, Any]:
    """Return the arguments of R's ``fit_lasso``, but for the design and the folds."""
    return {
        "y": outcome.y,
        "family": vars(family.r_call),
        "weights": outcome.weights,
        "offset": outcome.offset,
        "alpha": options.l1_ratio,
        "lambda": options.lambdas,
        "penalty": np.resize(options.penalties(terms), max(2, len(terms))),
        "extra": options.extra,
    }


def read_path(fit: Mapping[str, Any], terms: tm.Terms) -> Path:
    """Return the path in what R's ``fit_lasso`` gave for these terms."""
    active = terms[fit["rows"] - 1]
    return Path(fit["lambda"], active, fit["coef"], fit["intercept"], fit["deviance_ratio"])
