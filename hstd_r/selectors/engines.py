"""One path of the lasso and its held-out losses, by the engine that suits the problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hstd_r.bridge.calls import call
from hstd_r.bridge.errors import RWarning
from hstd_r.cautions import warn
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
    path = _while_valid(path, options)
    if problem.validation is not None:
        tuning = _validate(problem, path, options)
    return path, tuning and tuning.part(slice(len(path.lambdas))), engine


def _while_valid(path: Path, options: LassoOptions) -> Path:
    """Cut a path before its first fit that claims to explain more than all of the deviance.

    glmnet 5's Cox deviance fails so near saturation. A fold's path stays whole, as in cv.glmnet:
    it is only ever judged by its held-out loss.
    """
    invalid = np.flatnonzero(path.deviance_ratio > 1 + 1e-8)
    if not invalid.size:
        return path
    if invalid[0] < (1 if options.lambdas is not None else 3):
        call("lasso_refuse_unconverged")
    if options.lambdas is not None:
        warn(
            f"glmnet's fits are not valid from lambda = {path.lambdas[invalid[0]]:.4g} down, where "
            "the model is all but saturated, so the path ends before it.",
            RWarning,
        )
    return path.at(path.lambdas[: invalid[0]])


def _by_engine(problem: Problem, options: LassoOptions) -> tuple[Path, Tuning | None, str]:
    design, given = problem.design, options
    if problem.cross_validated:
        options = without_fold_args(options)
    engine, cannot = options.engine, obstacle(problem, options)
    if engine == "auto":
        engine = "screened" if not cannot and _screening_pays(problem, options) else "dense"
    rows, count = len(design.values), design.candidates.count
    scoring = None
    if problem.cross_validated:
        is_whole = engine == "dense" and fits_in_memory(_bytes(rows, count))
        can_defer = is_whole and cv_glmnet.can_tune(problem, options)
        scoring = cv_glmnet.checked_scoring(problem, given, can_defer)
        if scoring is None:
            terms, asked = design.candidates.all(), Scoring.of(problem, given)
            return *cv_glmnet.fit_cv_glmnet(problem, terms, options, asked), engine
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
