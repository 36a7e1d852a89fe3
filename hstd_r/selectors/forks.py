"""Workers that are copies of this process: R and the data are there at once."""

import contextlib
import ctypes
import gc
import multiprocessing
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any

from hstd_r.bridge.calls import call, is_hosted
from hstd_r.selectors import progress

_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def can_fork() -> bool:
    """Tell whether a fork is safe. It is not under macOS's system libraries."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    return sys.platform == "linux" and on_main_thread and not is_hosted()


def forked(
    work: Callable[[Any], Any],
    parts: Sequence[Any],
    workers: int,
    reach: Callable[[int, float], object],
) -> Iterator[Any]:
    """Yield the parts' results in order. Closing the generator ends the workers."""
    context = multiprocessing.get_context("fork")
    taken, processes, pipes = context.Value("q", 0), [], list[Any]()
    # Else each worker would copy the pages of R's garbage, only to sweep them.
    call("gc", full=False)
    try:
        for _ in range(workers):
            ours, theirs = context.Pipe(duplex=False)
            pipes.append(ours)
            processes.append(context.Process(target=_serve, args=(work, parts, taken, theirs)))
            with theirs, _starting():
                processes[-1].start()
        arrived: dict[int, Any] = {}
        for position in range(len(parts)):
            while position not in arrived:
                _receive(pipes, arrived, reach)
            if isinstance(result := arrived.pop(position), BaseException):
                raise result
            yield result
    finally:
        started = [process for process in processes if process.pid is not None]
        for process in started:
            process.kill()
        for process in started:
            process.join()
        for pipe in pipes:
            pipe.close()


@contextlib.contextmanager
def _starting() -> Iterator[None]:
    """Hold Ctrl-C back until the worker is known. It stays blocked there: the parent acts on it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        with warnings.catch_warnings():
            # Other threads, such as a notebook's, hold nothing that a worker uses.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _receive(pipes: list, arrived: dict[int, Any], reach: Callable[[int, float], object]) -> None:
    for pipe in wait(pipes):
        assert isinstance(pipe, Connection)
        try:
            position, share, result = pipe.recv()
        except (EOFError, OSError):
            raise RuntimeError(
                "A worker ended before its fold was fitted, most likely for lack of memory. "
                "Lower n_jobs."
            ) from None
        reach(position, share)
        if result is not None:
            arrived[position] = result


def _serve(work: Callable[[Any], Any], parts: Sequence[Any], taken: Any, pipe: Any) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    _spare_pages()

    def send(position: int, share: float, result: Any = None) -> None:
        pipe.send((position, share, result))

    while True:
        with taken.get_lock():
            position = taken.value
            taken.value += 1
        if position >= len(parts):
            break
        try:
            with progress.listening(partial(send, position)):
                result = work(parts[position])
        except Exception as error:
            result = error
        send(position, 1.0, result)
        # Now that the part's matrices are dead, the cheapest collection frees them for the next.
        call("gc", full=False)
    # A pipe that closes then always means a worker that died.
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()


def _spare_pages() -> None:
    """Touch few pages of memory: each is a fault, and each of the parent's a copy as well."""
    gc.freeze()
    # glibc would give a large block back to the system, and fault the next one in anew.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, -1)
