"""joblib, with results handed over early on the backends that can."""

from typing import Any

from joblib import Parallel
from joblib.parallel import get_active_backend


def streaming_parallel(n_jobs: int | None, return_as: str, **options: Any) -> Parallel:
    """Return a ``Parallel`` that yields its results, or lists them where the backend cannot."""
    # The "multiprocessing" backend refuses to return a generator.
    if not get_active_backend()[0].supports_return_generator:
        return_as = "list"
    return Parallel(n_jobs, return_as=return_as, **options)
