"""The one embedded R of this process: started late, quietly, and leaving no trace."""

import atexit
import contextlib
import functools
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from hstd_r.bridge import discovery, environment

USE_PROFILE = "HSTD_R_USE_RPROFILE"

# R reads these whenever it loads a package or LAPACK, long after it has started.
_NEEDED_LATER = ("R_HOME", "R_SHARE_DIR", "R_INCLUDE_DIR", "R_DOC_DIR", "R_ARCH")
# In R's own 64 MB, a design of a few thousand terms sets off a full collection in every fit.
_LEAST_HEAP = "192M"

lock = threading.Lock()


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
    with environment.lending(session.variables):
        for script in sorted(discovery.scripts_folder().glob("*.R")):
            base["sys.source"](str(script), envir=session.scripts, **{"keep.source": False})
    return session


def _start() -> Session:
    home = discovery.find_r_home()
    changes: dict[str, str] = {}
    options = ["hstd_r", "--quiet", "--no-save", "--no-restore"]
    with environment.undoing_changes(changes), _unnoticed():
        os.environ["R_HOME"] = str(home)
        os.environ.setdefault("R_VSIZE", _LEAST_HEAP)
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
    level, handler = logger.level, signal.getsignal(signal.SIGINT)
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
