"""Python values as plain JSON and back, exactly, with no pickle and no code."""

import datetime
import inspect
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class NotRebuilt:
    """Stands for a parameter, such as another library's estimator, that only code could rebuild."""

    description: str
    stored: dict[str, Any]

    def __repr__(self) -> str:
        return f"<{self.description}, not rebuilt from the model file; set it again to fit>"


def _rebuildable(name: str) -> type | None:
    """Return the class of this name if a file may ask for it: a linear model or a splitter."""
    from sklearn import linear_model, model_selection

    for module, method in ((linear_model, "fit"), (model_selection, "split")):
        if name in module.__all__ and hasattr(getattr(module, name, None), method):
            return getattr(module, name)
    return None


def encode(value: Any) -> Any:
    """Return what ``json`` can write. What JSON has no type for is an object with a "type"."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"type": "float", "value": str(value)}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "items": encode(list(value))}
    if isinstance(value, Mapping):
        return {"type": "dict", "items": [[encode(k), encode(v)] for k, v in value.items()]}
    if isinstance(value, pd.DataFrame):
        columns = {name: np.asarray(column) for name, column in value.items()}
        return {"type": "frame", "columns": encode(columns)}
    if isinstance(value, np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _encode_array(np.asarray(value))
    if isinstance(value, set | frozenset | range):
        return encode(list(value))
    return _encode_object(value)


def _encode_array(array: np.ndarray) -> dict[str, Any]:
    flat = array.ravel()
    if array.dtype.kind in "mM":
        values = flat.astype(np.int64).tolist()
    elif array.dtype.kind in "biuU" or (array.dtype.kind == "f" and np.isfinite(flat).all()):
        values = flat.tolist()
    else:
        values = encode(flat.tolist())
    dtype = "str" if array.dtype.kind == "U" else array.dtype.name
    dtype = "object" if array.dtype.kind in "SV" else dtype
    return {"type": "array", "dtype": dtype, "shape": list(array.shape), "values": values}


def _encode_object(value: Any) -> dict[str, Any]:
    name = type(value).__name__
    if isinstance(value, pd.Interval):
        ends = [encode(value.left), encode(value.right)]
        return {"type": "interval", "ends": ends, "closed": value.closed}
    if isinstance(value, bytes):
        return {"type": "bytes", "value": value.hex()}
    if isinstance(value, datetime.date):
        kind = "timestamp" if isinstance(value, datetime.datetime) else "date"
        return {"type": kind, "value": value.isoformat()}
    if isinstance(value, NotRebuilt):
        return value.stored
    if _rebuildable(name) is type(value) and (arguments := _own_arguments(value)) is not None:
        return {"type": "sklearn", "class": name, "parameters": encode(arguments)}
    return {"type": "not_stored", "description": " ".join(repr(value).split())}


def _own_arguments(value: Any) -> dict[str, Any] | None:
    """Return the arguments that are not defaults, which other versions may spell otherwise."""
    declared = inspect.signature(type(value)).parameters
    if not all(hasattr(value, name) for name in declared):
        return None
    given = {name: getattr(value, name) for name in declared}
    own = {name: item for name, item in given.items() if repr(item) != repr(declared[name].default)}
    return own if is_storable(own.values()) else None


def is_storable(values: Iterable[Any]) -> bool:
    """Tell whether each value comes back from a file as itself."""
    coded = (encode(value) for value in values)
    return not any(isinstance(item, dict) and item["type"] == "not_stored" for item in coded)


def decode(value: Any) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    return _DECODERS[value["type"]](value)


def _decode_array(value: dict[str, Any]) -> np.ndarray:
    items = value["values"]
    if value["dtype"] == "object":
        return np.fromiter(decode(items), dtype=object, count=len(items)).reshape(value["shape"])
    dtype = np.dtype(value["dtype"])
    if dtype.kind not in "biufmM" and value["dtype"] != "str":
        raise ValueError(f"an array has the dtype {value['dtype']!r}")
    return np.array(decode(items), dtype=dtype).reshape(value["shape"])


def _decode_sklearn(value: dict[str, Any]) -> Any:
    cls = _rebuildable(value["class"])
    arguments = decode(value["parameters"])
    # Another version of scikit-learn may lack the class or a parameter; the model still opens.
    if cls is None or not arguments.keys() <= inspect.signature(cls).parameters.keys():
        listed = ", ".join(f"{name}={item!r}" for name, item in arguments.items())
        return NotRebuilt(f"{value['class']}({listed})", value)
    return cls(**arguments)


_DECODERS = {
    "float": lambda value: float(value["value"]),
    "tuple": lambda value: tuple(decode(value["items"])),
    "dict": lambda value: dict(decode(value["items"])),
    "frame": lambda value: pd.DataFrame(decode(value["columns"])),
    "array": _decode_array,
    "interval": lambda value: pd.Interval(*decode(value["ends"]), closed=value["closed"]),
    "bytes": lambda value: bytes.fromhex(value["value"]),
    "date": lambda value: datetime.date.fromisoformat(value["value"]),
    "timestamp": lambda value: pd.Timestamp(value["value"]),
    "sklearn": _decode_sklearn,
    "not_stored": lambda value: NotRebuilt(value["description"], value),
}
