"""One path of the lasso and its held-out losses, by the engine that suits the problem."""

from dataclasses import replace

import numpy as np

from hstd_r.design.memory import fits_in_memory
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.condensed import condensing_pays, fit_condensed
from hstd_r.selectors.glmnet import GLMNET_COPIES, fit_glmnet
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning
from hstd_r.selectors.screened.engine import fit_screened
from hstd_r.selectors.screened.support import SHORTER_PATH, obstacle

# Screening pays when few of many terms can enter: a lasso selects no more than there are rows.
_ALWAYS_DENSE_TERMS, _DENSE_TERMS_PER_ROW, _LEAST_L1_RATIO = 50_000, 100, 0.1
_WORKING_TERMS_PER_ROW = 3


def fit_path(problem: Problem, options: LassoOptions) -> tuple[Path, Tuning | None, str]:
    """Return the path, its tuning (None for one fixed lambda) and the engine that ran."""
    shift = problem.offset_shift()
    if shift is None or problem.outcome.offset is None:
        path, tuning, engine = _by_engine(problem, options)
    else:
        outcome = replace(problem.outcome, offset=shift + problem.outcome.offset)
        path, tuning, engine = _by_engine(replace(problem, outcome=outcome), options)
        path = path.shifted(shift)
    if problem.validation is not None:
        tuning = _validate(problem, path, options)
    return path, tuning, engine


def _by_engine(problem: Problem, options: LassoOptions) -> tuple[Path, Tuning | None, str]:
    engine, cannot = options.engine, obstacle(problem, options)
    if problem.cross_validated and options.lambdas is not None and len(options.lambdas) == 1:
        raise ValueError("Cross-validation needs more than one lambda.")
    if problem.splits is not None:
        raise ValueError("The test sets of cv must partition the rows, each training on the rest.")
    if engine == "auto":
        engine = "screened" if not cannot and _screening_pays(problem, options) else "dense"
    if engine == "dense" and condensing_pays(problem, options):
        # glmnet gets two rows a term, and finding them takes as much again.
        share = 4 * problem.design.candidates.count / len(problem.outcome.y)
        terms = problem.design.all_terms(GLMNET_COPIES * share, _remedy(problem, cannot))
        path, tuning = fit_condensed(problem, terms, options), None
    elif engine == "dense":
        terms = problem.design.all_terms(GLMNET_COPIES, _remedy(problem, cannot))
        path, tuning = fit_glmnet(problem, terms, options)
    elif cannot:
        raise ValueError(f'engine="screened" cannot {cannot}. Change that, or use engine="dense".')
    else:
        path, tuning = fit_screened(problem, options)
    return path, tuning, engine


def _screening_pays(problem: Problem, options: LassoOptions) -> bool:
    rows, terms = len(problem.outcome.y), problem.design.candidates.count
    if not _fits(rows, terms):
        return _whole_path_fits(problem)
    many = terms > max(_ALWAYS_DENSE_TERMS, _DENSE_TERMS_PER_ROW * rows)
    return many and options.l1_ratio >= _LEAST_L1_RATIO


def _fits(rows: int, terms: int) -> bool:
    return fits_in_memory(8 * GLMNET_COPIES * rows * terms)


def _whole_path_fits(problem: Problem) -> bool:
    """Tell whether the working set is likely to fit in memory down to the last lambda."""
    rows = len(problem.outcome.y)
    return _fits(rows, min(problem.design.candidates.count, _WORKING_TERMS_PER_ROW * rows))


def _remedy(problem: Problem, cannot: str | None) -> str:
    if cannot:
        return (
            f'engine="screened" needs far less, but cannot {cannot}. Change that, or use fewer '
            "columns or a list of interactions."
        )
    if _whole_path_fits(problem):
        return 'Use engine="screened".'
    return f'Use engine="screened", which holds only the terms near the model. {SHORTER_PATH}'


def _validate(problem: Problem, path: Path, options: LassoOptions) -> Tuning:
    assert problem.validation is not None
    basis, (values, outcome) = problem.design.basis(path.terms), vars(problem.validation).values()
    losses = [
        problem.family.mean_loss(outcome, basis.predict(values, blend.coef, blend.intercept))
        for blend in map(path.blended, options.gammas)
    ]
    return Tuning(problem.family.loss_name, np.array(losses), None)
