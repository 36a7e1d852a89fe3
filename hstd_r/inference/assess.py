"""Cross-validation of the whole procedure, beside main effects alone and the null model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.estimators.docstrings import documented
from hstd_r.estimators.results import HierarchicalModel
from hstd_r.families.base import Family, Outcome
from hstd_r.inference.resampling import Sample, each, generator, read_sample
from hstd_r.inputs import parameters
from hstd_r.inputs.data import require_same_index
from hstd_r.inputs.folds import with_folds
from hstd_r.inputs.problem import Problem, Split
from hstd_r.messages import Message, collecting, warn
from hstd_r.types import CrossValidation, PerRow, Seed, Table

_FOLDS = 10

MODELS = ("null", "main_effects", "model")


@documented
def assess(
    model: HierarchicalModel,
    X: Table,
    y: PerRow,
    sample_weight: PerRow | None = None,
    *,
    offset: PerRow | None = None,
    groups: PerRow | None = None,
    strata: PerRow | None = None,
    cv: CrossValidation | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Tell how well a model predicts new rows, and whether its pairs and squares help.

    Parameters
    ----------
    model : estimator of this package
        Fitted or not. In each fold a clone selects and tunes itself anew.
    sample_weight
        These weights, and any ``class_weight``, count in the scores too.
    groups : array of shape (rows,)
        Rows with the same label stay in one fold, also in the tuning.
    cv : int, splitter or array of shape (rows,)
        The outer folds. By default the model's own splitter, if it has one; else 10, with
        classes and events spread evenly.

    Returns
    -------
    pandas.DataFrame
        For ``null``, ``main_effects`` and ``model``: the held-out mean deviance ``loss`` and its
        ``loss_se``; the share of the null model's that is ``explained``; ``R²``, ``AUC``,
        ``accuracy`` or ``concordance``; and the ``difference`` in loss from the row above, with the
        standard error ``difference_se`` of its pairs of folds. ``attrs`` names the ``loss`` and the
        ``measure``, and counts the ``folds``.
    """
    require_same_index(y=y, cv=cv)
    sample = read_sample(
        model, X, y, groups, sample_weight=sample_weight, offset=offset, strata=strata
    )
    sample = replace(sample, outcome=_class_weighted(sample))
    splits = _splits(sample, X, cv, random_state)
    results = each(_predictors, sample, splits, n_jobs, progress)
    # The fit to all rows has spoken for the folds' fits, but not for their predictions.
    if troubles := [said[0] for _, said in results if said]:
        warn(f"The predictions of {len(troubles)} of {len(splits)} folds warned: {troubles[0]}")
    etas = [found for found, _ in results]
    return score_table(sample.whole.family, sample.outcome, splits, etas)


def _class_weighted(sample: Sample) -> Outcome:
    outcome = sample.outcome
    family = sample.whole.family
    given = getattr(getattr(sample.estimator, "estimator", sample.estimator), "class_weight", None)
    if given is None:
        return outcome
    return family.class_weighted(outcome, family.class_weights(outcome, given))


def _splits(sample: Sample, X: Any, cv: Any, random_state: Any) -> list[Split]:
    groups = sample.groups
    rng = generator(random_state)
    if cv is None and hasattr(own := getattr(sample.estimator, "cv", None), "split"):
        # It may keep the order of time, which random folds would not.
        cv = own
    if cv is None or parameters.is_whole(cv):
        units = len(sample.frame) if groups is None else int(groups.max()) + 1
        count = max(3, min(_FOLDS, units)) if cv is None else parameters.whole_number("cv", cv, 2)
        if count > units:
            what = "rows" if groups is None else "groups"
            raise ValueError(
                Message(
                    "{} folds need at least {} {}, not {}. Lower {cv}.", count, count, what, units
                )
            )
        folds = sample.stratified_folds(count, rng)
        groups = None
        cv = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(count)]
    # Folds depend on the outcome alone.
    problem = Problem(None, sample.whole.family, sample.outcome)  # type: ignore[arg-type]
    return list(with_folds(problem, X, cv, groups).each_split())


def _main_effects_only(sample: Sample) -> Any:
    estimator = clone(sample.estimator)
    settings = sample.estimator.get_params(deep=False)
    parser = sample.whole.encoding.parser("keep")

    def is_main(entry: Any) -> bool:
        return bool((tm.kind(parser.terms(entry)) == tm.MAIN).all())

    if "keep" in settings:
        entries = [settings["keep"]] if isinstance(settings["keep"], str) else settings["keep"]
        estimator.set_params(keep=list(filter(is_main, entries)))
    if factors := settings.get("penalty_factor"):
        estimator.set_params(penalty_factor={k: v for k, v in factors.items() if is_main(k)})
    # This leaves the design as it is, and so any of glmnet's arguments that count its columns.
    if "second_order_penalty" in settings:
        return estimator.set_params(second_order_penalty=np.inf)
    return estimator.set_params(interactions=False, squares=False)


def _predictors(sample: Sample, split: Split) -> tuple[Floats, list[str]]:
    """Return every row's rows × models × outputs predictors, less the offset; and the warnings."""
    family = sample.whole.family
    training = split[0]
    try:
        mains = replace(sample, estimator=_main_effects_only(sample)).fit(training)
        full = sample.fit(training)
    except ValueError as error:
        raise ValueError(
            Message("In a fold's {} training rows: {}", len(training), error)
        ) from error
    null = family.null_intercept(sample.outcome.take(training).counted())
    found = [np.broadcast_to(null, (len(sample.frame), family.width))]
    with collecting(quiet=True) as said:
        for fit in (mains, full):
            polynomial, frame = fit.read(sample.frame)
            found.append(polynomial.predict(frame))
    return np.stack(found, axis=1), list(said)


def score_table(
    family: Family, outcome: Outcome, splits: list[Split], etas: list[Floats]
) -> pd.DataFrame:
    """Score `MODELS`, given for each split the rows × models × outputs that lack the offset."""
    weights = np.array([family.loss_weight(outcome.take(test)) for _, test in splits])
    scored = np.flatnonzero(weights > 0)
    if not scored.size:
        raise ValueError("No test row has a positive weight, or an event. Use other folds.")
    folds = [(splits[k], etas[k]) for k in scored]
    weights = weights[scored]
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


def _loss(family: Family, outcome: Outcome, split: Split, etas: Floats) -> Floats:
    training, test = split
    held_out = outcome.take(test)
    if not family.has_mean:
        return 1 - np.array([family.score(held_out, p) for p in _each(held_out, etas[test])])
    return family.held_out_loss(outcome, training, test, etas)


def _each(outcome: Outcome, etas: Floats) -> list[Floats]:
    """Return each model's predictor with the offset, as a family's scores take it."""
    offset = 0.0 if outcome.offset is None else outcome.offset
    return [(p[:, 0] if p.shape[1] == 1 else p) + offset for p in etas.swapaxes(0, 1)]


def _usual_measures(
    family: Family, outcome: Outcome, folds: list[tuple[Split, Floats]], weights: Floats
) -> Floats:
    def measures(rows: np.ndarray, etas: Floats) -> Floats:
        part = outcome.take(rows)
        return np.array([family.usual_measure(part, p) for p in _each(part, etas)])

    parts = [(test, etas[test]) for (_, test), etas in folds]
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
