"""The subgroups of rows that ``by`` stands for."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.frames import Floats, as_frame, column_names
from hstd_r.design.names import suggestion
from hstd_r.inputs.rows import one_column

_BANDS, _MOST_VALUES, _MOST_SUBGROUPS = 4, 6, 200


def subgroups(by: Any, X: Any, weights: Floats) -> tuple[pd.Index | None, Floats]:
    """Return the subgroups' names, and subgroups × rows weights. No ``by`` is one of all rows."""
    if by is None:
        return None, weights[None, :]
    column = _column(by, X, len(weights))
    name = "by" if column.name is None else str(column.name)
    if column.dtype.kind in "fiu" and column.nunique() > _MOST_VALUES:
        codes, labels = _bands(column.to_numpy(float, na_value=np.nan))
    else:
        codes, found = pd.factorize(column, sort=True)
        labels = list(found)
    if len(labels) > _MOST_SUBGROUPS:
        raise ValueError(f"by has {len(labels)} values, too many for subgroups. Merge them.")
    labels, codes = [*labels, "missing"], np.where(codes < 0, len(labels), codes)
    present = np.unique(codes[weights > 0])
    names = pd.Index([labels[code] for code in present], name=name, dtype=object)
    return names, (codes == present[:, None]) * weights


def _column(by: Any, X: Any, rows: int) -> pd.Series:
    if not np.isscalar(by):
        if isinstance(by, list | tuple) and len(by) != rows:
            raise ValueError(
                "by must be one column's name, or a label for each row. To cross two columns, "
                "pass their joined labels."
            )
        return one_column(by, X, rows, "by")
    frame = as_frame(X)
    names = column_names(frame)
    if str(by) not in names:
        raise ValueError(f"by is {by!r}, which is no column of X.{suggestion(str(by), names)}")
    return frame.iloc[:, names.index(str(by))]


def _bands(x: Floats) -> tuple[NDArray[np.intp], list[str]]:
    """Cut at the quartiles, and name each band by its least and greatest value."""
    known = np.isfinite(x)
    cuts = np.quantile(x[known], np.arange(1, _BANDS) / _BANDS)
    codes = np.full(len(x), -1)
    codes[known] = np.unique(np.searchsorted(cuts, x[known]), return_inverse=True)[1]
    ends = [(x[codes == k].min(), x[codes == k].max()) for k in range(codes.max() + 1)]
    distinct = set(np.ravel(ends).tolist())
    digits = next(d for d in range(4, 18) if len({f"{v:.{d}g}" for v in distinct}) == len(distinct))
    return codes, [" to ".join(dict.fromkeys(f"{v:.{digits}g}" for v in pair)) for pair in ends]
