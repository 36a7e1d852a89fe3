"""Warnings that point at the caller's line, come once a fit, and can be kept with its model."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

Cautions = dict[str, type[Warning]]

# The frames that lie between a user's call and a warning of ours.
_LIBRARIES = ("hstd_r", "sklearn", "joblib", "contextlib")
# Unlike warnings.catch_warnings, this is safe where fits run in threads.
_collector: ContextVar[tuple[Cautions, bool] | None] = ContextVar("cautions", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, unless the fit that is under way has said the same already or is a quiet one."""
    found, quiet = _collector.get() or ({}, False)
    is_new = message not in found
    found.setdefault(message, category)
    if quiet or not is_new:
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collecting(quiet: bool = False) -> Iterator[Cautions]:
    """Gather the warnings of a block. Within a quiet block, at any depth, none is shown."""
    outer = _collector.get()
    found: Cautions = {}
    token = _collector.set((found, quiet or (outer is not None and outer[1])))
    try:
        yield found
    finally:
        _collector.reset(token)
