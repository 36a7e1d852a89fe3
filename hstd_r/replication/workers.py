"""Running independent pieces of work through joblib, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from joblib import delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from hstd_r.selectors.parallel import streaming_parallel

Task = TypeVar("Task")


def run_all(
    work: Callable[[Task], Any], tasks: Sequence[Task], n_jobs: int | None, finished: int = 0
) -> Iterator[tuple[int, Any]]:
    """Yield each task's position and result as it finishes. The bar shows only on a terminal."""
    with tqdm(total=len(tasks) + finished, initial=finished, unit="batch", disable=None) as bar:
        jobs = (delayed(_on_one_thread)(work, *numbered) for numbered in enumerate(tasks))
        for result in streaming_parallel(n_jobs, "generator_unordered", batch_size=1)(jobs):
            yield result
            bar.update()


def _on_one_thread(work: Callable[[Task], Any], position: int, task: Task) -> tuple[int, Any]:
    # BLAS rounds differently with more threads, and joblib gives its workers fewer of them.
    with threadpool_limits(1, "blas"):
        return position, work(task)


def in_order(work: Callable[[Task], list], tasks: Sequence[Task], n_jobs: int | None) -> list:
    """Return the rows that all tasks give, in the order of the tasks."""
    results = dict(run_all(work, tasks, n_jobs))
    return [row for position in range(len(tasks)) for row in results[position]]
