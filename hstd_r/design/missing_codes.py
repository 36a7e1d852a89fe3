"""Values that stand for a missing one: those that the user declares, and likely ones."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design.frames import Floats, is_number
from hstd_r.design.spelling import level_text

# A table file cannot tell these from other missing numbers, and no bound is a fair stand-in.
INFINITE = ("inf", "-inf")
# A suspect value has to recur, and its column needs enough others for it to stand out.
_MIN_CODED_ROWS, _MIN_OTHER_VALUES = 5, 10
# Surveys have a few codes, for "refused", "does not apply" and the like.
_MAX_CODES = 4


def read_codes(given: Any) -> tuple[str, ...]:
    """Return one code or a list of them as text, in which -999 and -999.0 are the same."""
    values = list(given) if np.iterable(given) and not isinstance(given, str | Mapping) else [given]
    values = [value for value in values if not (pd.api.types.is_scalar(value) and pd.isna(value))]
    if not all(isinstance(value, str) or is_number(value) for value in values):
        raise ValueError(
            f'missing_values must hold numbers or text, such as [-999, "?"], not {given!r}.'
        )
    return tuple(dict.fromkeys(map(level_text, values)))


def as_numbers(codes: tuple[str, ...]) -> tuple[float, ...]:
    """Return those of the codes that are numbers."""
    numbers = []
    for code in codes:
        with contextlib.suppress(ValueError):
            numbers.append(float(code))
    return tuple(number for number in dict.fromkeys(numbers) if not np.isnan(number))


def blanked(column: pd.Series, codes: tuple[str, ...], is_numeric: bool = False) -> pd.Series:
    """Return a column with its codes missing; the very same object if it has none.

    A word among numbers turns them all into text when a file is read. So in a column that
    `is_numeric`, what is left is converted.
    """
    if not codes or column.dtype.kind == "b":
        return column
    numbers = as_numbers(codes)
    if column.dtype.kind in "fiu":
        # A code such as -99.9 is another number in single precision.
        precision = np.float32 if column.dtype.itemsize == 4 and column.dtype.kind == "f" else float
        wanted = np.array(numbers, precision)
        is_code = np.isin(column.to_numpy(precision, na_value=np.nan), wanted)
        return column.mask(is_code) if is_code.any() else column
    try:
        values = column.dropna().unique()
    except (TypeError, NotImplementedError):
        # Cells such as lists are refused later, by name.
        return column
    found = [
        v for v in values if level_text(v) in codes or set(as_numbers((str(v),))) & set(numbers)
    ]
    if not found:
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(found)
    column = column.astype(object).mask(column.isin(found))
    if is_numeric:
        with contextlib.suppress(ValueError, TypeError):
            return blanked(pd.to_numeric(column), codes)
    return column


def suspects(values: Floats) -> list[float]:
    """Return the values that look like codes, among a column's sorted finite ones.

    Those are a few whole negative numbers below all else, or a run of nines far above it.
    """
    distinct, counts = np.unique(values, return_counts=True)
    negative = int(np.searchsorted(distinct, 0))
    if len(distinct) - negative < _MIN_OTHER_VALUES:
        return []
    found: list[float] = []
    if 0 < negative <= _MAX_CODES and counts[:negative].sum() >= _MIN_CODED_ROWS:
        # A count or a score may simply go on below 0: by whole steps, and ever more rarely.
        goes_on = not (distinct % 1).any() and distinct[negative] - distinct[negative - 1] == 1
        goes_on = goes_on and counts[negative - 1] <= 2 * counts[negative]
        found += [] if goes_on or (distinct[:negative] % 1).any() else distinct[:negative].tolist()
    is_nines = re.fullmatch("99+", level_text(distinct[-1])) and distinct[-1] > 2 * distinct[-2]
    return found + [distinct[-1]] * bool(is_nines and counts[-1] >= _MIN_CODED_ROWS)
