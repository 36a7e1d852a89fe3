"""Tuning a lasso as cv.glmnet does, and over the second-order penalty and theta too.

An *engine* fits a path on each sample of the rows, and `scoring` judges the folds. A guarded fit
has its own search for terms, in `guarded`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from hstd_r.families.base import Family
from hstd_r.inputs.problem import Problem
from hstd_r.messages import collecting
from hstd_r.selectors.lasso.engines import can_defer, choose_engine
from hstd_r.selectors.lasso.glmnet import DenseEngine, fit_path, valid_part
from hstd_r.selectors.lasso.gram import GramEngine
from hstd_r.selectors.lasso.guarded import fit_guarded
from hstd_r.selectors.lasso.options import LassoOptions, at_penalty
from hstd_r.selectors.lasso.path import LassoFit, simplest
from hstd_r.selectors.lasso.scoring import (
    Scoring,
    can_tune,
    checked_scoring,
    fit_cv_glmnet,
    held_out_losses,
)
from hstd_r.selectors.parallel import run_parts

_MAX_THETA_ROUNDS = 10
# Each round of a tuned fit is a whole cross-validation, which moves theta by more than its error.
_SETTLED_IF_TUNED, _SETTLED = 1e-2, 1e-7


def fit_lasso(problem: Problem, options: LassoOptions) -> LassoFit:
    """Try each second-order penalty, and return the fit with the least held-out loss."""
    problem = problem.for_glmnet()
    if problem.family.provisional():
        return _fit_with_theta(problem, options)
    if options.guard:
        return fit_guarded(problem, options)
    scoring = None
    if problem.n_splits:
        scoring = checked_scoring(problem, options, can_defer(problem, options))
    penalties = options.penalties_to_try or (1.0,)
    fits = [_fit_and_score(*at_penalty(problem, options, one), scoring) for one in penalties]
    return fits[simplest([fit.tuning for fit in fits], 0.0)]


def _fit_and_score(problem: Problem, options: LassoOptions, scoring: Scoring | None) -> LassoFit:
    """Fit all rows and each split's training rows, and score what was held out."""
    each = options.for_glmnet(problem)
    with collecting(quiet=True) as cautions:
        if scoring and scoring.defers and can_tune(problem, options):
            path, losses = fit_cv_glmnet(problem, problem.design.candidates.all(), each, scoring)
            path = valid_part(path, options)
            losses = losses.part(slice(len(path.lambdas)))
            return LassoFit(problem, options, DenseEngine.name, path, losses, [], cautions)
        engine = choose_engine(problem, each)
        # Given lambdas may need a warm start, which each path gets on its own.
        together = None
        if isinstance(engine, DenseEngine) and options.lambdas is None:
            together = partial(engine.fit_together, each)
        path, *fold_paths = run_parts(
            engine.title,
            partial(fit_path, engine, each),
            range(1 + problem.n_splits),
            options.n_jobs,
            engine.seconds,
            engine.memory,
            uses_blas=engine.uses_blas,
            together=together,
        )
        tuning = None
        if scoring and isinstance(engine, GramEngine):
            tuning = engine.score(scoring, scoring.aligned(fold_paths, path.lambdas, each.gammas))
        tuning = tuning or held_out_losses(problem, scoring, path, fold_paths, options)
    return LassoFit(problem, options, engine.name, path, tuning, fold_paths, cautions)


def _fit_with_theta(problem: Problem, options: LassoOptions) -> LassoFit:
    """Fit a provisional family, and then estimate theta and fit again until it settles."""
    family = problem.family
    fit = fit_lasso(replace(problem, family=family.provisional() or family), options)
    if options.guard:
        # The guard's search is too costly to repeat, and Poisson's means estimate theta soundly.
        return fit_lasso(replace(problem, family=_estimated(family, problem, fit)), options)

    tolerance = _SETTLED_IF_TUNED if fit.tuning else _SETTLED
    for number in range(_MAX_THETA_ROUNDS):
        estimated = _estimated(family, problem, fit)
        new, old = (list(one.args.values()) for one in (estimated, fit.problem.family))
        if number and np.allclose(new, old, tolerance, 0):
            break
        fit = fit_lasso(replace(problem, family=estimated), options)
    return fit


def _estimated(family: Family, problem: Problem, fit: LassoFit) -> Family:
    eta = fit.model().eta(problem.design, problem.design.values)[:, 0]
    return family.estimated(problem.outcome, problem.outcome.with_offset(eta))
