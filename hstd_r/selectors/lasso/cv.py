"""The one tuning loop: the folds, their scores, the second-order penalty and theta.

A *plan* says which path to try next, an *engine* fits it on each sample of the rows, and `scoring`
judges the folds. The guard's plan gives each sample its own terms, makes the folds follow the
lambdas of all rows, and ends with one precise path.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from hstd_r.design.memory import fits_in_memory
from hstd_r.families.base import Family
from hstd_r.inputs.problem import Problem
from hstd_r.messages import Message, collecting
from hstd_r.selectors.lasso import quadratic
from hstd_r.selectors.lasso.glmnet import GLMNET_COPIES, DenseEngine, Engine, fit_path, valid_part
from hstd_r.selectors.lasso.gram import GramEngine
from hstd_r.selectors.lasso.guarded import GuardedPlan, with_fewer_folds
from hstd_r.selectors.lasso.options import LassoOptions, at_penalty
from hstd_r.selectors.lasso.path import LassoFit, Path, Tuning
from hstd_r.selectors.lasso.scoring import Scoring, can_tune, checked_scoring, fit_cv_glmnet, score
from hstd_r.selectors.lasso.screened.path import SHORTER_PATH, ScreenedEngine, unsupported_reason
from hstd_r.selectors.lasso.screened.scan import stored_bytes
from hstd_r.selectors.parallel import run_parts

_MAX_THETA_ROUNDS = 10
# Each round of a tuned fit is a whole cross-validation, which moves theta by more than its error.
_SETTLED_IF_TUNED, _SETTLED = 1e-2, 1e-7
# Screening pays when few of many terms can enter: a lasso selects no more than there are rows.
_ALWAYS_DENSE_TERMS = 50_000
_DENSE_TERMS_PER_ROW = 100
_MIN_L1_RATIO = 0.1
_WORKING_TERMS_PER_ROW = 3
_MIN_GRAM_CELLS = 2**21
_MIN_GRAM_ROWS_PER_TERM = 10
# About the least that a path takes for each cell of its design.
_DENSE_SECONDS, _SCREENED_SECONDS = 1e-7, 3e-10


def fit_lasso(problem: Problem, options: LassoOptions) -> LassoFit:
    """Try each second-order penalty, and return the fit with the least held-out loss."""
    problem = problem.for_glmnet()
    if problem.family.provisional():
        return _fit_with_theta(problem, options)
    scoring = None
    if problem.n_splits:
        scoring = checked_scoring(problem, options, _can_defer(problem, options))
        # One split's standard errors have to come from the spread between its rows.
        by_row = problem.family.has_row_losses and scoring.measure != "auc"
        fewer = with_fewer_folds(problem, 1 if by_row else 2)
        if by_row and fewer.n_splits < min(3, problem.n_splits):
            scoring = replace(scoring, grouped=False)
        problem = fewer

    plan = GuardedPlan.of(problem, options) if options.guard else _Plan.of(problem, options)
    fits: list[LassoFit] = []
    while plan.penalties:
        fit = _fit_and_score(*plan.trial(), scoring, plan)
        plan, finished = plan.after(fit)
        fits += finished
    best = _simplest(fits, plan.tie_margin)

    return _final_fit(plan, best) if isinstance(plan, GuardedPlan) else best


def _final_fit(plan: GuardedPlan, best: LassoFit) -> LassoFit:
    """Fit the path that is kept. The guard's trials are rough, and only lend it their losses."""
    plan, best = plan.narrowed(best)
    problem, options = plan.final(best)
    if plan.is_quadratic:
        start = plan.start(plan.samples[0], problem.design.values)
        engine = quadratic.QuadraticEngine(problem, start, is_rough=False)
        with collecting(quiet=True) as cautions:
            path = fit_path(engine, options, 0)
        final = LassoFit(problem, options, engine.name, path, None, (), cautions)
    else:
        final = _fit_and_score(problem, options)
    return replace(
        final,
        problem=replace(final.problem, folds=plan.problem.folds, splits=plan.problem.splits),
        tuning=best.first(len(final.path.lambdas)).tuning,
        fold_paths=best.fold_paths,
    )


@dataclass(frozen=True, eq=False)
class _Plan:
    """Without the guard, each penalty is tried once: on all terms, and on glmnet's own lambdas."""

    tie_margin: ClassVar[float] = 0.0

    problem: Problem
    options: LassoOptions
    penalties: tuple[float, ...]

    @classmethod
    def of(cls, problem: Problem, options: LassoOptions) -> "_Plan":
        return cls(problem, options, options.penalties_to_try or (1.0,))

    def trial(self) -> tuple[Problem, LassoOptions]:
        return at_penalty(self.problem, self.options, self.penalties[0])

    def after(self, fit: LassoFit) -> tuple["_Plan", list[LassoFit]]:
        return replace(self, penalties=self.penalties[1:]), [fit]


def _fit_and_score(
    problem: Problem,
    options: LassoOptions,
    scoring: Scoring | None = None,
    plan: _Plan | GuardedPlan | None = None,
) -> LassoFit:
    """Fit all rows and each split's training rows, and score what was held out."""
    fold_paths: list[Path] = []
    tuning = None
    with collecting(quiet=True) as cautions:
        engine: Engine
        if isinstance(plan, GuardedPlan):
            engine = _GuardedEngine(plan)
            first, *others = plan.samples
            path = fit_path(engine, options, first)
            fit_fold = partial(fit_path, engine, replace(options, lambdas=path.lambdas))
            fold_paths = [path] * first + run_parts(engine.title, fit_fold, others, options.n_jobs)
        elif scoring and scoring.defers and can_tune(problem, options):
            engine = dense = DenseEngine(problem, problem.design.candidates.all())
            path, tuning = fit_cv_glmnet(problem, dense.terms, options.for_glmnet(problem), scoring)
            path = valid_part(path, options)
            tuning = tuning.part(slice(len(path.lambdas)))
        else:
            each = options.for_glmnet(problem)
            engine = _choose_engine(problem, each)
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

        if scoring and fold_paths:
            aligned = scoring.aligned(fold_paths, path.lambdas, options.gammas)
            tuning = engine.score(scoring, aligned) if isinstance(engine, GramEngine) else None
            tuning = tuning or score(problem, scoring, aligned)
        elif problem.validation is not None:
            tuning = _validation_losses(problem, path, options)
    return LassoFit(problem, options, engine.name, path, tuning, fold_paths, cautions)


def _validation_losses(problem: Problem, path: Path, options: LassoOptions) -> Tuning:
    assert problem.validation is not None
    basis = problem.design.basis(path.terms)
    losses = []
    for blend in map(path.blended, options.gammas):
        eta = basis.predict(problem.validation.values, blend.coef, blend.intercept)
        losses.append(problem.family.mean_loss(problem.validation.outcome, eta))
    return Tuning(problem.family.loss_name, np.array(losses), None)


def _simplest(fits: list[LassoFit], margin: float) -> LassoFit:
    """Return the first fit, of the largest penalty, within so many standard errors of the best."""
    tunings = [fit.tuning for fit in fits if fit.tuning]
    if len(tunings) < 2:
        return fits[0]
    least = np.array([np.nanmin(tuning.signed_loss) for tuning in tunings])
    best = tunings[least.argmin()]
    error = 0.0 if best.loss_se is None else best.loss_se[best.chosen("min")]
    return fits[np.argmax(least <= least.min() + margin * error)]


def _fit_with_theta(problem: Problem, options: LassoOptions) -> LassoFit:
    """Fit a provisional family, and then estimate theta and fit again until it settles."""
    family = problem.family
    fit = fit_lasso(replace(problem, family=family.provisional() or family), options)
    if problem.design.is_large:
        # With so many rows, Poisson's means are all but the negative binomial's.
        return fit_lasso(replace(problem, family=_estimated(family, problem, fit)), options)
    if options.guard:
        # The guard's search is too costly to repeat, so theta settles at its first choice.
        lambdas = fit.model().lambdas
        fixed = replace(fit.options, lambdas=lambdas, relax=False, gammas=(1.0,), guard=False)
        with collecting(quiet=True):
            family = _fit_with_theta(
                replace(fit.problem.untuned, family=family), fixed
            ).problem.family
        return fit_lasso(replace(problem, family=family), options)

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


# Choosing an engine


@dataclass(frozen=True, eq=False)
class _GuardedEngine(Engine):
    """Fits each sample on the terms that the guard screened for it."""

    title = "Guarded lasso"

    plan: GuardedPlan

    def fit(self, options: LassoOptions, sample: int) -> Path:
        problem, own = self.plan.sample(sample, options)
        if self.plan.is_quadratic:
            start = self.plan.start(sample, problem.design.values)
            path = quadratic.QuadraticEngine(problem, start, is_rough=True).fit(own, 0)
        else:
            path = _choose_engine(problem, own).fit(own.for_glmnet(problem), 0)
        if problem.design.values is self.plan.problem.design.values:
            return path
        return path.rescaled(
            *(one.design.basis(path.terms) for one in (problem, self.plan.problem))
        )


def _choose_engine(problem: Problem, options: LassoOptions) -> Engine:
    design = problem.design
    rows = len(design.values)
    cells = rows * design.candidates.count
    wants_screen = options.engine == "screened"
    if options.engine == "auto" and _screening_pays(problem, options):
        wants_screen = not unsupported_reason(problem, options)
    if wants_screen:
        if reason := unsupported_reason(problem, options):
            raise ValueError(
                f'engine="screened" cannot {reason}. Change that, or use engine="dense".'
            )
        memory = _working_bytes(problem) + stored_bytes(rows, len(design.candidates.groups))
        return ScreenedEngine(problem, seconds=_SCREENED_SECONDS * cells, memory=memory)

    memory = _bytes(rows, design.candidates.count)
    remedy = (
        "" if fits_in_memory(memory) else _remedy(problem, unsupported_reason(problem, options))
    )
    if _gram_pays(problem):
        return GramEngine.of(problem, remedy)
    terms = design.all_terms(GLMNET_COPIES, remedy)
    uses_blas = not problem.family.is_compiled(problem.outcome)
    seconds = _DENSE_SECONDS * cells
    return DenseEngine(problem, terms, seconds=seconds, memory=memory, uses_blas=uses_blas)


def _can_defer(problem: Problem, options: LassoOptions) -> bool:
    """Tell whether cv.glmnet itself could tune this fit."""
    memory = _bytes(len(problem.outcome.y), problem.design.candidates.count)
    is_plain = not (options.guard or options.max_terms) and options.engine != "screened"
    return is_plain and can_tune(problem, options) and fits_in_memory(memory)


def _gram_pays(problem: Problem) -> bool:
    """Tell whether this is least squares on a large tall design."""
    rows = len(problem.outcome.y)
    terms = problem.design.candidates.count
    paths = 1 + problem.n_splits
    return (
        problem.family.least_squares
        and problem.family.width == 1
        and terms > 1
        and rows * terms * paths >= _MIN_GRAM_CELLS
        and rows >= max(_MIN_GRAM_ROWS_PER_TERM, paths / 2) * terms
        # glmnet and cv.glmnet have other rules for wide training sets and for small folds.
        and all(len(a) > terms and len(b) >= 3 for a, b in problem.each_split())
    )


def _screening_pays(problem: Problem, options: LassoOptions) -> bool:
    rows = len(problem.outcome.y)
    terms = problem.design.candidates.count
    if not fits_in_memory(_bytes(rows, terms)) and not _gram_pays(problem):
        return fits_in_memory(_working_bytes(problem))
    many = terms > max(_ALWAYS_DENSE_TERMS, _DENSE_TERMS_PER_ROW * rows)
    return many and options.l1_ratio >= _MIN_L1_RATIO


def _bytes(rows: int, terms: int) -> int:
    return 8 * GLMNET_COPIES * rows * terms


def _working_bytes(problem: Problem) -> int:
    """Return the memory that the working set is likely to need, down to the last lambda."""
    rows = len(problem.outcome.y)
    return _bytes(rows, min(problem.design.candidates.count, _WORKING_TERMS_PER_ROW * rows))


def _remedy(problem: Problem, unsupported: str | None) -> str:
    if unsupported:
        return Message(
            "{engine=screened} needs far less, but cannot {}. Change that, or use fewer "
            "columns or a list of interactions.",
            unsupported,
        )
    if fits_in_memory(_working_bytes(problem)):
        return Message("Use {engine=screened}.")
    return Message(
        "Use {engine=screened}, which holds only the terms near the model. {}", SHORTER_PATH
    )
