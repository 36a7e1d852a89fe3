"""Checking X, and y, weights and offsets against its rows, before R sees them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.exceptions import DataConversionWarning

from hstd_r.design.constraints import Constraints
from hstd_r.design.design import AUTO_SHIFT, SCALINGS, Design, build_design
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import (
    Floats,
    as_frame,
    as_pandas,
    column_names,
    finite_numbers,
    has_names,
    is_number,
)
from hstd_r.families.base import LARGEST_Y, Family, Outcome, only_column, refuse_rows
from hstd_r.inputs import parameters
from hstd_r.messages import Message, listed, warn

PER_ROW = ("sample_weight", "offset", "strata", "groups")


def read_design(
    frame: pd.DataFrame,
    named: bool,
    settings: Mapping[str, Any],
    weights: Floats | None = None,
    exposure: Floats | None = None,
) -> Design:
    """Check the design's parameters among an estimator's, and build it."""
    kinds = ("hierarchical", "regular")
    kind = parameters.one_of("standardization", settings["standardization"], kinds)
    shift = settings["shift"]
    is_auto = isinstance(shift, str) and shift == "auto"
    return build_design(
        frame,
        named=named,
        hierarchical=kind == "hierarchical",
        scaling=parameters.one_of("scaling", settings["scaling"], SCALINGS),
        shift=AUTO_SHIFT if is_auto else parameters.number('shift ("auto")', shift, -1, 1),
        interactions=settings["interactions"],
        squares=settings["squares"],
        weights=weights,
        guard=parameters.flag("guard", settings["guard"]),
        screens_products=settings["_screens_products"],
        fixed_guards=settings["_fixed_guards"],
        missing_values=settings["missing_values"],
        reference=settings["reference"],
        exposure=exposure,
        constraints=Constraints.of(settings, column_names(frame)),
    )


def aligned(X: Any, encoding: Encoding, owner: str) -> pd.DataFrame:
    """Return the columns of a fit, in its order. ``owner`` is the estimator, for messages."""
    require_same_index(X=X)
    frame = encoding.align(as_frame(X, bool(encoding.variables)), has_names(X), owner)
    if encoding.named and not has_names(X):
        warn(
            f"X does not have valid feature names, but {owner} was fitted with feature names. Its "
            "columns are taken in the order of the fit."
        )
    return frame


def require_same_index(**inputs: Any) -> None:
    """Refuse inputs of one length whose indexes differ. Each Series in a dict is an input."""
    indexed = [(name, data) for name, data in inputs.items() if hasattr(data, "loc")]
    if isinstance(X := inputs.get("X"), Mapping) and has_names(X):
        indexed[:0] = [(f"X[{key!r}]", data) for key, data in X.items() if hasattr(data, "loc")]
    for name, data in indexed[1:]:
        first, other = indexed[0]
        is_column = name.startswith("X[")
        if (is_column or len(data) == len(other)) and not data.index.equals(other.index):
            raise ValueError(
                f"{first} and {name} have different indexes, so their rows may not match. Align "
                f"them with {name}.loc[{first}.index], or pass {name}.to_numpy() to match them by "
                "position."
            )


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
    require_same_index(X=X, **{what: data})
    if isinstance(table, pd.Series):
        return [table]
    return [table.iloc[:, j] for j in range(table.shape[1])]


def _table_of(data: Any, what: str) -> pd.Series | pd.DataFrame:
    if isinstance(data, str):
        raise ValueError(f"{what} is the text {data!r}. Pass the column itself, not its name.")
    if (converted := as_pandas(data)) is not None:
        return converted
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
    return only_column(columns_of(data, X, rows, what), what)


def response_columns(y: Any, X: Any, rows: int) -> list[pd.Series]:
    """Return the columns of y."""
    if y is None:
        raise ValueError("The model requires y to be passed, but the target y is None.")
    return columns_of(y, X, rows, "y")


def read_outcome(
    family: Family,
    X: Any,
    rows: int,
    y: Any,
    sample_weight: Any = None,
    offset: Any = None,
    strata: Any = None,
) -> Outcome:
    """Read what a family is fitted to, or scored on."""
    require_same_index(X=X, y=y, sample_weight=sample_weight, offset=offset, strata=strata)
    columns = response_columns(y, X, rows)
    response = family.read(columns)
    if len(columns) == 1 and not isinstance(y, pd.Series) and np.asarray(y).ndim == 2:
        message = "A column-vector y was passed when a 1d array was expected. It was flattened."
        warn(message, DataConversionWarning)
    weights = read_weights(sample_weight, X, rows)
    added = read_offset(offset, X, rows, family)
    return Outcome(response, weights, added, read_strata(strata, X, rows, family))


def read_strata(strata: Any, X: Any, rows: int, family: Family) -> NDArray[np.intp] | None:
    """Return the code of each row's stratum, if the family has strata; one label is spread."""
    if strata is not None and np.isscalar(strata):
        strata = [strata] * rows
    return family.read_strata(None if strata is None else one_column(strata, X, rows, "strata"))


def require_signal(family: Family, outcome: Outcome) -> None:
    """Refuse rows from which nothing can be learnt."""
    if reason := family.shortfall(outcome, whole=True):
        raise ValueError(f"No model can be fitted: {reason}. Check y, or use more rows.")


def read_weights(sample_weight: Any, X: Any, rows: int) -> Floats | None:
    """Return the weights, or None if there are none."""
    if sample_weight is None:
        return None
    column = one_column(sample_weight, X, rows, "sample_weight")
    weights = finite_numbers(column, "sample_weight")
    refuse_rows(weights < 0, column, Message("{sample_weight} cannot be negative"))
    refuse_rows(
        weights > LARGEST_Y, column, Message("{sample_weight} must be at most {}", f"{LARGEST_Y:g}")
    )
    if weights.max() < 1 / LARGEST_Y:
        raise ValueError(
            Message("Every {sample_weight} is zero. Give some rows a positive weight.")
        )
    return weights


def read_offset(offset: Any, X: Any, rows: int, family: Family) -> Floats | None:
    """Return the offset, with a column for each output if there are several; a number is spread."""
    if offset is None:
        return None
    if is_number(offset):
        offset = np.full((rows, family.width), float(offset))
    columns = columns_of(offset, X, rows, "offset")
    if len(columns) != family.width:
        each = f", one for each {family.output}" if family.width > 1 else ""
        raise ValueError(f"offset must have {family.width} column(s){each}, not {len(columns)}.")
    if family.outputs is not None:
        names = [str(c.name) for c in columns]
        labels = [str(label) for label in family.outputs]
        if has_names(offset) and sorted(names) == sorted(labels):
            columns = [columns[names.index(label)] for label in labels]
    values = np.column_stack([finite_numbers(column, "offset") for column in columns])
    if np.abs(values).max() > family.largest_offset:
        raise ValueError(
            f"offset reaches {np.abs(values).max():g} in size, past {family.largest_offset:g}. It "
            "is added to the linear predictor, so for an exposure pass its logarithm."
        )
    return values if family.width > 1 else values[:, 0]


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
