"""The installed cv.glmnet: the judge of our scoring, and its stand-in where the two differ."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hstd_r.bridge.calls import call, versions
from hstd_r.bridge.errors import RError, RSetupError, RWarning
from hstd_r.cautions import collecting, warn
from hstd_r.design import terms as tm
from hstd_r.design.design import build_design
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.glmnet import fit_glmnet_on_each, glmnet_arguments, read_path
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning
from hstd_r.selectors.scoring import Scoring, score

_TRIAL_OPTIONS = LassoOptions(extra={"nlambda": 4, "lambda.min.ratio": 0.2})
_TRIAL_FOLDS, _TRIAL_ROWS_PER_CLASS = 3, 12
# By family, ties and scoring: the variant that gave cv.glmnet's losses, or None if none did.
_verdicts: dict[tuple, Scoring | None] = {}


def checked_scoring(problem: Problem, options: LassoOptions, can_defer: bool) -> Scoring | None:
    """Return the scoring that gives the installed cv.glmnet's losses on a small trial.

    If none does, there is a warning, and None means that `fit_cv_glmnet` has to tune.
    """
    family, scoring = problem.family, Scoring.of(problem, options)
    key = type(family), family.r_call.ties, scoring
    news = f"The cv.glmnet of glmnet {versions()['glmnet']}"
    if key not in _verdicts:
        try:
            with collecting(quiet=True):
                _verdicts[key] = _matching_variant(family, scoring)
        except RSetupError:
            raise
        except (RError, ValueError) as error:
            warn(f"{news} failed a trial, so the losses are not checked by it: {error}", RWarning)
            return scoring
    if verdict := _verdicts[key]:
        return verdict
    effect = (
        "cv.glmnet itself tunes this fit, so the answer is R's, but there are no workers"
        if can_defer
        else "It cannot tune such a fit, so the losses follow the rules of glmnet 5.0"
    )
    warn(f"{news} scores folds in a way that hstd_r does not know. {effect}.", RWarning)
    return None if can_defer else scoring


def _matching_variant(family: Family, scoring: Scoring) -> Scoring | None:
    trial = _trial(family)
    terms = trial.design.candidates.all()
    path, theirs = fit_cv_glmnet(trial, terms, _TRIAL_OPTIONS, scoring)
    samples = [training for training, _ in trial.each_split()]
    folds = fit_glmnet_on_each(trial, terms, _TRIAL_OPTIONS, samples)
    aligned = scoring.aligned(folds, path.lambdas, (1.0,))
    for ties in dict.fromkeys(["breslow", family.r_call.ties or "breslow"]):
        for per_event in (False, True):
            variant = replace(scoring, per_event=per_event, ties=ties)
            ours = score(trial, variant, aligned)
            found, wanted = (np.array([t.loss, t.loss_se]) for t in (ours, theirs))
            if np.allclose(found, wanted, rtol=1e-7, atol=1e-10):
                return variant
    return None


def _trial(family: Family) -> Problem:
    """Make a small problem with uneven weights, an offset, and for Cox tied times."""
    row = np.arange(_TRIAL_ROWS_PER_CLASS * max(family.width, _TRIAL_FOLDS))
    grade = row // _TRIAL_FOLDS % max(family.width, 4)
    y = {
        "numbers": grade + 1,
        "shares": grade / 3,
        "classes": grade % max(family.width, 2),
        "several": np.sin(np.outer(grade, np.arange(family.width) + 1)),
        "survival": np.column_stack([3 * grade + row * 5 % 7 + 1, row % 5 > 0]),
    }[family.r_call.response]
    design = build_design(
        pd.DataFrame({"a": grade + 2 * np.sin(row), "b": np.cos(row**2)}),
        named=True,
        hierarchical=True,
        scaling="mean_sd",
        shift=0.0,
        interactions=False,
        squares=False,
    )
    offset = np.cos(row) / 5 if family.width == 1 else None
    outcome = Outcome(y.astype(np.float64), 1.0 + row % 7 / 4, offset)
    return Problem(design, family, outcome, folds=row % _TRIAL_FOLDS + 1)


def can_tune(problem: Problem, options: LassoOptions) -> bool:
    """Tell whether cv.glmnet takes these folds and lambdas."""
    return problem.folds is not None and (options.lambdas is None or len(options.lambdas) > 1)


def fit_cv_glmnet(
    problem: Problem, terms: tm.Terms, options: LassoOptions, scoring: Scoring
) -> tuple[Path, Tuning]:
    """Fit and score the folds in one call, one after another."""
    cv = {
        "foldid": problem.folds,
        "type.measure": scoring.measure,
        "grouped": scoring.grouped,
        "alignment": scoring.alignment,
    }
    if options.relax:
        cv |= {"relax": True, "gamma": options.gammas}
    fit = call(
        "fit_lasso",
        x=problem.design.matrix(terms),
        cv=cv,
        **glmnet_arguments(problem.family, problem.outcome, terms, options),
    )
    return read_path(fit, terms), Tuning(fit["measure"][0], fit["loss"], fit["loss_se"])
