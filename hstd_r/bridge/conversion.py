"""Copying arrays to R and back. Nothing that is returned refers to R's memory."""

import functools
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
        # rpy2 converts these scalars itself, and faster.
        items = {
            name: item if type(item) in (bool, float) else to_r(rinterface, item)
            for name, item in value.items()
        }
        return _base(rinterface, "list")(**items)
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


@functools.cache
def _base(rinterface: Any, name: str) -> Any:
    return rinterface.baseenv[name]


def _doubles(rinterface: Any, shape: tuple[int, ...], fill: Callable[[Any], object]) -> Any:
    vector = _base(rinterface, "numeric")(float(math.prod(shape)))
    fill(_view(rinterface, vector, np.float64).reshape(shape, order="F"))
    if len(shape) > 1:
        vector.do_slot_assign("dim", rinterface.IntSexpVector(shape))
    return vector


def _view(rinterface: Any, vector: Any, dtype: type) -> NDArray:
    """Return an array on a vector's own memory, which is valid only while the vector is held.

    Not through ``vector.memoryview()``: in rpy2 3.6 each such call drops a reference to None, which
    aborts Python 3.11 and older after some thousands of calls.
    """
    if not len(vector):
        return np.empty(0, dtype)
    pointer = vector._R_GET_PTR(vector.__sexp__._cdata)
    size = len(vector) * np.dtype(dtype).itemsize
    return np.frombuffer(rinterface.openrlib.ffi.buffer(pointer, size), dtype)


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
    stored = np.float64 if kind == kinds.REALSXP else np.intc
    array: NDArray = _view(rinterface, value, stored).astype(dtype)
    try:
        return array.reshape(tuple(value.do_slot("shape")), order="F")
    except LookupError:
        return array
