"""What the guarded lasso needs of any family: held-out losses, and residuals."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from hstd_r.design.frames import Floats
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning

_NUDGE = 1e-5


def held_out_losses(
    problem: Problem, options: LassoOptions, samples: list[NDArray[np.intp]], paths: list[Path]
) -> Tuning | None:
    """Score the whole path on validation rows, or each later one on its split's test rows."""
    family, design, outcome = problem.family, problem.design, problem.outcome
    measure, name = _measure(family, options)

    def losses(sample: int, values: Floats, loss: Callable[[Floats], Floats]) -> Floats:
        basis = design.take(samples[sample]).basis(paths[sample].terms)
        blends = map(paths[sample].blended, options.gammas)
        return np.array([loss(basis.predict(values, fit.coef, fit.intercept)) for fit in blends])

    def mean_losses(sample: int, values: Floats, rows: Outcome) -> Floats:
        return losses(sample, values, lambda eta: _mean_loss(family, measure, rows, eta))

    def total_deviance(sample: int, rows: NDArray[np.intp]) -> Floats:
        taken = outcome.take(rows)
        return mean_losses(sample, design.values[rows], taken) * _size(family, taken)

    if problem.validation is not None:
        held_out = problem.validation
        return Tuning(name, mean_losses(0, held_out.values, held_out.outcome), None)
    by_split, sizes = [], []
    for sample, (training, test) in enumerate(problem.each_split(), start=1):
        if not (size := _size(family, outcome.take(test))):
            continue
        sizes.append(size)
        if family.measures or measure != "deviance":
            by_split.append(mean_losses(sample, design.values[test], outcome.take(test)))
        else:
            # As in cv.glmnet: a few test rows make poor risk sets on their own.
            both = total_deviance(sample, np.union1d(training, test))
            by_split.append((both - total_deviance(sample, training)) / size)
    if not by_split:
        return None
    loss = np.average(by_split, axis=0, weights=sizes)
    with np.errstate(over="ignore", invalid="ignore"):
        variance = np.average((by_split - loss) ** 2, axis=0, weights=sizes)
    return Tuning(name, loss, np.sqrt(variance / (len(sizes) - 1)) if len(sizes) > 1 else None)


def _measure(family: Family, options: LassoOptions) -> tuple[str, str]:
    names = dict(family.measures) or {"deviance": family.loss_name, "C": "C-index"}
    if family.has_classes and family.width == 1:
        names["auc"] = "AUC"
    measure = np.asarray(options.extra.get("type.measure", "default")).item()
    measure = next(iter(names)) if measure == "default" else measure
    if measure not in names:
        raise ValueError(
            f"glmnet_args['type.measure'] must be one of {list(names)} here, not {measure!r}."
        )
    return measure, names[measure]


def _size(family: Family, outcome: Outcome) -> float:
    """Return what a mean loss is divided by: the weight of the rows, or for Cox of the events."""
    weights = outcome.weights_or_ones
    return float(weights.sum() if family.measures else weights @ outcome.y[:, -1])


def _mean_loss(family: Family, measure: str, outcome: Outcome, predictors: Floats) -> Floats:
    if measure == "deviance":
        return family.mean_loss(outcome, predictors)
    if outcome.offset is not None:
        predictors = predictors + outcome.offset.reshape(len(predictors), 1, -1)
    y, weights, models = outcome.y, outcome.weights_or_ones, predictors[:, :, 0].T
    if measure == "C":
        return np.nan_to_num([family.score(outcome, eta) for eta in models], nan=0.5)
    if measure == "auc":
        if np.ptp(y[weights > 0]) == 0:
            return np.full(len(models), 0.5)
        return np.array([roc_auc_score(y, eta, sample_weight=weights) for eta in models])
    return weights @ family.row_losses(y, predictors, measure) / weights.sum()


def residuals(family: Family, outcome: Outcome, predictor: Floats) -> Floats:
    """Return rows × outputs slopes of the loss, up to a factor, less their weighted mean."""
    if outcome.offset is not None:
        predictor = predictor + outcome.offset.reshape(len(predictor), -1)
    if family.measures:
        size = np.abs(predictor).max() or 1.0
        nudges = _NUDGE * (size if family.least_squares else 1.0) * np.eye(predictor.shape[1])
        slopes = family.deviances(outcome.y, predictor[:, None] - nudges)
        slopes -= family.deviances(outcome.y, predictor[:, None] + nudges)
    else:
        slopes = np.subtract(*family.observed_and_expected(outcome, predictor))
    weights = outcome.weights_or_ones
    return weights[:, None] * (slopes - weights @ slopes / weights.sum())
