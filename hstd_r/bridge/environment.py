"""Keeping R's environment variables and locale out of the rest of the process."""

import contextlib
import ctypes
import itertools
import locale
import os
from collections.abc import Iterator, Mapping


def _process_variables() -> dict[str, str]:
    """Read the C environment: R writes there, children inherit it, and os.environ misses it."""
    if os.name == "nt":
        return dict(os.environ)
    table = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    entries = itertools.takewhile(bool, (table[i] for i in itertools.count()))
    return dict(os.fsdecode(entry).partition("=")[::2] for entry in entries)


def _put(name: str, value: str | None) -> None:
    if value is None:
        os.unsetenv(name)
    else:
        os.putenv(name, value)


@contextlib.contextmanager
def undoing_changes(changes: dict[str, str]) -> Iterator[None]:
    """Restore the environment and the locale afterwards, noting in ``changes`` what was set."""
    python_before, process_before = dict(os.environ), _process_variables()
    locale_before = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        after = _process_variables()
        changes.update(after.items() - process_before.items())
        for name in os.environ.keys() - python_before.keys():
            del os.environ[name]
        os.environ.update(dict(python_before.items() - os.environ.items()))
        for name in changes.keys() | (process_before.keys() - after.keys()):
            _put(name, process_before.get(name))
        locale.setlocale(locale.LC_ALL, locale_before)


@contextlib.contextmanager
def lending(variables: Mapping[str, str]) -> Iterator[None]:
    """Show variables to C code for a while."""
    for name, value in variables.items():
        os.putenv(name, value)
    try:
        yield
    finally:
        for name in variables:
            _put(name, os.environ.get(name))
