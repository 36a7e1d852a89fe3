"""Cross-validation of the whole procedure, beside main effects alone and the null model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from hstd_r.cautions import collecting, warn
from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.estimators.supervised import HierarchicalModel
from hstd_r.families.outcome import Outcome
from hstd_r.inference.resampling import Sample, each, generator, read_sample
from hstd_r.inference.scores import score_table
from hstd_r.inputs import parameters
from hstd_r.inputs.folds import with_folds
from hstd_r.inputs.problem import Problem, Split

_FOLDS = 10


def assess(
    model: HierarchicalModel,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    offset: Any = None,
    groups: Any = None,
    strata: Any = None,
    cv: Any = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Tell how well a model predicts new rows, and whether its pairs and squares help.

    Parameters
    ----------
    model : estimator of this package
        Fitted or not. In each fold a clone selects and tunes itself anew.
    X, y, sample_weight, offset, strata
        As for the model's ``fit``. Weights, and any ``class_weight``, count in the scores too.
    groups : array of shape (rows,), optional
        Rows with the same label stay in one fold, also in the tuning.
    cv : int, splitter or array of shape (rows,), optional
        The outer folds. By default the model's own splitter, if it has one; else 10, with
        classes and events spread evenly.
    n_jobs : int, optional
        Workers for joblib. The result does not depend on it.
    random_state : int or None, default=0
        Seeds the folds.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.

    Returns
    -------
    pandas.DataFrame
        For ``null``, ``main_effects`` and ``model``: the held-out mean deviance ``loss`` and its
        ``loss_se``; the share of the null model's that is ``explained``; ``R²``, ``AUC``,
        ``accuracy`` or ``concordance``; and the ``difference`` in loss from the row above, with the
        standard error ``difference_se`` of its pairs of folds. ``attrs`` names the ``loss`` and the
        ``measure``, and counts the ``folds``.
    """
    data = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
    sample = read_sample(model, X, y, groups, **data)
    sample = replace(sample, outcome=_class_weighted(sample))
    splits = _splits(sample, X, cv, random_state)
    results = each(_predictors, sample, splits, n_jobs, progress)
    # The fit to all rows has spoken for the folds' fits, but not for their predictions.
    if troubles := [said[0] for _, said in results if said]:
        warn(f"The predictions of {len(troubles)} of {len(splits)} folds warned: {troubles[0]}")
    predictors = [found for found, _ in results]
    return score_table(sample.whole.family, sample.outcome, splits, predictors)


def _class_weighted(sample: Sample) -> Outcome:
    outcome, family = sample.outcome, sample.whole.family
    given = getattr(getattr(sample.estimator, "estimator", sample.estimator), "class_weight", None)
    if given is None:
        return outcome
    by_class = family.class_weights(outcome, given)  # type: ignore[attr-defined]
    return replace(outcome, weights=outcome.weights_or_ones * by_class[outcome.y.astype(int)])


def _splits(sample: Sample, X: Any, cv: Any, random_state: Any) -> list[Split]:
    groups, rng = sample.groups, generator(random_state)
    if cv is None and hasattr(own := getattr(sample.estimator, "cv", None), "split"):
        # It may keep the order of time, which random folds would not.
        cv = own
    if cv is None or parameters.is_whole(cv):
        units = len(sample.frame) if groups is None else int(groups.max()) + 1
        count = max(3, min(_FOLDS, units)) if cv is None else parameters.whole_number("cv", cv, 2)
        if count > units:
            what = "rows" if groups is None else "groups"
            raise ValueError(f"{count} folds need at least {count} {what}, not {units}. Lower cv.")
        folds, groups = sample.dealt(count, rng), None
        cv = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(count)]
    # Folds depend on the outcome alone.
    problem = Problem(None, sample.whole.family, sample.outcome)  # type: ignore[arg-type]
    return list(with_folds(problem, X, cv, groups).each_split())


def _main_effects_only(sample: Sample) -> Any:
    estimator, settings = clone(sample.estimator), sample.estimator.get_params(deep=False)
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
    family, training = sample.whole.family, split[0]
    try:
        mains = replace(sample, estimator=_main_effects_only(sample)).fit(training)
        full = sample.fit(training)
    except ValueError as error:
        raise ValueError(f"In a fold's {len(training)} training rows: {error}") from error
    null = family.null_intercept(sample.outcome.take(training).counted())
    found = [np.broadcast_to(null, (len(sample.frame), family.width))]
    with collecting(quiet=True) as said:
        for fit in (mains, full):
            polynomial, frame = fit.read(sample.frame)
            found.append(polynomial.predict(frame))
    return np.stack(found, axis=1), list(said)
