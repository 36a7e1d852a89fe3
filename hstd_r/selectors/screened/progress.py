"""A progress bar for long fits that someone is watching."""

import sys
import threading

from tqdm import tqdm

_QUIET_SECONDS = 3.0


class Progress(tqdm):
    """Shown on standard error after a few seconds, in a terminal or notebook but never in a log."""

    # tqdm's monitor thread would outlive the fit and make a later fork unsafe.
    monitor_interval = 0

    def __init__(self, paths: int) -> None:
        is_terminal = getattr(sys.stderr, "isatty", lambda: False)()
        super().__init__(
            total=paths,
            desc="Screened lasso",
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
            disable=not (is_terminal or "ipykernel" in sys.modules),
            delay=_QUIET_SECONDS,
            miniters=0,
            smoothing=0,
            leave=False,
        )

    def reach(self, paths: float) -> None:
        """Move to this many paths done."""
        self.update(paths - self.n)


# tqdm's own lock is a semaphore between processes, which killed workers would leak.
Progress.set_lock(threading.RLock())
