"""A progress bar for long fits that someone is watching."""

import contextlib
import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from tqdm import tqdm

_QUIET_SECONDS, _SECONDS_A_TICK = 3.0, 0.5
_UNMEASURED = "{desc}: {elapsed}"
_MEASURED = "{l_bar}{bar}| {elapsed}"


class _Bar(tqdm):
    # tqdm's monitor thread would outlive the fit.
    monitor_interval = 0


# tqdm's own lock is a semaphore between processes, which killed workers would leak.
_Bar.set_lock(threading.RLock())

_bar: ContextVar[_Bar | None] = ContextVar("bar", default=None)
_listener: ContextVar[Callable[[float], object] | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def showing() -> Iterator[None]:
    """Show one bar for a block once it has run for a few seconds, and clear it at the end."""
    if _bar.get() is not None or not _is_watched():
        yield
        return
    bar = _Bar(
        desc="Fitting", bar_format=_UNMEASURED, delay=_QUIET_SECONDS, miniters=0, leave=False
    )
    ended = threading.Event()

    # Only this thread draws, so the clock runs while R does.
    def tick() -> None:
        while not ended.wait(_SECONDS_A_TICK):
            bar.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    token = _bar.set(bar)
    ticker.start()
    try:
        yield
    finally:
        _bar.reset(token)
        ended.set()
        ticker.join()
        bar.close()


def _is_watched() -> bool:
    """Tell a terminal or notebook from a log, and the user's own fit from a worker's."""
    is_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    return (
        (is_terminal or "ipykernel" in sys.modules)
        and threading.current_thread() is threading.main_thread()
        and multiprocessing.parent_process() is None
    )


def stage(title: str, parts: int) -> Callable[[int, float], None]:
    """Start the bar anew. Return a function that takes a part's position and its share done."""
    # A stage within another's part leaves the bar to the outer one.
    bar = None if _listener.get() else _bar.get()
    shares = [0.0] * parts
    if bar is not None:
        bar.desc = title
        bar.total = parts
        bar.n = 0
        bar.bar_format = _UNMEASURED

    def reach(position: int, share: float) -> None:
        shares[position] = share
        if bar is not None:
            bar.n = sum(shares)
            bar.bar_format = _MEASURED

    return reach


@contextlib.contextmanager
def listening(listener: Callable[[float], object] | None) -> Iterator[None]:
    """Send what the block passes to `report` to this function."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(share: float) -> None:
    """Tell how much is done of the part that is under way."""
    if listener := _listener.get():
        listener(share)
