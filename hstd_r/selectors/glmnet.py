"""glmnet on a set of terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.bridge.calls import call
from hstd_r.bridge.conversion import Filled
from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path

# glmnet's peak memory, in copies of the matrix that it is given.
GLMNET_COPIES = 5
_BLOCK_CELLS = 2**16


def fit_glmnet(
    problem: Problem, terms: tm.Terms, options: LassoOptions, rows: NDArray[np.intp] | None
) -> Path:
    """Fit glmnet on these terms, and on these rows or else all."""
    design = problem.design
    outcome = problem.outcome if rows is None else problem.outcome.take(rows)

    def fill(out: Floats) -> None:
        if rows is None:
            design.matrix(terms, out)
            return
        for block in blocks(len(terms), len(design.values), _BLOCK_CELLS):
            columns = out.T[block]
            design.matrix(terms[block]).T.take(rows, axis=1, out=columns, mode="clip")

    fit = call(
        "fit_lasso",
        design.namer(terms),
        x=Filled((len(outcome.y), len(terms)), fill),
        **glmnet_arguments(problem.family, outcome, terms, options),
    )
    return read_path(fit, terms)


def fit_glmnet_on_each(
    problem: Problem, terms: tm.Terms, options: LassoOptions, samples: Sequence[Any]
) -> list[Path]:
    """Fit each of these sets of rows in one call of R, which costs as much as a small path."""
    design = problem.design
    fits = call(
        "fit_lasso_on_each",
        design.namer(terms),
        samples={str(k): rows + 1 for k, rows in enumerate(samples)},
        x=design.matrix(terms),
        **glmnet_arguments(problem.family, problem.outcome, terms, options),
    )
    return [read_path(fit, terms) for fit in fits.values()]


def glmnet_arguments(
    family: Family, outcome: Outcome, terms: tm.Terms, options: LassoOptions
) -> dict[str, Any]:
    """Return the arguments of R's ``fit_lasso``, but for the design."""
    return {
        **vars(outcome),
        "family": vars(family.r_call),
        "alpha": options.l1_ratio,
        "lambda": options.lambdas,
        "penalty": options.penalties(terms),
        "relax": options.relax,
        "extra": options.arguments(terms),
    }


def read_path(fit: Mapping[str, Any], terms: tm.Terms) -> Path:
    """Return the path in what R's ``fit_lasso`` gave for these terms."""
    lambdas, active = fit["lambda"], terms[fit["rows"] - 1]

    def path_of(part: Mapping[str, Any], relaxed: Path | None = None) -> Path:
        parts = (part[name] for name in ("coef", "intercept", "deviance_ratio"))
        return Path(lambdas, active, *parts, relaxed)  # type: ignore[call-arg]

    return path_of(fit, path_of(fit["relaxed"]) if "relaxed" in fit else None)
