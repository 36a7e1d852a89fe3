"""The guard's plan for the tuning loop: each sample's screened terms, and how far a path goes.

Main effects are tried first. Each sample then keeps the products that best explain its own
residuals, so no held-out row has a say in them, and the finite penalties are tried on those.

A large table differs in degree. It has fewer splits and more rounds of screening, which take in its
many hinges and pieces too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.guard import SMALL_ROWS
from hstd_r.inputs.problem import Problem, Split
from hstd_r.selectors.lasso import quadratic
from hstd_r.selectors.lasso.guard_screen import Screen
from hstd_r.selectors.lasso.options import ByTerm, LassoOptions
from hstd_r.selectors.lasso.path import LassoFit, Path, Tuning

_PENALTIES, _LARGE_PENALTIES = (np.inf, 3.0, 1.0), (np.inf, 2.0)
_STEPS_A_DECADE = 10
_MIN_STEPS = 11
_FIRST_STEPS = 16
_MORE_STEPS = 5
_MAX_STEPS = 81
# A loss that falls by less than this share in two steps has levelled off.
_LEVEL = 0.005
# Trials only rank models, which takes less precision than glmnet's own 1e-7.
_TRIAL_THRESH = 1e-5
# A split that does not converge, as where classes separate, is given up ten times sooner.
_SPLIT_MAXIT = 10_000

# A large table is screened again after each of these trials.
_ROUNDS = (2.0, 2.0, 2.0)
# Its splits hold out a fifth each, until there are so many rows, and events or rows of each class.
_MAX_FOLDS, _HELD_OUT_ROWS, _HELD_OUT_EVENTS = 5, 2500, 150
_MAX_TEST_ROWS = 25_000
# Its trial of a GLM is one reweighting, and is repeated while the predictor moves by this much.
_SETTLED, _MAX_REPEATS = 0.25, 4


def with_fewer_folds(problem: Problem, min_splits: int) -> Problem:
    """Merge a large table's folds, and keep as many as hold out enough rows."""
    if problem.folds is None or not problem.design.is_large:
        return problem
    outcome = problem.outcome
    splits: list[Split] = []
    enough = np.zeros(2)
    for training, test in replace(problem, folds=(problem.folds - 1) % _MAX_FOLDS + 1).each_split():
        if problem.family.shortfall(outcome.take(training), whole=False):
            return problem
        y = outcome.take(test).counted().y
        own = len(y) / _HELD_OUT_ROWS, problem.family.informative_rows(y) / _HELD_OUT_EVENTS
        splits.append((training, test[:: max(1, int(min(own) * _HELD_OUT_ROWS / _MAX_TEST_ROWS))]))
        enough += own
        if len(splits) >= min_splits and enough.min() >= 1:
            break
    return replace(problem, folds=None, splits=splits)


@dataclass(frozen=True, eq=False)
class GuardedPlan:
    """All that is known between two trials.

    Attributes
    ----------
    tie_margin
        Losses within this many standard errors are a tie.
    penalties
        The second-order penalties that are still to be tried, the next one first.
    steps
        The length of the next path: as many lambdas as the last one needed.
    screens
        How many of the trials to come are followed by a screen.
    screened, fits
        By sample: the terms that its screen let through, and its last trial's best fit.
    repeats
        How often this trial was made again because its reweighting had not settled.
    """

    tie_margin: ClassVar[float] = 0.1

    problem: Problem
    options: LassoOptions
    screen: Screen
    penalties: tuple[float, ...]
    steps: int
    screens: int
    screened: Mapping[int, tm.Terms] = field(default_factory=dict)
    fits: dict[int, Path] = field(default_factory=dict)
    repeats: int = 0

    @classmethod
    def of(cls, problem: Problem, options: LassoOptions) -> "GuardedPlan":
        """Start with main effects, which the screen needs even if they are not wanted alone."""
        is_large = problem.design.is_large
        is_tuned = (problem.n_splits and options.has_choice) or problem.validation is not None
        usual = _LARGE_PENALTIES if is_large else _PENALTIES
        wanted = options.penalties_to_try or (usual if is_tuned else (1.0,))
        options = replace(options.without_fold_args(problem), penalties_to_try=wanted)
        # Least squares goes deeper at little cost, and an elastic net's path starts higher.
        steps = _FIRST_STEPS + (_MORE_STEPS if problem.family.least_squares else 0)
        steps -= round(_STEPS_A_DECADE * np.log10(max(options.l1_ratio, 1e-3)))
        finite = [penalty for penalty in wanted if penalty < np.inf]
        rounds = _ROUNDS if is_large and finite else ()
        if is_large:
            # The best lambda falls as the root of the rows.
            decades = np.log10(len(problem.design.values) / SMALL_ROWS) / 2
            steps += _MORE_STEPS + round(_STEPS_A_DECADE * decades)
            options = replace(options, engine="dense")
        screens = 1 + len(rounds) if finite else 0
        return cls(problem, options, Screen.of(problem), (np.inf, *rounds, *finite), steps, screens)

    @property
    def samples(self) -> range:
        """The samples that a trial fits. The first lays out the lambdas, and lends its terms."""
        # With so many rows that one split will do, a search of its own would gain all rows little.
        first = int(self.problem.design.is_large and self.problem.n_splits == 1)
        return range(first, 1 + self.problem.n_splits)

    @property
    def is_quadratic(self) -> bool:
        """Whether the quadratic engine fits the paths."""
        return self.problem.design.is_large and quadratic.supports(self.problem, self.options)

    def trial(self) -> tuple[Problem, LassoOptions]:
        """Return the problem and the options of the next path, on all rows."""
        problem, options = self._at_penalty(self.penalties[0], self.samples[0])
        extra = {"thresh": _TRIAL_THRESH, **options.extra}
        if self._lays_out_lambdas:
            ratio = 10 ** ((1 - self.steps) / _STEPS_A_DECADE)
            extra |= {"nlambda": self.steps, "lambda.min.ratio": ratio}
        return problem, replace(options, engine="dense", extra=extra)

    def sample(self, sample: int, options: LassoOptions) -> tuple[Problem, LassoOptions]:
        """Return the trial of these options on one sample's own rows and terms."""
        problem, own = self._at_penalty(self.penalties[0], sample)
        options = replace(options, penalty_factors=own.penalty_factors, keep=own.keep)
        if self.screens and problem.design.is_large:
            problem = problem.take(self.screen.rows_of(sample))
        elif sample:
            problem = problem.take(np.asarray(problem.training_rows(sample)))
        extra = {"maxit": _SPLIT_MAXIT, **options.extra} if sample else options.extra
        return problem.untuned, replace(options, extra=extra)

    def start(self, sample: int, values: Floats) -> Floats | None:
        """Return a sample's last linear predictors for some rows, if a reweighting needs them."""
        if not self.fits or self.problem.family.least_squares:
            return None
        return self.fits[sample].eta(self.problem.design, values)

    def after(self, fit: LassoFit) -> tuple["GuardedPlan", list[LassoFit]]:
        """Return the plan that follows a trial, and its fit if that is one to choose from."""
        penalty, *left = self.penalties
        is_round = bool(self.screens) and penalty < np.inf
        plan = replace(self, fits=self._best_fits(fit))
        if not is_round and self.repeats < _MAX_REPEATS and self._has_moved(plan):
            return replace(plan, repeats=self.repeats + 1), []
        steps = self.steps
        if fit.tuning and self._lays_out_lambdas:
            if len(fit.path.lambdas) == steps < _MAX_STEPS and _still_falls(fit.tuning):
                steps += _MORE_STEPS
                if not is_round:
                    return replace(plan, steps=steps), []
            elif self.screens <= 1 or is_round:
                # The slow end of a path, far past its best lambda, is not fitted again.
                steps = min(steps, max(fit.tuning.chosen("min")[1] + 1 + _MORE_STEPS, _MIN_STEPS))
                fit = fit.first(steps)
                plan = replace(plan, fits=self._best_fits(fit))
        plan = replace(plan, penalties=tuple(left), steps=steps, repeats=0)
        if self.screens:
            plan = replace(plan, screened=self.screen.terms(plan.fits), screens=self.screens - 1)
            if not plan.screened[self.samples[0]].size:
                plan = replace(plan, penalties=tuple(left[-1:]), screens=0)
        return plan, [fit] if penalty in self.options.penalties_to_try and not is_round else []

    def _best_fits(self, fit: LassoFit) -> dict[int, Path]:
        fits = {}
        for sample in self.samples:
            path = fit.fold_paths[sample - 1] if sample else fit.path
            rows = len(self.screen.rows_of(sample))
            step = path.gcv_step(rows)
            if self.problem.design.is_large:
                # Screened terms cost more than their number, as they were chosen from many.
                step = path.gcv_step(rows / 2)
                step = min(step, fit.tuning.chosen("min")[1]) if fit.tuning else step
            fits[sample] = path.at(path.lambdas[step : step + 1])
        return fits

    def _has_moved(self, later: "GuardedPlan") -> bool:
        if not self.is_quadratic or self.problem.family.least_squares:
            return False
        values = self.problem.design.values[self.screen.rows[:: 1 + len(self.screen.rows) // 5000]]
        before, now = (plan.start(self.samples[0], values) for plan in (self, later))
        assert now is not None
        weights = self.problem.family.information(now)
        return (
            before is None or float(np.average((now - before) ** 2, weights=weights)) > _SETTLED**2
        )

    def narrowed(self, best: LassoFit) -> tuple["GuardedPlan", LassoFit]:
        """Leave a large table's last path only the lambdas and the terms that it needs."""
        tuning = best.tuning
        if not (tuning and self.problem.design.is_large and self._lays_out_lambdas):
            return self, best
        least = tuning.chosen("min")[1]
        steps = np.arange(min(least + 2, len(best.path.lambdas)))
        if self.is_quadratic and not self.problem.family.least_squares:
            # Each lambda takes passes over the rows, so only those that a rule can choose stay.
            other = tuning.chosen("min" if tuning.loss_se is None else "1se")[1]
            steps = np.union1d(other, steps[-2:])
        active = best.path.terms[best.path.coef[:, steps].any(axis=(1, 2))]
        plan = replace(self, screened={self.samples[0]: active})
        # glmnet divides the penalty factors by their mean.
        new, old = (one._mean_factor(best.options.second_order_penalty) for one in (plan, self))
        paths = best.path.at(best.path.lambdas[steps]), *best.fold_paths
        path, *folds = (one.with_lambdas_times(new / old) for one in paths)
        return plan, replace(best, path=path, tuning=tuning.part(steps), fold_paths=folds)

    def _mean_factor(self, penalty: float) -> float:
        factors = self._at_penalty(penalty, self.samples[0])[1].penalty_factors.values
        return float(np.where(np.isinf(factors), 1.0, factors).mean())

    def final(self, best: LassoFit) -> tuple[Problem, LassoOptions]:
        """Return the best trial as glmnet is given it in the end: on all rows, and precise."""
        penalty = best.options.second_order_penalty
        problem, options = self._at_penalty(penalty, self.samples[0])
        options = replace(options, lambdas=best.path.lambdas, penalties_to_try=(penalty,))
        return problem.untuned, options

    @property
    def _lays_out_lambdas(self) -> bool:
        given = {"nlambda", "lambda.min.ratio"} & set(self.options.extra)
        return self.options.lambdas is None and not given

    def _at_penalty(self, penalty: float, sample: int) -> tuple[Problem, LassoOptions]:
        """Return the problem of a sample's terms, and the options with each term's own factor."""
        options = replace(self.options, second_order_penalty=penalty)
        screened = self.screened[sample] if penalty < np.inf else tm.NONE
        screened = np.union1d(options.named_terms, screened)
        encoding = self.problem.design.encoding
        bent = tm.mains(np.flatnonzero(encoding.hinges & self.problem.design.is_large))
        problem = self.problem.with_products(screened, np.setdiff1d(bent, screened))
        terms = problem.design.candidates.all()
        is_main = tm.kind(terms) == tm.MAIN
        left, right = (self.screen.column_factors[side(terms)] for side in (tm.first, tm.second))
        usual = left * np.where(is_main, 1.0, penalty * right)
        # A predictor's logarithm and hinges follow its own penalty_factor, and inf leaves no hinge.
        stems = tm.mains(encoding.stems[tm.first(terms[is_main])])
        usual[is_main] *= options.penalty_factors.at(stems, 1.0)
        usual[is_main & encoding.hinges[tm.first(terms)] & (penalty == np.inf)] = np.inf
        factors = options.penalty_factors.at(terms, usual)
        factors[np.isin(terms, options.keep)] = 0.0
        options = replace(options, penalty_factors=ByTerm(terms, factors))
        is_penalised = ((factors > 0) & (factors < np.inf)).any()
        return problem, options if is_penalised else options.unpenalised(terms)


def _still_falls(tuning: Tuning) -> bool:
    losses = tuning.signed_loss.min(axis=0)
    return bool(losses[:-2].min() - losses[-2:].min() > _LEVEL * abs(losses[-1]))
