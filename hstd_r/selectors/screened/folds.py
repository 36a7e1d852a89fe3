"""Tuning as cv.glmnet does, from a path of its own for each fold."""

import numpy as np

from hstd_r.design.frames import Floats
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning

_FEWEST_IN_GROUP = 3


def cross_validate(
    problem: Problem, options: LassoOptions, lambdas: Floats, paths: list[Path]
) -> tuple[Tuning, list[str]]:
    """Return the tuning at the whole fit's lambdas, and the warnings that cv.glmnet would give."""
    folds, outcome = problem.folds, problem.outcome
    assert folds is not None
    predictors = np.empty((len(folds), len(lambdas)))
    for fold, path in enumerate(paths, start=1):
        basis, held_out = problem.design.basis(path.terms), problem.design.values[folds == fold]
        own = basis.predict(held_out, path.coef, path.intercept)[:, :, 0]
        # Linear in lambda, and level beyond the ends of the fold's path.
        predictors[folds == fold] = [np.interp(-lambdas, -path.lambdas, row) for row in own]
    if outcome.offset is not None:
        predictors += outcome.offset[:, None]

    names = problem.family.measures
    measure = np.asarray(options.extra.get("type.measure", "default")).item()
    measure = next(iter(names)) if measure == "default" else measure
    losses = problem.family.row_losses(outcome.y, predictors[:, :, None], measure)
    weights = outcome.weights_or_ones
    grouped, notes = np.asarray(options.extra.get("grouped", True)).item(), []
    if grouped and len(folds) < _FEWEST_IN_GROUP * len(paths):
        grouped = False
        notes.append("Option grouped=FALSE enforced in cv.glmnet, since < 3 observations per fold")
    if grouped:
        losses[np.isinf(losses)] = np.nan
        members = [folds == fold for fold in range(1, len(paths) + 1)]
        losses = np.array([_mean(losses[rows], weights[rows]) for rows in members])
        weights = np.array([weights[rows].sum() for rows in members])

    loss = _mean(losses, weights)
    with np.errstate(over="ignore", invalid="ignore"):
        loss_se = np.sqrt(_mean((losses - loss) ** 2, weights) / (len(losses) - 1))
    loss[np.isnan(loss_se)] = np.nan
    return Tuning(names[measure], loss[None], loss_se[None]), notes


def _mean(values: Floats, weights: Floats) -> Floats:
    """Return each column's weighted mean, without the missing values."""
    counted = ~np.isnan(values) & (weights > 0)[:, None]
    with np.errstate(invalid="ignore"):
        return weights @ np.where(counted, values, 0.0) / (weights @ counted)
