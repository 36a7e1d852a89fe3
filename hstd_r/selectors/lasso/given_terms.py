"""One path of the guarded lasso, on given terms, by the engine that suits it.

Here a term's penalty is lambda times its factor, so that a lambda means the same whatever the other
terms are. glmnet divides the factors by their mean, which `in_glmnets_units` undoes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hstd_r.bridge.errors import ConvergenceError, RError
from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.inputs.problem import Problem
from hstd_r.messages import collecting, warn
from hstd_r.selectors.lasso.engines import choose_engine
from hstd_r.selectors.lasso.glmnet import fit_path
from hstd_r.selectors.lasso.options import ByTerm, LassoOptions
from hstd_r.selectors.lasso.path import Path
from hstd_r.selectors.lasso.quadratic import QuadraticEngine, supports

# The arguments from which glmnet would lay out the lambdas. Here those are always given.
GRID_ARGS = frozenset({"nlambda", "lambda.min.ratio"})
# glmnet's compiled code is the quicker for a design of fewer cells, or of more terms than rows.
_MIN_CELLS_TO_SUM = 150_000


def with_terms(
    problem: Problem, options: LassoOptions, factors: ByTerm
) -> tuple[Problem, LassoOptions]:
    """Return the problem of just these terms, and the options with their penalty factors."""
    if options.engine == "screened":
        # That engine looks at every main effect, unless its factor is infinite.
        terms = np.union1d(factors.terms, tm.mains(np.arange(problem.design.values.shape[1])))
        factors = ByTerm(terms, factors.at(terms, np.inf))
    extra = {name: value for name, value in options.extra.items() if name not in GRID_ARGS}
    engine = "dense" if options.engine == "auto" else options.engine
    options = replace(options, penalty_factors=factors, extra=extra, engine=engine)
    is_penalised = ((factors.values > 0) & (factors.values < np.inf)).any()
    options = options if is_penalised else options.unpenalised(factors.terms)
    return problem.with_terms(factors.terms), options


def in_glmnets_units(options: LassoOptions) -> Floats:
    """Return the lambdas times the mean factor, in which glmnet counts an infinite one as 1."""
    factors = options.penalty_factors.values
    assert options.lambdas is not None
    return options.lambdas * np.where(np.isinf(factors), 1.0, factors).mean()


def fit_roughly(
    problem: Problem, options: LassoOptions, start: Path | None, wanted: Sequence[int], dtype: Any
) -> Path:
    """Fit a trial's path, which has to be right only at the wanted lambdas."""
    rows, terms = len(problem.outcome.y), problem.design.candidates.count
    is_tall = rows > terms and rows * terms > _MIN_CELLS_TO_SUM
    prefers_sums = is_tall or not problem.family.is_compiled(problem.outcome)
    engine = QuadraticEngine(problem, start, wanted, dtype)
    return _fit(engine, options, prefers_sums, wanted[-1] + 1)[1]


def fit_precisely(
    problem: Problem, options: LassoOptions, start: Path | None, needed: int
) -> tuple[str, Path]:
    """Fit at full precision, to at least so many lambdas. Return the engine's name and the path."""
    # Single precision is twice as fast, and errs less than a last Newton step does.
    is_exact = problem.family.least_squares or not problem.design.hierarchical
    engine = QuadraticEngine(problem, start, None, np.float64 if is_exact else np.float32)
    prefers_sums = not problem.design.amounts.is_thorough and options.engine != "screened"
    return _fit(engine, options, prefers_sums, needed)


def _fit(
    engine: QuadraticEngine, options: LassoOptions, prefers_sums: bool, needed: int
) -> tuple[str, Path]:
    """Fit by the quadratic engine if it is preferred, or if glmnet's own steps fail."""
    problem, lambdas = engine.problem, options.lambdas
    assert lambdas is not None
    options = replace(options, lambdas=in_glmnets_units(options))
    can_sum = supports(problem, options)
    if not (can_sum and prefers_sums):
        own = choose_engine(problem, each := options.for_glmnet(problem))
        try:
            with collecting(quiet=True) as cautions:
                path = fit_path(own, each, 0)
            if len(path.lambdas) >= min(needed, len(lambdas)) or not can_sum:
                for message, category in cautions.items():
                    warn(message, category)
                return own.name, path.with_lambdas(lambdas[: len(path.lambdas)])
        except (ConvergenceError, RError):
            if not can_sum:
                raise
    return engine.name, engine.fit(options, 0).with_lambdas(lambdas)
