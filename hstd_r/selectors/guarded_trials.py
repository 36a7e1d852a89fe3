"""The guarded lasso at one second-order penalty: a short path, and its held-out losses."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hstd_r.design.basis import Basis
from hstd_r.design.frames import Floats
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.convergence import reached_path
from hstd_r.selectors.cv_glmnet import checked_scoring
from hstd_r.selectors.guarded_screen import Screen
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.parallel import run_parts
from hstd_r.selectors.paths import Path, Tuning
from hstd_r.selectors.scoring import score

_STEPS_A_DECADE, _MORE_STEPS = 10, 5
_FEWEST_STEPS, _FIRST_STEPS, _MOST_STEPS = 11, 16, 81
# A loss that falls by less than this share in two steps has levelled off.
_LEVEL = 0.005
# Trials only rank models, which takes less precision than glmnet's own 1e-7.
_THRESH = 1e-5
# A split that does not converge, as where classes separate, is given up ten times sooner.
_SPLIT_LIMIT: dict[str, float] = {"maxit": 10_000}


@dataclass(frozen=True, eq=False)
class Trial:
    """A penalty's path on all rows and then on each split's, with the losses of the first."""

    penalty: float
    paths: list[Path]
    tuning: Tuning | None

    def first(self, steps: int) -> "Trial":
        """Return the trial with no more than so many lambdas."""
        whole, *others = self.paths
        tuning = self.tuning and self.tuning.part(slice(steps))
        return Trial(self.penalty, [whole.at(whole.lambdas[:steps]), *others], tuning)


class Trials:
    """Runs trials in turn. Each starts with a path as long as the last one needed."""

    def __init__(self, problem: Problem, options: LassoOptions, screen: Screen) -> None:
        self._problem, self._options, self._screen = problem, options, screen
        self._scoring = None
        if problem.cross_validated:
            self._scoring = checked_scoring(problem, options, can_defer=False)
        # Least squares goes deeper at little cost, and an elastic net's path starts higher.
        self._steps = _FIRST_STEPS + _MORE_STEPS * problem.family.least_squares
        self._steps -= round(_STEPS_A_DECADE * np.log10(max(options.l1_ratio, 1e-3)))

    def run(self, penalty: float) -> Trial:
        """Lengthen the path, unless the user laid it out, until the loss stops falling."""
        options = self._options
        if options.lambdas is not None or {"nlambda", "lambda.min.ratio"} & set(options.extra):
            return self._once(penalty, {})
        while True:
            ratio = 10 ** ((1 - self._steps) / _STEPS_A_DECADE)
            trial = self._once(penalty, {"nlambda": self._steps, "lambda.min.ratio": ratio})
            if trial.tuning is None:
                return trial
            can_go_on = len(trial.paths[0].lambdas) == self._steps < _MOST_STEPS
            if not (can_go_on and _still_falls(trial.tuning)):
                break
            self._steps += _MORE_STEPS
        # The slow end of a path, far past its best lambda, is not fitted again.
        needed = max(trial.tuning.chosen("min")[1] + 1 + _MORE_STEPS, _FEWEST_STEPS)
        self._steps = min(self._steps, needed)
        return trial.first(self._steps)

    def _once(self, penalty: float, layout: dict[str, float]) -> Trial:
        problem, options = self._screen.posed(0, penalty)
        problem = replace(problem, validation=self._problem.validation)
        whole, tuning, _ = reached_path(problem, _rough(options, layout))
        if self._scoring is None:
            return Trial(penalty, [whole], tuning)
        fit = partial(self._on_split, penalty, whole.lambdas)
        paths = run_parts("Guarded lasso", fit, range(1, len(self._screen.samples)), options.n_jobs)
        aligned = self._scoring.aligned(paths, whole.lambdas, options.gammas)
        return Trial(penalty, [whole, *paths], score(self._problem, self._scoring, aligned))

    def _on_split(self, penalty: float, lambdas: Floats, sample: int) -> Path:
        problem, options = self._screen.posed(sample, penalty)
        path = reached_path(problem, replace(_rough(options, _SPLIT_LIMIT), lambdas=lambdas))[0]
        own, shared = (one.design.basis(path.terms) for one in (problem, self._problem))
        return _rescaled(path, own, shared)


def _rough(options: LassoOptions, defaults: dict[str, float]) -> LassoOptions:
    extra = {"thresh": _THRESH, **defaults, **options.extra}
    return replace(options, engine="dense", extra=extra)


def _still_falls(tuning: Tuning) -> bool:
    losses = tuning.badness.min(axis=0)
    return bool(losses[:-2].min() - losses[-2:].min() > _LEVEL * abs(losses[-1]))


def _rescaled(path: Path, own: Basis, shared: Basis) -> Path:
    """Under regular standardization, a split's terms have centres and scales of their own."""
    coef = path.coef / own.term_scale[:, None, None]
    return replace(
        path,
        coef=coef * shared.term_scale[:, None, None],
        intercept=path.intercept + np.tensordot(shared.term_centre - own.term_centre, coef, 1),
        relaxed=path.relaxed and _rescaled(path.relaxed, own, shared),
    )
