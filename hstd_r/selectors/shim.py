"""SHIM, fitted and tuned by ``r_scripts/shim.R``."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from hstd_r.bridge.calls import call, versions
from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats
from hstd_r.families.base import Outcome
from hstd_r.inputs.problem import Problem, Selection, Split
from hstd_r.messages import listed, warn
from hstd_r.selectors.parallel import blas_threads, run_parts

# Both solvers factorise terms × terms matrices in plain R, "lqa" thousands of times.
_MAX_TERMS = {"exact": 2_000, "lqa": 500}
_COPIES_OF_THE_DESIGN = 7
_FAR_IN_SDS = 100
# About the least that a default grid takes.
_SECONDS_A_TERM = 0.005
_FEWER_TERMS = (
    "Name the pairs and squares to try (interactions, squares), or use HierarchicalLasso."
)


@dataclass(frozen=True, eq=False)
class ShimOptions:
    """The solver, and the two axes of its grid; None stands for the solver's own."""

    solver: str
    lambdas: Floats | None
    ratios: Floats | None
    n_jobs: int | None = None

    @property
    def is_one_point(self) -> bool:
        """Whether there is nothing to tune."""
        return all(axis is not None and len(axis) == 1 for axis in (self.lambdas, self.ratios))


@dataclass(frozen=True, eq=False)
class ShimTuning:
    """The tuning table by column, and its chosen point."""

    path: dict[str, NDArray]
    lambda_: float
    ratio: float


def fit_shim(problem: Problem, options: ShimOptions) -> tuple[Selection, ShimTuning]:
    """Fit a regularly standardized design."""
    design = problem.design
    _require_size(problem, options.solver)
    terms = design.all_terms(_COPIES_OF_THE_DESIGN, _FEWER_TERMS)
    basis = design.basis(terms)
    children = terms[tm.kind(terms) != tm.MAIN]
    _warn_of_far_origins(design, children)
    validation = None
    if (held_out := problem.validation) is not None:
        validation = _rows(basis.matrix(held_out.values), held_out.outcome)
    arguments = {
        **_rows(design.matrix(terms), problem.outcome),
        "first": tm.first(children) + 1,
        "second": tm.second(children) + 1,
        "solver": options.solver,
        "lambdas": options.lambdas,
        "ratios": options.ratios,
        "scale": basis.term_scale,
    }
    scores = None
    if splits := list(problem.each_split()):
        memory = _COPIES_OF_THE_DESIGN * arguments["x"].nbytes
        seconds = _SECONDS_A_TERM * len(terms) if options.lambdas is None else 0.0
        found = run_parts(
            "SHIM", partial(_score, arguments), splits, options.n_jobs, seconds, memory
        )
        scores = {f"split{number}": one for number, one in enumerate(found)}
    fit = call("shim_fit", **arguments, validation=validation, scores=scores)
    if options.solver == "lqa" and not np.isfinite(fit["coef"]).all():
        raise ValueError(
            'solver="lqa" diverged, as it can on correlated columns. Use solver="exact", or '
            "centre the columns of X."
        )
    chosen = int(fit["chosen"][0]) - 1
    lambda_, ratio = (float(fit["path"][axis][chosen]) for axis in ("lambda", "ratio"))
    if not fit["converged"][0]:
        remedy = 'Use solver="exact"' if options.solver == "lqa" else "Try larger lambdas"
        warn(
            f"SHIM did not converge at the chosen lambda = {lambda_:.4g} and ratio = {ratio:.4g}, "
            f"so its last iterate is kept. {remedy}, or centre the columns of X.",
            ConvergenceWarning,
        )
    selection = Selection(terms, fit["coef"][:, None], fit["intercept"], options.solver, versions())
    return selection, ShimTuning(fit["path"], lambda_, ratio)


def _score(arguments: dict[str, Any], split: Split) -> dict[str, Any] | None:
    # R's BLAS may round differently with more threads, and a worker has fewer of them.
    with blas_threads(1):
        return call("shim_score", training=split[0] + 1, test=split[1] + 1, **arguments)


def _rows(matrix: Floats, outcome: Outcome) -> dict[str, Any]:
    return {"x": matrix, "y": outcome.y_less_offset, "weights": outcome.weights}


def _require_size(problem: Problem, solver: str) -> None:
    count = problem.design.candidates.count
    if count > _MAX_TERMS[solver]:
        raise ValueError(
            f'The design has {count:,} terms, and Shim\'s solver="{solver}" takes at most '
            f"{_MAX_TERMS[solver]:,}. {_FEWER_TERMS}"
        )
    counted = problem.outcome.weights_or_ones > 0
    rows = min([counted.sum(), *(counted[training].sum() for training, _ in problem.each_split())])
    if solver == "lqa" and count >= rows:
        raise ValueError(
            f'solver="lqa" starts from least squares, so it needs more training rows than terms, '
            f'but has {rows:,} rows for {count:,} terms. Use solver="exact".'
        )


def _warn_of_far_origins(design: Design, children: tm.Terms) -> None:
    parents = tm.columns_in(children)
    values = design.values[:, parents]
    far = parents[np.abs(values.mean(axis=0)) > _FAR_IN_SDS * values.std(axis=0)]
    if far.size:
        warn(
            f"The mean of {listed(design.encoding.labels[j] for j in far)} is over {_FAR_IN_SDS} "
            "SDs from 0, as with years. SHIM multiplies raw columns, so it may miss their pairs "
            "and squares. Subtract a typical value first."
        )
