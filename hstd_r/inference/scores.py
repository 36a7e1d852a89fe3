"""From each fold's predictions to the table of held-out scores."""

import numpy as np
import pandas as pd

from hstd_r.design.frames import Floats
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Split

MODELS = ("null", "main_effects", "model")


def score_table(
    family: Family, outcome: Outcome, splits: list[Split], predictors: list[Floats]
) -> pd.DataFrame:
    """Score `MODELS`, given for each split the rows × models × outputs that lack the offset."""
    weights = np.array([family.loss_weight(outcome.take(test)) for _, test in splits])
    scored = np.flatnonzero(weights > 0)
    if not scored.size:
        raise ValueError("No test row has a positive weight, or an event. Use other folds.")
    splits, predictors = [splits[k] for k in scored], [predictors[k] for k in scored]
    folds, weights = list(zip(splits, predictors, strict=True)), weights[scored]
    losses = np.array([_loss(family, outcome, *fold) for fold in folds])
    loss, loss_se = _mean_and_error(losses, weights)
    difference, difference_se = _mean_and_error(np.diff(losses, prepend=np.nan), weights)
    columns = {
        "loss": loss,
        "loss_se": loss_se,
        "explained": 1 - loss / loss[0],
        family.usual_name: _usual_measures(family, outcome, folds, weights),
        "difference": difference,
        "difference_se": difference_se,
    }
    table = pd.DataFrame(columns, index=pd.Index(MODELS, dtype=object))
    name = family.loss_name if family.has_mean else "Misclassification Error"
    table.attrs = {"loss": name, "measure": family.usual_name, "folds": len(folds)}
    return table


def _loss(family: Family, outcome: Outcome, split: Split, predictors: Floats) -> Floats:
    training, test = split
    held_out = outcome.take(test)
    if not family.has_mean:
        return 1 - np.array([family.score(held_out, p) for p in _each(held_out, predictors[test])])
    if family.has_row_losses:
        return family.mean_loss(held_out, predictors[test])
    # A loss that is no sum over rows: what the test rows add to it, as in cv.glmnet.
    both, without = (
        family.mean_loss(outcome.take(rows), predictors[rows])
        * family.loss_weight(outcome.take(rows))
        for rows in (np.union1d(training, test), training)
    )
    return (both - without) / family.loss_weight(held_out)


def _each(outcome: Outcome, predictors: Floats) -> list[Floats]:
    """Return each model's predictor with the offset, as a family's scores take it."""
    offset = 0.0 if outcome.offset is None else outcome.offset
    return [(p[:, 0] if p.shape[1] == 1 else p) + offset for p in predictors.swapaxes(0, 1)]


def _usual_measures(
    family: Family, outcome: Outcome, folds: list[tuple[Split, Floats]], weights: Floats
) -> Floats:
    def measures(rows: np.ndarray, predictors: Floats) -> Floats:
        part = outcome.take(rows)
        return np.array([family.usual_measure(part, p) for p in _each(part, predictors)])

    parts = [(test, predictors[test]) for (_, test), predictors in folds]
    if family.usual_ranks:
        by_fold = np.array([measures(*part) for part in parts])
        if (known := np.isfinite(by_fold[:, 0])).any():
            return np.average(by_fold[known], 0, weights[known])
    return measures(*map(np.concatenate, zip(*parts, strict=True)))


def _mean_and_error(losses: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return cv.glmnet's ``cvm`` and ``cvsd``."""
    mean = np.average(losses, 0, weights)
    variance = np.average((losses - mean) ** 2, 0, weights)
    return mean, np.sqrt(variance / (len(losses) - 1 or np.nan))
