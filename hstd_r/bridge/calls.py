"""Calling a function of ``r_scripts/``: one call at a time, and Ctrl-C always gets through.

Arguments and results are copied, so nothing that is returned refers to R's memory.
"""

import functools
import math
import os
import re
import signal
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.bridge import discovery, session
from hstd_r.bridge.errors import ConvergenceError, RError, RWarning
from hstd_r.bridge.session import lending
from hstd_r.messages import Message, warn

_GENERATED_NAME = re.compile(r"\bV(\d+)\b")
_SECONDS_TO_STOP = 1.0


def call(function: str, column_name: Callable[[int], str] | None = None, /, **args: Any) -> Any:
    """Call an R function with named arguments and return a copy of its result.

    Parameters
    ----------
    function
        A function of ``r_scripts/``.
    column_name
        Gives the user's name for a design column, by position from 0. R knows the columns as V1,
        V2, ..., and its messages are reworded with this.
    **args
        See `to_r`.

    Returns
    -------
    result
        A dict for a named list, a list for text, else an array; an R scalar has length 1.

    Raises
    ------
    ValueError
        If the script called ``refuse()``.
    RError
        For any other error in R. R's warnings become `RWarning`.
    """
    outcome = _Call(function, args).run()

    def reworded(message: str) -> str:
        if column_name is None:
            return message
        return _GENERATED_NAME.sub(lambda found: column_name(int(found[1]) - 1), message)

    status = outcome["status"][0]
    if status == "interrupt":
        raise KeyboardInterrupt
    if status == "package":
        raise discovery.missing_package(outcome["package"][0], outcome["message"][0])
    if status == "unconverged":
        raise ConvergenceError(Message(outcome["message"][0]))
    if status == "refusal":
        raise ValueError(Message(outcome["message"][0]))
    if status == "error":
        raise RError(f"R failed in {function}(): {reworded(outcome['message'][0])}")
    for message in outcome["warnings"]:
        warn(reworded(message), RWarning)
    return outcome["value"]


@functools.cache
def versions() -> dict[str, str | None]:
    """Return the versions of R, glmnet (None if it is missing) and rpy2. This starts R."""
    found = call("software_versions")
    return {
        "R": found["r"][0],
        "glmnet": found["glmnet"][0] or None,
        "rpy2": discovery.installed_version("rpy2"),
    }


def is_hosted() -> bool:
    """Tell whether R hosts Python, as under reticulate. It must then be called from its thread."""
    return f"PID={os.getpid()}" in os.environ.get("R_SESSION_INITIALIZED", "")


def _gets_ctrl_c() -> bool:
    if threading.current_thread() is not threading.main_thread():
        return False
    return os.name == "nt" or signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


class _Call:
    """One call, run beside the main thread so that Python keeps handling signals.

    R stops at its next check for an interrupt. glmnet's compiled loops make none, so the caller
    does not wait for those: the call ends in the background, and the next one queues behind it.
    """

    def __init__(self, function: str, args: dict[str, Any]) -> None:
        self._function = function
        self._args = args
        self._finished = threading.Event()
        self._state = threading.Lock()
        self._cancelled = False
        self._running: session.Session | None = None
        self._outcome: Any = None

    def run(self) -> dict[str, Any]:
        if is_hosted() or not _gets_ctrl_c():
            self._work()
        else:
            self._work_beside()
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome

    def _work_beside(self) -> None:
        worker = threading.Thread(target=self._work, name="hstd_r", daemon=True)
        try:
            worker.start()
            self._finished.wait()
        except BaseException:
            with self._state:
                self._cancelled = True
                running = self._running
                if running is not None:
                    running.request_interrupt(True)
            # The user's own rpy2 code does not queue, so a shared R has to be idle first.
            self._finished.wait(None if running and running.shared else _SECONDS_TO_STOP)
            raise
        worker.join()

    def _work(self) -> None:
        try:
            with session.lock:
                r = session.current()
                with r.rinterface.openrlib.rlock, lending(r.variables):
                    self._outcome = self._evaluate(r)
        except BaseException as error:
            self._outcome = error
        finally:
            self._finished.set()

    def _evaluate(self, r: session.Session) -> Any:
        try:
            args = to_r(r.rinterface, self._args)
            with self._state:
                if self._cancelled:
                    return None
                self._running = r
            return from_r(r.rinterface, r.scripts["bridge_call"](self._function, args))
        except r.rinterface.embedded.RRuntimeError as error:
            raise RError(f"R failed in {self._function}(): {error}") from None
        finally:
            with self._state:
                self._running = None
                r.request_interrupt(False)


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
