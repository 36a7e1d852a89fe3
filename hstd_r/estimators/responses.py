"""Checking y, weights and offsets against the rows of X, before R sees them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.exceptions import DataConversionWarning

from hstd_r.design.degenerate import is_constant
from hstd_r.design.frames import (
    Floats,
    column_names,
    finite_numbers,
    is_number,
    refuse_missing,
    row_name,
)
from hstd_r.design.names import listed
from hstd_r.selectors.problem import Outcome

CLASS_FAMILIES = ("binomial", "multinomial")

_FEWEST_IN_CLASS = 3
_FEWEST_EVENTS = 5
# glmnet takes 9.9e35 for infinity, and squares y.
_LARGEST_Y = 1e30
_LARGEST_LOG = 100


def columns_of(data: Any, X: Any, rows: int, what: str) -> list[pd.Series]:
    """Return per-row data as columns, once it is known to line up with X."""
    index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(rows)
    is_pandas = isinstance(data, pd.Series | pd.DataFrame)
    table = data if is_pandas else _table_of(data, what)
    if len(table) != rows:
        remedy = "Pass the same rows in both."
        if table.shape[1:] == (rows,):
            remedy = f"Put its parts side by side, with numpy.column_stack({what})."
        raise ValueError(
            f"X and {what} have inconsistent numbers of samples: {rows} and {len(table)} rows. "
            + remedy
        )
    if not is_pandas:
        table.index = index
    elif isinstance(X, pd.DataFrame) and not table.index.equals(index):
        raise ValueError(
            f"X and {what} have different indexes, so their rows may not match. Align them with "
            f"{what}.loc[X.index], or pass {what}.to_numpy() to match them by position."
        )
    if isinstance(table, pd.Series):
        return [table]
    return [table.iloc[:, j] for j in range(table.shape[1])]


def _table_of(data: Any, what: str) -> pd.Series | pd.DataFrame:
    if isinstance(data, str):
        raise ValueError(f"{what} is the text {data!r}. Pass the column itself, not its name.")
    if isinstance(data, pd.api.extensions.ExtensionArray):
        return pd.Series(data)
    array = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    if array.ndim not in (1, 2):
        raise ValueError(f"{what} must have one value for each row of X, not shape {array.shape}.")
    if np.ma.is_masked(data):
        array = np.where(data.mask, np.nan, array)
    table = pd.Series(array) if array.ndim == 1 and not array.dtype.names else pd.DataFrame(array)
    return table.infer_objects() if array.dtype == object else table


def one_column(data: Any, X: Any, rows: int, what: str) -> pd.Series:
    """Return per-row data that must have one value a row."""
    columns = columns_of(data, X, rows, what)
    if len(columns) != 1:
        hint = ' For survival times use family="cox".' if what == "y" else ""
        raise ValueError(f"{what} must be one column, not {len(columns)}. Pass just one.{hint}")
    if what == "y" and not isinstance(data, pd.Series) and np.asarray(data).ndim == 2:
        message = "A column-vector y was passed when a 1d array was expected. It was flattened."
        warnings.warn(message, DataConversionWarning, stacklevel=2)
    return columns[0]


def _refuse_rows(
    wrong: NDArray[np.bool_],
    column: pd.Series,
    rule: str,
    remedy: str = "Correct or drop such rows.",
) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(
            f"{rule}, but {row_name(column.index, row)} has {column.iloc[row]}. {remedy}"
        )


def read_numbers(y: Any, X: Any, rows: int, family: str) -> Floats:
    """Return the response of the Gaussian, Poisson or Cox family."""
    if family == "cox":
        return _read_survival(y, X, rows)
    column = one_column(y, X, rows, "y")
    if column.dtype.kind == "O" and isinstance(column.iloc[0], str) and column.nunique() <= 20:
        raise ValueError(
            f"y must hold numbers, but {row_name(column.index, 0)} is {column.iloc[0]!r}. For "
            "classes, use HierarchicalLassoClassifier; for numbers, pandas.to_numeric."
        )
    values = finite_numbers(column, "y")
    _refuse_rows(np.abs(values) > _LARGEST_Y, column, f"y must be within ±{_LARGEST_Y:g}")
    if family == "poisson":
        _refuse_rows(values < 0, column, "A Poisson y holds counts, which cannot be negative")
    return values


def _read_survival(y: Any, X: Any, rows: int) -> Floats:
    columns = columns_of(y, X, rows, "y")
    if len(columns) != 2:
        raise ValueError(f"For Cox, y must have two columns, time and event, not {len(columns)}.")
    # scikit-survival, among others, puts the event first.
    if str(columns[1].name).lower() == "time" or columns[0].dtype.kind == "b":
        columns.reverse()
    time = finite_numbers(columns[0], "The time in y")
    event = finite_numbers(columns[1], "The event in y")
    _refuse_rows(
        (event != 0) & (event != 1),
        columns[1],
        "The event, y's second column, must be 1 (event) or 0 (censored)",
        "Say which code is the event, as in status == 2.",
    )
    _refuse_rows(time <= 0, columns[0], "The time, y's first column, must be positive")
    return np.column_stack([time, event])


def read_classes(y: Any, X: Any, rows: int, known: NDArray | None = None) -> tuple[Floats, NDArray]:
    """Return class codes and the classes: sorted, as scikit-learn needs, unless already known."""
    column = one_column(y, X, rows, "y")
    refuse_missing(column.isna().to_numpy(), column.index, "y")
    labels = np.asarray(column)
    if labels.dtype == object and all(is_number(label) for label in labels):
        labels = np.array(labels.tolist())
    if labels.dtype.kind == "f":
        refuse_missing(np.isinf(labels), column.index, "y")
    if known is None:
        known = _distinct(labels, isinstance(column.dtype, pd.CategoricalDtype))
    codes = pd.Index(known.astype(object)).get_indexer(pd.Index(labels.astype(object)))
    _refuse_rows(codes < 0, column, f"y must be one of the classes {listed(known.tolist())}")
    return codes.astype(np.float64), known


def _distinct(labels: NDArray, is_category: bool) -> NDArray:
    try:
        classes = np.unique(labels)
    except TypeError as error:
        raise ValueError(
            "Unknown label type: y mixes labels that cannot be sorted, such as numbers and text. "
            "Give them one type."
        ) from error
    if classes.dtype.kind == "f" and not is_category and (classes % 1).any():
        raise ValueError(
            "Unknown label type: y is continuous, not classes. Use a regression model, or mark "
            "y with astype('category')."
        )
    return classes


def read_weights(sample_weight: Any, X: Any, rows: int) -> Floats | None:
    """Return the weights, or None if there are none."""
    if sample_weight is None:
        return None
    column = one_column(sample_weight, X, rows, "sample_weight")
    weights = finite_numbers(column, "sample_weight")
    _refuse_rows(weights < 0, column, "sample_weight cannot be negative")
    _refuse_rows(weights > _LARGEST_Y, column, f"sample_weight must be at most {_LARGEST_Y:g}")
    if weights.max() < 1 / _LARGEST_Y:
        raise ValueError("Every sample_weight is zero. Give some rows a positive weight.")
    return weights


def read_offset(
    offset: Any, X: Any, rows: int, family: str, classes: NDArray | None
) -> Floats | None:
    """Return the offset, with a column for each output if there are several; a number is spread."""
    if offset is None:
        return None
    outputs = len(classes) if classes is not None and len(classes) > 2 else 1
    if isinstance(offset, pd.DataFrame) and classes is not None:
        names, labels = column_names(offset), [str(label) for label in classes]
        if outputs > 1 and sorted(names) == sorted(labels):
            offset = offset.iloc[:, [names.index(label) for label in labels]]
    if is_number(offset):
        offset = np.full((rows, outputs), float(offset))
    columns = columns_of(offset, X, rows, "offset")
    if len(columns) != outputs:
        each = ", one for each class" if outputs > 1 else ""
        raise ValueError(f"offset must have {outputs} column(s){each}, not {len(columns)}.")
    values = np.column_stack([finite_numbers(column, "offset") for column in columns])
    largest = _LARGEST_Y if family == "gaussian" else _LARGEST_LOG
    if np.abs(values).max() > largest:
        raise ValueError(
            f"offset reaches {np.abs(values).max():g} in size, past {largest:g}. It is added to "
            "the linear predictor, so for an exposure pass its logarithm."
        )
    return values if outputs > 1 else values[:, 0]


def shortfall(family: str, outcome: Outcome, classes: NDArray | None, whole: bool) -> str | None:
    """Say why nothing can be learnt from these rows, which are all or a fold's training part."""
    y = outcome.y_less_offset if family == "gaussian" else outcome.y
    if outcome.weights is not None:
        y = y[outcome.weights > 0]
    if len(y) < 2:
        return "only 1 sample, or none, has a positive weight"
    if family == "cox":
        events, fewest = int(y[:, 1].sum()), _FEWEST_EVENTS if whole else 2
        return f"y has {events} event(s), and Cox needs {fewest}" if events < fewest else None
    if classes is None:
        # Equal counts over unequal exposures are unequal rates.
        rates_vary = family == "poisson" and outcome.offset is not None and y.any()
        flat = is_constant(y.min(), y.max()) or np.ptp(y) < 1 / _LARGEST_Y
        return "y is constant" if flat and not rates_vary else None
    counts = np.bincount(y.astype(int), minlength=len(classes))
    if np.count_nonzero(counts) < 2:
        return "y has only one class"
    fewest = _FEWEST_IN_CLASS if whole else 2
    if counts.min() < fewest:
        rare = classes.tolist()[counts.argmin()]
        return f"class {rare!r} has {counts.min()} sample(s), and each class needs {fewest}"
    return None
