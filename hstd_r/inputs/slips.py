"""Warnings about columns that are unlikely to be meant as predictors."""

import numpy as np
import pandas as pd

from hstd_r.cautions import warn
from hstd_r.design.names import listed


def check_columns(frame: pd.DataFrame, parts: list[pd.Series]) -> None:
    """Warn if X still holds the response, or the row numbers of a CSV file."""
    named = [part for part in parts if isinstance(part.name, str) and part.name in frame.columns]
    if leaked := [part.name for part in named if _restates(part, frame[part.name])]:
        warn(
            f"X contains the response {listed(leaked)}, which will predict itself. Drop it from X."
        )
    if "Unnamed: 0" in frame.columns:
        warn(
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
