"""The lasso under the guard: screened pairs, a short path and a tuned second-order penalty."""

from dataclasses import replace

import numpy as np

from hstd_r.cautions import collecting
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.convergence import reached_path, report
from hstd_r.selectors.guarded_screen import Screen
from hstd_r.selectors.guarded_trials import Trial, Trials
from hstd_r.selectors.lasso import LassoFit, fit_lasso
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.scoring import without_fold_args

_PENALTIES = (np.inf, 3.0, 1.0)
# Losses within this many standard errors are a tie.
_TIE = 0.1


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

    screen = Screen(problem, without_fold_args(options) if problem.cross_validated else options)
    trials = Trials(problem, options, screen)
    with collecting(quiet=True):
        best = _best_trial(problem, options, screen, trials)
    narrowed, settled = screen.posed(0, best.penalty)
    settled = replace(settled, lambdas=best.paths[0].lambdas, penalties_to_try=(best.penalty,))
    with collecting(quiet=True) as cautions:
        path, _, engine = reached_path(narrowed, settled)
    fit = LassoFit(path, best.first(len(path.lambdas)).tuning, engine, problem.family, settled)
    report(cautions, path, fit.tuning, fit.chosen(), options)
    return narrowed, fit


def _best_trial(problem: Problem, options: LassoOptions, screen: Screen, trials: Trials) -> Trial:
    is_tuned = problem.cross_validated or problem.validation is not None
    penalties = options.penalties_to_try or (_PENALTIES if is_tuned else (1.0,))
    mains = trials.run(np.inf)
    if finite := [penalty for penalty in penalties if penalty < np.inf]:
        screen.find_products(mains.paths)
    others = [trials.run(penalty) for penalty in (finite if screen.has_products else finite[-1:])]
    return _simplest([mains, *others] if np.inf in penalties else others)


def _simplest(trials: list[Trial]) -> Trial:
    """Return the first trial, with the largest penalty, that is all but as good as the best."""
    tunings = [trial.tuning for trial in trials if trial.tuning]
    if not tunings:
        return trials[0]
    least = np.array([np.nanmin(tuning.badness) for tuning in tunings])
    best = tunings[least.argmin()]
    margin = 0.0 if best.loss_se is None else _TIE * best.loss_se[best.chosen("min")]
    return trials[np.argmax(least <= least.min() + margin)]
