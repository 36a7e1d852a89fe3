"""The lasso under the guard: screened pairs, a short path and a tuned second-order penalty."""

from dataclasses import dataclass, replace

import numpy as np

from hstd_r.cautions import collecting
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.convergence import reached_path, report
from hstd_r.selectors.guarded_losses import held_out_losses
from hstd_r.selectors.guarded_screen import Screen
from hstd_r.selectors.lasso import LassoFit, fit_lasso
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning
from hstd_r.selectors.scoring import FOLD_ARGS
from hstd_r.selectors.screened.support import obstacle

PENALTIES = (np.inf, 3.0, 1.0)
_STEPS_A_DECADE, _MORE_STEPS = 10, 5
_FEWEST_STEPS, _FIRST_STEPS, _MOST_STEPS = 11, 16, 81
# A loss that falls by less than this share in two steps has levelled off.
_LEVEL = 0.005
# Losses within this many standard errors are a tie.
_TIE = 0.1
# The trials only rank models, which takes less precision than glmnet's own 1e-7.
_TRIAL_THRESH = 1e-5


@dataclass(frozen=True, eq=False)
class Trial:
    """One second-order penalty: its path on all rows and then on each split's, and its losses."""

    penalty: float
    paths: list[Path]
    tuning: Tuning | None


def fit_guarded(problem: Problem, options: LassoOptions) -> LassoFit:
    """Fit and tune a guarded design."""
    return solve_guarded(problem, options)[1]


def solve_guarded(problem: Problem, options: LassoOptions) -> tuple[Problem, LassoFit]:
    """Return the untuned problem of the screened terms, and its path with the tuning's losses."""
    if provisional := problem.family.provisional():
        with collecting(quiet=True):
            narrowed, fit = solve_guarded(replace(problem, family=provisional), options)
            at_best = replace(fit.options, lambdas=fit.model().lambdas, relax=False, gammas=(1.0,))
            family = fit_lasso(replace(narrowed, family=problem.family), at_best).family
        problem = replace(problem, family=family)

    extra = {name: value for name, value in options.extra.items() if name not in FOLD_ARGS}
    screen = Screen(problem, replace(options, extra=extra))
    with collecting(quiet=True):
        best = _best_trial(problem, options, screen)
    narrowed, settled = screen.posed(0, best.penalty)
    settled = replace(settled, lambdas=best.paths[0].lambdas, penalties_to_try=(best.penalty,))
    if obstacle(narrowed, settled):
        # The screen has done the screened engine's work: what is left is small enough to build.
        settled = replace(settled, engine="dense")
    with collecting(quiet=True) as cautions:
        path, _, engine = reached_path(narrowed, settled)
    tuning = best.tuning and _first_of(best.tuning, len(path.lambdas))
    fit = LassoFit(path, tuning, engine, problem.family, settled)
    report(cautions, path, tuning, fit.chosen(), options)
    return narrowed, fit


def _best_trial(problem: Problem, options: LassoOptions, screen: Screen) -> Trial:
    is_tuned = problem.cross_validated or problem.validation is not None
    penalties = options.penalties_to_try or (PENALTIES if is_tuned else (1.0,))
    # Least squares goes deeper at little cost, and an elastic net's path starts higher.
    steps = _FIRST_STEPS + _MORE_STEPS * problem.family.least_squares
    steps -= round(_STEPS_A_DECADE * np.log10(max(options.l1_ratio, 1e-3)))
    mains, steps = _trial(problem, options, screen, np.inf, steps)
    trials = [mains] if np.inf in penalties else []
    if finite := [penalty for penalty in penalties if penalty < np.inf]:
        screen.find_products(mains.paths)
    for penalty in finite if screen.has_products else finite[-1:]:
        trial, steps = _trial(problem, options, screen, penalty, steps)
        trials.append(trial)
    return _simplest(trials)


def _simplest(trials: list[Trial]) -> Trial:
    """Return the first trial, with the largest penalty, that is all but as good as the best."""
    tunings = [trial.tuning for trial in trials if trial.tuning]
    if not tunings:
        return trials[0]
    least = np.array([np.nanmin(tuning.badness) for tuning in tunings])
    best = tunings[least.argmin()]
    margin = 0.0 if best.loss_se is None else _TIE * best.loss_se[best.chosen("min")]
    return trials[np.argmax(least <= least.min() + margin)]


def _trial(
    problem: Problem, options: LassoOptions, screen: Screen, penalty: float, steps: int
) -> tuple[Trial, int]:
    """Lengthen the path, unless the user laid it out, until the loss stops falling."""
    is_ours = options.lambdas is None and not {"nlambda", "lambda.min.ratio"} & set(options.extra)
    while True:
        layout = {"nlambda": steps, "lambda.min.ratio": 10 ** ((1 - steps) / _STEPS_A_DECADE)}
        whole = _path(*screen.posed(0, penalty), None, layout if is_ours else {})
        parts = range(1, len(screen.samples))
        paths = [whole, *(_path(*screen.posed(k, penalty), whole.lambdas, {}) for k in parts)]
        tuning = held_out_losses(problem, options, screen.samples, paths)
        if not (is_ours and len(whole.lambdas) == steps < _MOST_STEPS and _still_falls(tuning)):
            break
        steps += _MORE_STEPS
    if is_ours and tuning:
        # The slow end of a path, far past its best lambda, is fitted neither again nor next time.
        steps = min(steps, max(tuning.chosen("min")[1] + 1 + _MORE_STEPS, _FEWEST_STEPS))
        paths[0], tuning = whole.at(whole.lambdas[:steps]), _first_of(tuning, steps)
    return Trial(penalty, paths, tuning), steps


def _still_falls(tuning: Tuning | None) -> bool:
    if tuning is None:
        return False
    losses = tuning.badness.min(axis=0)
    return bool(losses[:-2].min() - losses[-2:].min() > _LEVEL * abs(losses[-1]))


def _path(
    problem: Problem, options: LassoOptions, lambdas: np.ndarray | None, layout: dict[str, float]
) -> Path:
    extra = {"thresh": _TRIAL_THRESH, **layout, **options.extra}
    options = replace(options, engine="dense", extra=extra)
    if lambdas is None:
        return reached_path(problem, options)[0]
    return reached_path(problem, replace(options, lambdas=lambdas))[0].at(lambdas)


def _first_of(tuning: Tuning, steps: int) -> Tuning:
    errors = None if tuning.loss_se is None else tuning.loss_se[:, :steps]
    return Tuning(tuning.measure, tuning.loss[:, :steps], errors)
