"""polars, pyarrow and other libraries' frames and columns as pandas', through narwhals."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd


def as_pandas(data: Any) -> pd.DataFrame | pd.Series | None:
    """Convert another library's frame or column, with its names and categories; else None."""
    if isinstance(data, np.ndarray | pd.DataFrame | pd.Series | list | tuple):
        return None
    if type(data).__module__.partition(".")[0] == "pyarrow" and hasattr(data, "to_pandas"):
        # narwhals knows only pyarrow's tables and chunked arrays.
        return data.to_pandas()
    found = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        raise ValueError("A lazy frame has no rows yet. Call its collect() first.")
    if isinstance(found, nw.DataFrame):
        return pd.DataFrame({name: _column(found[name]) for name in found.columns})
    return _column(found) if isinstance(found, nw.Series) else None


def _column(column: Any) -> pd.Series:
    # Not to_pandas(), for which polars needs pyarrow.
    if column.dtype == nw.Enum:
        values: Any = pd.Categorical(column.to_list(), list(column.dtype.categories))
    elif column.dtype == nw.Categorical:
        values = pd.Categorical(column.to_list())
    else:
        values = column.to_numpy() if column.dtype.is_numeric() else column.to_list()
    return pd.Series(values, name=column.name or None)
