"""Running the parts of a fit side by side, by joblib's conventions.

Where it is safe the workers are forks, which have R and the data at once.
"""

import contextlib
import ctypes
import gc
import multiprocessing
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from hstd_r.bridge.calls import call, is_hosted, versions
from hstd_r.design.memory import fits_in_memory
from hstd_r.messages import Cautions, collecting, warn
from hstd_r.selectors import progress

Part = TypeVar("Part")
Result = TypeVar("Result")

# The work that repays a fork, and a new process that has to import Python's packages and start R.
_SECONDS_FOR_FORKS, _SECONDS_FOR_NEW_PROCESSES = 0.3, 15.0

_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def streaming_parallel(n_jobs: int | None, return_as: str, **options: Any) -> Parallel:
    """Return a ``Parallel`` that yields its results, or lists them where the backend cannot."""
    # The "multiprocessing" backend refuses to return a generator.
    if not get_active_backend()[0].supports_return_generator:
        return_as = "list"
    return Parallel(n_jobs, return_as=return_as, **options)


def blas_threads(count: int) -> Any:
    """Return a context in which the BLAS of NumPy and that of R use this many threads."""
    return _libraries().limit(limits=count, user_api="blas")


@cache
def _libraries() -> ThreadpoolController:
    # Finding them takes as long as a small fit. R is started first, so that its BLAS is found.
    versions()
    return ThreadpoolController()


def run_parts(
    title: str,
    work: Callable[[Part], Result],
    parts: Sequence[Part],
    n_jobs: int | None,
    seconds: float = 0.0,
    memory: float = 0.0,
    *,
    uses_blas: bool = True,
    together: Callable[[Sequence[Part]], list[Result]] | None = None,
) -> list[Result]:
    """Return each part's result, with the warnings and the error that a plain loop would give.

    Parameters
    ----------
    title
        For the progress bar.
    seconds, memory
        The least time that a part is likely to take, and its bytes. The parts run here until
        those that are left would repay workers, by this time or else by their own.
    uses_blas
        Whether the workers' BLAS needs a limit on its threads. Lifting one keeps idle threads
        spinning for a while.
    together
        Gives what `work` gives for several parts, in one go. It takes over after the first part
        if the rest are too quick for workers.
    """
    results: list[Result] = []
    reach = progress.stage(title, len(parts))

    def keep(result: Result, cautions: Cautions) -> None:
        reach(len(results), 1.0)
        results.append(result)
        for message, category in cautions.items():
            warn(message, category)

    while left := parts[(done := len(results)) :]:
        after = partial(_after, reach, done)
        shared = _shared_out(work, left, n_jobs, seconds, memory, uses_blas, after)
        if shared is None and together and done and seconds * len(left) < _SECONDS_FOR_FORKS:
            results += together(left)
        elif shared is None:
            start = time.perf_counter()
            with progress.listening(partial(reach, done)), collecting(quiet=True) as cautions:
                result = work(left[0])
            keep(result, cautions)
            seconds = time.perf_counter() - start
        else:
            with contextlib.closing(shared):
                for found in shared:
                    keep(*found)
    return results


def _after(reach: Callable[[int, float], None], done: int, position: int, share: float) -> None:
    reach(done + position, share)


def _shared_out(
    work: Callable[[Any], Any],
    parts: Sequence[Any],
    n_jobs: int | None,
    seconds: float,
    memory: float,
    uses_blas: bool,
    reach: Callable[[int, float], None],
) -> Any:
    """Return a generator of the workers' results, or None if workers would gain nothing."""
    backend = get_active_backend()[0]
    # Threads would queue for the one R. They are also what joblib offers inside its own workers.
    if getattr(backend, "uses_threads", False):
        return None
    workers = min(effective_n_jobs(n_jobs), len(parts))
    # A backend that the user chose is one object; the default is made anew each time.
    if workers > 1 and backend is get_active_backend()[0]:
        jobs = (delayed(_quietly)(work, part) for part in parts)
        return (found for found in streaming_parallel(n_jobs, "generator", batch_size=1)(jobs))
    while workers > 1 and not fits_in_memory(workers * memory):
        workers -= 1
    least = _SECONDS_FOR_FORKS if can_fork() else _SECONDS_FOR_NEW_PROCESSES
    if workers < 2 or seconds * len(parts) < least:
        return None
    task = partial(_quietly, work)
    threads = max(1, cpu_count() // workers)
    if can_fork():
        return _forked(task, parts, workers, threads if uses_blas else None, reach)
    return _spawned(task, parts, workers, threads)


def _forked(
    work: Callable[[Any], Any], parts: Sequence[Any], workers: int, threads: int | None, reach: Any
) -> Iterator[Any]:
    # The workers inherit the limit.
    with blas_threads(threads) if threads else contextlib.nullcontext():
        yield from forked(work, parts, workers, reach)


def _spawned(
    work: Callable[[Any], Any], parts: Sequence[Any], workers: int, threads: int
) -> Iterator[Any]:
    # joblib itself would keep these workers for five minutes.
    executor = ProcessPoolExecutor(workers, initializer=blas_threads, initargs=(threads,))
    try:
        for future in [executor.submit(work, part) for part in parts]:
            yield future.result()
    finally:
        executor.shutdown(kill_workers=True)


def _quietly(work: Callable[[Any], Any], part: Any) -> tuple[Any, Cautions]:
    with collecting(quiet=True) as cautions:
        return work(part), cautions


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
    taken = context.Value("q", 0)
    processes = []
    pipes = list[Any]()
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
    held = []
    # Another thread may still take the signal, and a fork's hooks would swallow what it raises.
    if callable(handler := signal.getsignal(signal.SIGINT)):
        signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        with warnings.catch_warnings():
            # Other threads, such as a notebook's, hold nothing that a worker uses.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        if callable(handler):
            signal.signal(signal.SIGINT, handler)
        if held:
            signal.raise_signal(signal.SIGINT)


def _receive(pipes: list, arrived: dict[int, Any], reach: Callable[[int, float], object]) -> None:
    # A Ctrl-C that another thread takes does not end the wait.
    for pipe in wait(pipes, timeout=0.2):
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
