"""Columns that carry no information of their own, or that floating point cannot hold."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hstd_r.design.frames import Floats
from hstd_r.design.names import listed

# 0.3 and 0.1 + 0.2 are one value; a range of some fifty units in the last place is rounding.
_ROUNDING = 1e-14
_SAME_COLUMN = 1e-10
# The variance of a product is a fourth power, which has to stay within float64.
_LARGEST = 1e70


def is_constant(low: Floats | float, high: Floats | float) -> NDArray[np.bool_]:
    """Tell from their extremes which columns vary by no more than rounding."""
    return high - low <= _ROUNDING * np.maximum(np.abs(low), np.abs(high))


def refuse_extreme(low: Floats, high: Floats, labels: Sequence[str]) -> None:
    """Raise for columns whose products would overflow or vanish."""
    size = np.maximum(np.abs(low), np.abs(high))
    extreme = (size > _LARGEST) | ((size > 0) & (size < 1 / _LARGEST))
    if extreme.any():
        raise ValueError(
            f"Column(s) {listed(labels[j] for j in np.flatnonzero(extreme).tolist())} are beyond "
            f"{_LARGEST:g} or within {1 / _LARGEST:g} of zero, where products cannot be computed. "
            "Change their units."
        )


def duplicates(matrix: Floats) -> dict[int, int]:
    """Map each column that is an earlier one in other units to that earlier one."""
    centred = matrix - matrix.mean(axis=0)
    norms = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    varying = np.flatnonzero(norms > 0)
    # Copies have the same projection on any direction, so sorting by one puts them side by side.
    direction = np.sin(np.arange(1.0, len(matrix) + 1) ** 2)
    keys = np.abs(direction @ centred)[varying] / norms[varying] / np.linalg.norm(direction)
    order = np.argsort(keys)
    close = np.diff(keys[order]) <= _SAME_COLUMN
    found: dict[int, int] = {}
    edges = np.flatnonzero(np.diff(close, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        group = np.sort(varying[order[start : stop + 1]])
        while len(group) > 1:
            units = centred[:, group] / norms[group]
            signed = units * np.sign(units[:, 0] @ units)
            same = np.linalg.norm(signed - units[:, :1], axis=0) <= _SAME_COLUMN
            found |= dict.fromkeys(group[same][1:].tolist(), int(group[0]))
            group = group[~same]
    return found
