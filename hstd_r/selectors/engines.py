"""One path of the lasso and its held-out losses, by the engine that suits the problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.memory import fits_in_memory
from hstd_r.inputs.problem import Problem
from hstd_r.selectors import cv_glmnet
from hstd_r.selectors.condensed import condensed_copies, condensing_pays, fit_condensed
from hstd_r.selectors.glmnet import GLMNET_COPIES, fit_glmnet, fit_glmnet_on_each
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.parallel import run_parts
from hstd_r.selectors.paths import Path, Tuning
from hstd_r.selectors.scoring import Scoring, score, split_count, training_rows, without_fold_args
from hstd_r.selectors.screened.path import screened_path
from hstd_r.selectors.screened.spreads import stored_bytes
from hstd_r.selectors.screened.support import SHORTER_PATH, obstacle

# Screening pays when few of many terms can enter: a lasso selects no more than there are rows.
_ALWAYS_DENSE_TERMS, _DENSE_TERMS_PER_ROW, _LEAST_L1_RATIO = 50_000, 100, 0.1
_WORKING_TERMS_PER_ROW = 3
# About the least that a path takes for each cell of its design.
_SECONDS_A_CELL = {"dense": 1e-7, "screened": 3e-10}


def fit_path(problem: Problem, options: LassoOptions) -> tuple[Path, Tuning | None, str]:
    """Return the path, its tuning (None with no way to tune) and the engine that ran."""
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
    design, given = problem.design, options
    if problem.cross_validated:
        options = without_fold_args(options)
    engine, cannot = options.engine, obstacle(problem, options)
    if engine == "auto":
        engine = "screened" if not cannot and _screening_pays(problem, options) else "dense"
    if engine == "dense" and cv_glmnet.is_safer(problem, options) and not condensing_pays(problem):
        terms = design.all_terms(GLMNET_COPIES, _remedy(problem, cannot))
        return *cv_glmnet.fit_cv_glmnet(problem, terms, given), engine
    scoring = Scoring.of(problem, given) if problem.cross_validated else None
    rows, count = len(design.values), design.candidates.count
    if engine == "dense" and condensing_pays(problem):
        terms = design.all_terms(condensed_copies(problem), _remedy(problem, cannot))
        return *fit_condensed(problem, terms, options, scoring), engine
    if engine == "dense":
        terms = design.all_terms(GLMNET_COPIES, _remedy(problem, cannot))
        fit, memory = partial(fit_glmnet, problem, terms, options), _bytes(rows, count)
        together = partial(_on_splits, problem, terms, options)
    elif cannot:
        raise ValueError(f'engine="screened" cannot {cannot}. Change that, or use engine="dense".')
    else:
        fit, together = partial(screened_path, problem, options), None
        memory = _working_bytes(problem) + stored_bytes(rows, len(design.candidates.groups))
    path, *others = run_parts(
        "Lasso" if engine == "dense" else "Screened lasso",
        partial(_on_split, fit, problem),
        range(1 + split_count(problem)),
        options.n_jobs,
        _SECONDS_A_CELL[engine] * rows * count,
        memory,
        uses_blas=engine == "screened" or not problem.family.is_compiled(problem.outcome),
        together=together,
    )
    if scoring is None:
        return path, None, engine
    paths = scoring.aligned(others, path.lambdas, options.gammas)
    return path, score(problem, scoring, paths), engine


def _on_split(fit: Callable[..., Path], problem: Problem, number: int) -> Path:
    return fit(training_rows(problem, number))


def _on_splits(
    problem: Problem, terms: tm.Terms, options: LassoOptions, numbers: Sequence[int]
) -> list[Path]:
    samples = [training_rows(problem, number) for number in numbers]
    return fit_glmnet_on_each(problem, terms, options, samples)


def _screening_pays(problem: Problem, options: LassoOptions) -> bool:
    rows, terms = len(problem.outcome.y), problem.design.candidates.count
    if not fits_in_memory(_bytes(rows, terms)) and not condensing_pays(problem):
        return fits_in_memory(_working_bytes(problem))
    many = terms > max(_ALWAYS_DENSE_TERMS, _DENSE_TERMS_PER_ROW * rows)
    return many and options.l1_ratio >= _LEAST_L1_RATIO


def _bytes(rows: int, terms: int) -> int:
    return 8 * GLMNET_COPIES * rows * terms


def _working_bytes(problem: Problem) -> int:
    """Return the memory that the working set is likely to need, down to the last lambda."""
    rows = len(problem.outcome.y)
    return _bytes(rows, min(problem.design.candidates.count, _WORKING_TERMS_PER_ROW * rows))


def _remedy(problem: Problem, cannot: str | None) -> str:
    if cannot:
        return (
            f'engine="screened" needs far less, but cannot {cannot}. Change that, or use fewer '
            "columns or a list of interactions."
        )
    if fits_in_memory(_working_bytes(problem)):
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
