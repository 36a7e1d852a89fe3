"""Turning ``cv`` and ``groups`` into a fold for each row, or else a list of splits."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.bridge.calls import call
from hstd_r.design.frames import refuse_missing
from hstd_r.inputs import parameters
from hstd_r.inputs.data import one_column
from hstd_r.inputs.problem import Folds, Problem, Split
from hstd_r.messages import Message, Parameter, warn

# The least that cv.glmnet takes.
_MIN_FOLDS = 3


def with_folds(problem: Problem, X: Any, cv: Any, groups: Any = None) -> Problem:
    """Add folds that each leave rows which can be fitted, unless there is a validation set."""
    if problem.validation is not None:
        return problem
    rows = len(problem.outcome.y)
    codes = None if groups is None else label_codes(groups, X, rows, "groups")
    if parameters.is_whole(cv):
        problem = _drawn(problem, parameters.whole_number("cv", cv, _MIN_FOLDS), codes)
    elif isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise ValueError(
            f"cv must be a number of folds, a splitter or one fold label per row, not {cv!r}."
        )
    elif hasattr(cv, "split"):
        problem = _with_splits(problem, _splits_of(cv, problem, codes))
    elif codes is not None:
        raise ValueError("cv already says which rows go together. Leave groups out, or change cv.")
    else:
        problem = _given(problem, X, cv if hasattr(cv, "dtype") else list(cv))
    if fault := _fault(problem):
        raise ValueError(
            Message(
                "Cross-validation cannot run: {}. Use other folds ({cv}, {random_state}), a "
                "validation set or more rows.",
                fault,
            )
        )
    return problem


def label_codes(labels: Any, X: Any, rows: int, what: str) -> Folds:
    """Return a code from 0 for each row's label, in the labels' sorted order."""
    column = one_column(labels, X, rows, what)
    refuse_missing(column.isna().to_numpy(), column.index, what)
    return pd.factorize(column, sort=True)[0].astype(np.int64)


def is_list_of_splits(cv: Any) -> bool:
    """Tell a list of (train, test) positions from a list of fold labels."""
    return isinstance(cv, list | tuple) and all(
        isinstance(split, list | tuple) and len(split) == 2 and np.iterable(split[0])
        for split in cv
    )


def _drawn(problem: Problem, count: int, groups: Folds | None) -> Problem:
    """Draw R's folds, of rows or of whole groups."""
    rows = len(problem.outcome.y)
    units, noun = (rows, "n_samples") if groups is None else (int(groups.max()) + 1, "groups")
    if count > units:
        what = "rows" if groups is None else "groups"
        raise ValueError(
            Message(
                "{} needs at least {} {}, but {}={}. Lower {cv}.",
                Parameter("cv", str(count)),
                count,
                what,
                noun,
                units,
            )
        )
    folds = call("draw_folds", rows=units, folds=count, seed=problem.seed)
    problem = replace(problem, folds=folds if groups is None else folds[groups])
    kinds = problem.family.kinds(problem.outcome.y)
    if groups is None and kinds is not None and _fault(problem):
        warn(
            "R's folds would leave too few of a class or too few events to fit on, so the folds "
            "are stratified instead."
        )
        order = np.lexsort((folds, np.where(problem.outcome.weights_or_ones > 0, kinds, -1)))
        folds[order] = np.arange(rows) % count + 1
    return problem


def _splits_of(splitter: Any, problem: Problem, groups: Folds | None) -> list:
    y = problem.outcome.y
    kinds = problem.family.kinds(y)
    arguments = np.empty((len(y), 1)), y if kinds is None else kinds
    try:
        return list(splitter.split(*arguments, *([groups] if groups is not None else [])))
    except ValueError as error:
        remedy = " If it needs groups, pass them to fit." if groups is None else ""
        raise ValueError(f"The cv splitter failed: {error}{remedy}") from error


def _given(problem: Problem, X: Any, entries: Any) -> Problem:
    if not len(entries):
        raise ValueError("cv is empty, as a generator is once it has been used. Pass a list.")
    if is_list_of_splits(entries):
        return _with_splits(problem, entries)
    folds = label_codes(entries, X, len(problem.outcome.y), "cv") + 1
    if folds.max() < _MIN_FOLDS:
        raise ValueError(f"cv gives {folds.max()} fold(s). Give at least {_MIN_FOLDS}.")
    return replace(problem, folds=folds)


def _with_splits(problem: Problem, given: list) -> Problem:
    """Take splits as folds if cv.glmnet could, and else as they are."""
    rows = len(problem.outcome.y)
    splits: list[Split] = [(_positions(a, rows), _positions(b, rows)) for a, b in given]
    if not splits or any(np.isin(test, training).any() for training, test in splits):
        raise ValueError("cv gives no split, or tests on rows that it trains on. Use another.")
    tested = np.concatenate([test for _, test in splits])
    is_partition = np.array_equal(np.sort(tested), np.arange(rows)) and all(
        len(np.unique(training)) + len(test) == rows for training, test in splits
    )
    if not is_partition or len(splits) < _MIN_FOLDS:
        return replace(problem, splits=splits)
    folds = np.empty(rows, dtype=np.int64)
    for number, (_, test) in enumerate(splits, start=1):
        folds[test] = number
    return replace(problem, folds=folds)


def _positions(given: Any, rows: int) -> NDArray[np.intp]:
    try:
        positions = np.arange(rows)[np.asarray(given)]
    except IndexError:
        positions = np.empty(0, dtype=np.intp)
    if not positions.size:
        raise ValueError(f"Each part of a split in cv must hold positions among the {rows} rows.")
    return positions


def _fault(problem: Problem) -> str | None:
    for number, (training, _) in enumerate(problem.each_split(), start=1):
        if reason := problem.family.shortfall(problem.outcome.take(training), whole=False):
            return f"without fold {number}, {reason}"
    return None
