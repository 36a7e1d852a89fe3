"""What the guard did to each column."""

from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design.encoding import Encoding
from hstd_r.design.guard import LOG
from hstd_r.design.variables import Variable


def guards_table(encoding: Encoding) -> pd.DataFrame:
    """Return ``guards_``."""
    columns = columns_by_variable(encoding)
    rows = [_row(variable, own) for variable, own in zip(encoding.variables, columns, strict=True)]
    names = pd.Index([variable.name for variable in encoding.variables], name="column")
    return pd.DataFrame(rows, index=names)


def columns_by_variable(encoding: Encoding) -> list[dict[int, str]]:
    """Return the labels of each variable's encoded columns, by their level or form."""
    columns: list[dict[int, str]] = [{} for _ in encoding.variables]
    for source, form, label in zip(encoding.sources, encoding.levels, encoding.labels, strict=True):
        columns[source][form] = label
    return columns


def left_out_as(variable: Variable) -> str:
    """Say why a variable has no encoded column."""
    return (variable.guard and variable.guard.left_out) or "constant or a duplicate"


def _row(variable: Variable, columns: dict[int, str]) -> dict[str, Any]:
    guard, is_number = variable.guard, variable.levels is None
    assert guard is not None
    lower, upper = guard.bounds or (np.nan, np.nan)
    return {
        "kind": "left out" if not columns else "number" if is_number else "factor",
        "missing": guard.missing,
        "fill": guard.fill,
        "lower": lower,
        "upper": upper,
        "clipped": guard.clipped,
        "log": columns.get(LOG, "") if is_number else "",
        "knots": guard.knots,
        "rare_levels": guard.rare,
        "encoded": tuple(columns.values()),
        "reason": "" if columns else left_out_as(variable),
    }
