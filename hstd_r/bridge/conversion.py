"""Copying arrays to R and back. Nothing that is returned refers to R's memory."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Filled:
    """A matrix that ``fill`` writes straight into R's memory, so that it never exists twice."""

    shape: tuple[int, int]
    fill: Callable[[NDArray[np.float64]], object]


def to_r(rinterface: Any, value: Any) -> Any:
    """Convert None, text, booleans, numbers, arrays and mappings. Numbers become doubles."""
    if value is None:
        return rinterface.NULL
    if isinstance(value, Mapping):
        items = {name: to_r(rinterface, item) for name, item in value.items()}
        return rinterface.baseenv["list"](**items)
    if isinstance(value, Filled):
        return _doubles(rinterface, value.shape, value.fill)
    array = np.asarray(value)
    if array.dtype.kind == "U":
        return rinterface.StrSexpVector(array.ravel().tolist())
    if array.dtype.kind == "b" and array.ndim < 2:
        return rinterface.BoolSexpVector(array.ravel().tolist())
    if array.ndim == 0:
        return rinterface.FloatSexpVector([float(array)])
    return _doubles(rinterface, array.shape, lambda view: np.copyto(view, array))


def _doubles(rinterface: Any, shape: tuple[int, ...], fill: Callable[[Any], object]) -> Any:
    vector = rinterface.baseenv["numeric"](float(math.prod(shape)))
    if len(vector):
        fill(np.asarray(vector.memoryview()).reshape(shape, order="F"))
    if len(shape) > 1:
        vector.do_slot_assign("dim", rinterface.IntSexpVector(shape))
    return vector


def from_r(rinterface: Any, value: Any) -> Any:
    """Convert what ``bridge_pack`` made: lists to dicts, text to lists, the rest to arrays."""
    kinds = rinterface.RTYPES
    kind = value.typeof
    if kind == kinds.NILSXP:
        return None
    if kind == kinds.STRSXP:
        return list(value)
    if kind == kinds.VECSXP:
        names = list(value.do_slot("names")) if len(value) else []
        return {name: from_r(rinterface, value[i]) for i, name in enumerate(names)}
    dtype = {kinds.REALSXP: np.float64, kinds.INTSXP: np.int64, kinds.LGLSXP: np.bool_}[kind]
    array = np.array(value.memoryview() if len(value) else [], dtype=dtype)
    try:
        return array.reshape(tuple(value.do_slot("shape")), order="F")
    except LookupError:
        return array
