"""cv.glmnet itself, for a glmnet whose inner functions `scoring` has not been checked against."""

from hstd_r.bridge.calls import call, versions
from hstd_r.design import terms as tm
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.glmnet import glmnet_arguments, read_path
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning
from hstd_r.selectors.scoring import FOLD_ARGS, without_fold_args

_CHECKED_SERIES = "4."


def is_safer(problem: Problem, options: LassoOptions) -> bool:
    """Tell whether cv.glmnet can tune this fit, and the installed glmnet is not a checked one."""
    return (
        problem.folds is not None
        and problem.design.candidates.count > 1
        and (options.lambdas is None or len(options.lambdas) > 1)
        and not (versions()["glmnet"] or _CHECKED_SERIES).startswith(_CHECKED_SERIES)
    )


def fit_cv_glmnet(problem: Problem, terms: tm.Terms, options: LassoOptions) -> tuple[Path, Tuning]:
    """Fit and score the folds in one call, one after another."""
    cv = {name: options.extra[name] for name in FOLD_ARGS if name in options.extra}
    cv |= {"relax": True, "gamma": options.gammas} if options.relax else {}
    fit = call(
        "fit_lasso",
        x=problem.design.matrix(terms),
        cv={"foldid": problem.folds, **cv},
        **glmnet_arguments(problem.family, problem.outcome, terms, without_fold_args(options)),
    )
    return read_path(fit, terms), Tuning(fit["measure"][0], fit["loss"], fit["loss_se"])
