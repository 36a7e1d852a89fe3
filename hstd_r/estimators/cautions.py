"""Warnings about fits that are well defined, but unlikely to be what the user meant."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats
from hstd_r.design.names import listed
from hstd_r.design.polynomial import Polynomial


def check_columns(frame: pd.DataFrame, y: Any) -> None:
    """Warn if X still holds the response, or the row numbers of a CSV file."""
    parts = [y] if isinstance(y, pd.Series) else []
    if isinstance(y, pd.DataFrame):
        parts = [part for _, part in y.items()]
    named = [part for part in parts if isinstance(part.name, str) and part.name in frame.columns]
    if leaked := [part.name for part in named if _restates(part, frame[part.name])]:
        _warn(
            f"X contains the response {listed(leaked)}, which will predict itself. Drop it from X."
        )
    if "Unnamed: 0" in frame.columns:
        _warn(
            "X has a column 'Unnamed: 0', which is usually a file's row numbers. Drop it, or read "
            "the file with index_col=0."
        )


def _restates(response: pd.Series, column: pd.Series) -> bool:
    """Tell whether a response is made from a column alone, as its logarithm or ``== 2`` is."""
    codes = [pd.factorize(values)[0] for values in (column, response)]
    distinct = int(codes[0].max()) + 1
    if 2 * distinct <= len(column):
        return np.unique(codes, axis=1).shape[1] == distinct
    # Where values seldom repeat, any response is a function of the column: go by the order.
    steps = np.diff(response.rank(method="dense").to_numpy()[column.argsort().to_numpy()])
    return bool((steps >= 0).all() or (steps <= 0).all())


def check_weights_given(fit_had_weights: bool, sample_weight: Any) -> None:
    """Warn if a weighted model is fitted again without weights."""
    if fit_had_weights and sample_weight is None:
        _warn(
            "The model was fitted with weights, but these rows have none. Pass sample_weight: all "
            "ones, if they are meant to count equally."
        )


def check_rows_are_new(values: Floats, polynomial: Polynomial) -> None:
    """Warn if encoded rows have the least, mean and greatest values of the training rows."""
    ranges = np.array([values.min(axis=0), values.mean(axis=0), values.max(axis=0)])
    if polynomial.was_fitted_on(ranges):
        _warn(
            "X holds the rows that selected these terms. Unless y was measured anew, the intervals "
            "are too narrow and the p-values too small. Pass rows that were held out."
        )


def check_empty_cells(design: Design, selected: tm.Terms) -> None:
    """Warn of selected pairs of two-valued columns that have a combination in no row.

    On the training rows such a product is a sum of its parents, so it is no interaction at all.
    """
    pairs = selected[tm.kind(selected) == tm.INTERACTION]
    pairs = pairs[design.two_valued[tm.first(pairs)] & design.two_valued[tm.second(pairs)]]
    rows = slice(None) if design.counted is None else design.counted

    def has_empty_cell(columns: list[int]) -> bool:
        high = design.values[:, columns][rows] > design.ranges[1, columns]
        return bool(np.bincount(high @ [1, 2], minlength=4).min() == 0)

    empty = pairs[[has_empty_cell(columns) for columns in tm.to_lists(pairs)]]
    if empty.size:
        _warn(
            f"No row has one of the four combinations in {listed(design.labels(empty))}. Such a "
            "term only restates its parents, and predictions for that combination mean nothing. "
            "Leave the pair out of interactions, or merge levels."
        )


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=2)
