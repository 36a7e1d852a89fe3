"""Whatever was passed as X, as a pandas frame, and its columns as finite numbers."""

import math
import numbers
import os
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from hstd_r.design.memory import require_memory
from hstd_r.messages import Message, listed

Floats = NDArray[np.float64]


class CellTypeError(TypeError, ValueError):
    """A cell that is no number and no text; scikit-learn expects a TypeError for it."""


def as_frame(X: Any, needs_columns: bool = True) -> pd.DataFrame:
    """Return X as a data frame with rows, columns and no name twice; an array gets x0, x1, ..."""
    frame = X if isinstance(X, pd.DataFrame) else _frame_of(X)
    if frame.shape[0] == 0:
        raise ValueError(f"X has 0 sample(s) (shape={frame.shape}). Pass at least one row.")
    if frame.shape[1] == 0 and needs_columns:
        raise ValueError(
            f"X has 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required. "
            "Pass at least one column."
        )
    names = column_names(frame)
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"X has duplicate column names: {listed(repeated)}. Rename or drop them.")
    return frame


def has_names(X: Any) -> bool:
    """Tell whether X is a table that names its columns."""
    return hasattr(X, "columns") or (isinstance(X, Mapping) and not sparse.issparse(X))


def column_names(frame: pd.DataFrame) -> list[str]:
    """Return the column names as text."""
    return [str(name) for name in frame.columns.tolist()]


def _frame_of(X: Any) -> pd.DataFrame:
    if sparse.issparse(X):
        work = f"Centring a sparse X of {X.shape[0]:,} rows × {X.shape[-1]:,} columns"
        require_memory(3 * 8 * math.prod(X.shape), work, "Use fewer rows or columns.")
        X = X.toarray()
    if isinstance(X, str | os.PathLike):
        raise ValueError(
            f"X must be a table, not a formula or a file name such as {str(X)!r}. Pass a DataFrame "
            "of the predictors; interactions and squares choose among the terms."
        )
    if isinstance(X, Mapping):
        is_one_row = all(np.ndim(value) == 0 for value in X.values())
        return pd.DataFrame([X] if is_one_row else dict(X))
    if isinstance(converted := as_pandas(X), pd.DataFrame):
        return converted
    if has_names(X) and hasattr(X, "to_pandas"):
        return X.to_pandas()
    try:
        # As objects, so that one text cell does not turn a list's numbers into text.
        array = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
    except ValueError as error:
        raise ValueError("The rows of X differ in length. Pass a rectangular table.") from error
    if array.ndim != 2:
        raise ValueError(
            f"X must be a table with two dimensions, not {array.ndim}. Reshape your data: "
            "X.reshape(-1, 1) or X.to_frame() for one column, X.reshape(1, -1) for one row."
        )
    if np.ma.is_masked(X):
        array = np.where(X.mask, np.nan, array)
    return pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False)


def is_number(value: object) -> bool:
    """Tell whether a cell holds a real number."""
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def is_plain_number(dtype: Any) -> bool:
    """Tell whether NumPy can take a column of this dtype as floats with no look at its cells."""
    return isinstance(dtype, np.dtype) and dtype.kind in "fiu"


def row_name(index: pd.Index, position: int) -> str:
    """Name a row for a message, by its label. An index named "line" holds the lines of a file."""
    unit = "line" if index.name == "line" else "row"
    return f"{unit} {index[position : position + 1].tolist()[0]!r}"


def refuse_missing(missing: NDArray[np.bool_], index: pd.Index, what: str, hint: str = "") -> None:
    """Raise if any row is marked, naming the first."""
    if missing.any():
        raise ValueError(
            Message(
                "{} has {} missing or infinite value(s) (NaN, NA or inf), the first in {}. "
                "Drop those rows or fill them in.{}",
                what,
                missing.sum(),
                row_name(index, int(missing.argmax())),
                hint,
            )
        )


def finite_numbers(column: pd.Series, what: str, hint: str = "") -> Floats:
    """Return a column as float64, or raise at the first cell that is not a finite number."""
    if not is_plain_number(column.dtype):
        refuse_missing(column.isna().to_numpy(), column.index, what, hint)
    values = raw_numbers(column, what)
    refuse_missing(~np.isfinite(values), column.index, what, hint)
    return values


def raw_numbers(column: pd.Series, what: str) -> Floats:
    """Return a column as float64 with NaN for what is missing, or raise at any other non-number."""
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} is complex. Pass real numbers.")
    if is_plain_number(column.dtype):
        return column.to_numpy(dtype=np.float64)
    present = ~column.isna().to_numpy()
    column = column[present]
    if column.dtype.kind not in "fiub":
        column = column.astype(object)
        for position, value in enumerate(column):
            if not is_number(value):
                raise ValueError(
                    f"{what} must hold numbers, but {row_name(column.index, position)} is "
                    f"{value!r}. Correct it, or convert the column with pandas.to_numeric."
                )
    values = np.full(len(present), np.nan)
    values[present] = column.to_numpy(dtype=np.float64)
    return values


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
