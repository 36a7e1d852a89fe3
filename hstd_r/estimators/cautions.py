"""Warnings about fits that are well defined, but unlikely to be what the user meant."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.names import listed


def check_columns(frame: pd.DataFrame, y: Any) -> None:
    """Warn if X still holds the response, or the row numbers of a CSV file."""
    named = isinstance(y, pd.Series) and isinstance(y.name, str)
    if named and y.name in frame.columns and np.array_equal(frame[y.name], y):
        _warn(f"X contains the response {y.name!r}, which will predict itself. Drop it from X.")
    if "Unnamed: 0" in frame.columns:
        _warn(
            "X has a column 'Unnamed: 0', which is usually a file's row numbers. Drop it, or read "
            "the file with index_col=0."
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
