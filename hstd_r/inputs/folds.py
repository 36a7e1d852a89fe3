"""Turning the ``cv`` argument into a fold number for each row."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.bridge.calls import call
from hstd_r.cautions import warn
from hstd_r.design.frames import refuse_missing
from hstd_r.inputs import parameters
from hstd_r.inputs.problem import Folds, Problem
from hstd_r.inputs.rows import one_column

# The least that cv.glmnet takes.
_FEWEST_FOLDS = 3


def with_folds(problem: Problem, X: Any, cv: Any) -> Problem:
    """Add folds that each leave rows which can be fitted, unless there is a validation set."""
    if problem.validation is not None:
        return problem
    y, rows = problem.outcome.y, len(problem.outcome.y)
    kinds = problem.family.kinds(y)
    if parameters.is_whole(cv):
        count = parameters.whole_number("cv", cv, _FEWEST_FOLDS)
        if count > rows:
            raise ValueError(
                f"cv={count} needs at least {count} rows, but n_samples={rows}. Lower cv."
            )
        folds = call("draw_folds", rows=rows, folds=count, seed=problem.seed)
        if kinds is not None and _fault(folds, problem):
            warn(
                "R's folds would leave too few of a class or too few events to fit on, so the "
                "folds are stratified instead."
            )
            counted = problem.outcome.weights_or_ones > 0
            order = np.lexsort((folds, np.where(counted, kinds, -1)))
            folds[order] = np.arange(rows) % count + 1
    else:
        folds = _given_folds(cv, X, y if kinds is None else kinds)
    if folds.max() < _FEWEST_FOLDS:
        raise ValueError(f"cv gives {folds.max()} fold(s). Give at least {_FEWEST_FOLDS}.")
    if fault := _fault(folds, problem):
        raise ValueError(
            f"Cross-validation cannot run: {fault}. Use other folds (cv, random_state), a "
            "validation set or more rows."
        )
    return replace(problem, folds=folds)


def _given_folds(cv: Any, X: Any, strata: NDArray) -> Folds:
    rows = len(strata)
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise ValueError(
            f"cv must be a number of folds, a splitter or one fold label per row, not {cv!r}."
        )
    if hasattr(cv, "split"):
        try:
            splits = list(cv.split(np.empty((rows, 1)), strata))
        except ValueError as error:
            raise ValueError(
                f"The cv splitter failed: {error} For groups, pass one fold label per row as cv."
            ) from error
        return _partition(splits, rows)
    entries = cv if hasattr(cv, "dtype") else list(cv)
    if not len(entries):
        raise ValueError("cv is empty, as a generator is once it has been used. Pass a list.")
    if is_list_of_splits(entries):
        return _partition(entries, rows)
    labels = one_column(entries, X, rows, "cv")
    refuse_missing(labels.isna().to_numpy(), labels.index, "cv")
    return pd.factorize(labels, sort=True)[0].astype(np.int64) + 1


def is_list_of_splits(cv: Any) -> bool:
    """Tell a list of (train, test) positions from a list of fold labels."""
    return isinstance(cv, list | tuple) and all(
        isinstance(split, list | tuple) and len(split) == 2 and np.iterable(split[0])
        for split in cv
    )


def _partition(splits: list, rows: int) -> Folds:
    tested = np.concatenate([test for _, test in splits])
    is_partition = np.array_equal(np.sort(tested), np.arange(rows))
    if not is_partition or any(len(train) + len(test) != rows for train, test in splits):
        raise ValueError(
            "The test sets of cv must partition the rows, each training on the rest, as KFold's "
            "do. For one split, as in a time series, pass validation=(X_val, y_val) to fit."
        )
    folds = np.empty(rows, dtype=np.int64)
    for number, (_, test) in enumerate(splits, start=1):
        folds[test] = number
    return folds


def _fault(folds: Folds, problem: Problem) -> str | None:
    for fold in range(1, folds.max() + 1):
        training = problem.outcome.take(folds != fold)
        if reason := problem.family.shortfall(training, whole=False):
            return f"without fold {fold}, {reason}"
    return None
