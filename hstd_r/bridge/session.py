"""The one embedded R of this process: started late and quietly.

Its environment variables and its locale are kept out of the rest of the process.
"""

import atexit
import contextlib
import ctypes
import functools
import itertools
import locale
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from hstd_r.bridge import discovery

USE_PROFILE = "HSTD_R_USE_RPROFILE"

# R reads these whenever it loads a package or LAPACK, long after it has started.
_NEEDED_LATER = ("R_HOME", "R_SHARE_DIR", "R_INCLUDE_DIR", "R_DOC_DIR", "R_ARCH")
# In R's own 64 MB, a design of a few thousand terms sets off a full collection in every fit.
_MIN_HEAP = "192M"

lock = threading.Lock()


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
    python_before = dict(os.environ)
    process_before = _process_variables()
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


@dataclass
class Session:
    """A running R with our scripts loaded.

    Attributes
    ----------
    variables
        The environment variables that R needs while it runs and that nobody else should see.
    shared
        Whether the user's own rpy2 code has this R too.
    """

    rinterface: Any
    scripts: Any = None
    variables: dict[str, str] = field(default_factory=dict)
    shared: bool = True

    def request_interrupt(self, pending: bool) -> None:
        """Set or clear the flag that R's own Ctrl-C handler would set."""
        flag = "UserBreak" if os.name == "nt" else "R_interrupts_pending"
        setattr(self.rinterface.openrlib.rlib, flag, int(pending))


@functools.cache
def current() -> Session:
    """Return the session, starting R if need be. The caller holds the lock."""
    embedded = sys.modules.get("rpy2.rinterface_lib.embedded")
    if embedded is not None and embedded.isinitialized():
        session = Session(sys.modules["rpy2.rinterface"])
    else:
        session = _start()
    base = session.rinterface.baseenv
    # With base R as the parent, nothing in the user's workspace can mask what the scripts call.
    session.scripts = base["new.env"](parent=base)
    with lending(session.variables):
        for script in sorted(discovery.scripts_folder().glob("*.R")):
            base["sys.source"](str(script), envir=session.scripts, **{"keep.source": False})
    return session


def _start() -> Session:
    home = discovery.find_r_home()
    changes: dict[str, str] = {}
    options = ["hstd_r", "--quiet", "--no-save", "--no-restore"]
    with undoing_changes(changes), _unnoticed():
        os.environ["R_HOME"] = str(home)
        os.environ.setdefault("R_VSIZE", _MIN_HEAP)
        if os.environ.get(USE_PROFILE) != "1":
            # A flag would not reach the two Rscript processes that rpy2 runs as it loads.
            os.environ["R_PROFILE_USER"] = os.devnull
        try:
            from rpy2 import rinterface

            rinterface.embedded.set_initoptions(tuple(options))
            rinterface.initr()
        except Exception as error:
            raise discovery.rpy2_failure(home, error) from error
    changes["R_HOME"] = rinterface.openrlib.R_HOME
    needed = {name: changes[name] for name in _NEEDED_LATER if name in changes}
    session = Session(rinterface, variables=needed, shared=False)
    _share_on_request(session)
    return session


@contextlib.contextmanager
def _unnoticed() -> Iterator[None]:
    """Silence rpy2's notes on ABI mode and threads, and keep the SIGINT handler."""
    logger = logging.getLogger("rpy2")
    level = logger.level
    handler = signal.getsignal(signal.SIGINT)
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)


def _share_on_request(session: Session) -> None:
    """Publish R's variables if the user's own code later asks rpy2 for R.

    rpy2 skips its set-up when R already runs, and that R would not find its own files.
    """
    original = session.rinterface.initr

    @functools.wraps(original)
    def initr(*args: Any, **kwargs: Any) -> Any:
        with lock:
            os.environ.update(session.variables)
            session.shared = True
        return original(*args, **kwargs)

    session.rinterface.initr = initr


def _after_fork_in_child() -> None:
    lock.release()
    # Ending R deletes its temporary folder, which belongs to the parent.
    if rinterface := sys.modules.get("rpy2.rinterface"):
        atexit.unregister(rinterface.endr)


if hasattr(os, "register_at_fork"):
    # A fork in the middle of a call would copy R in no usable state.
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=_after_fork_in_child
    )
