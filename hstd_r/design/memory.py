"""Refusing work that cannot fit in memory, and cutting work into blocks that do."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hstd_r.messages import Message

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_BLOCK_CELLS = 2**18
_ASSUMED_BYTES = 16 * 2**30


@functools.cache
def total_memory() -> int:
    """Return the bytes of memory of this machine, or of the container that the process is in."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_BYTES)


def fits_in_memory(needed: float) -> bool:
    """Tell whether this many bytes leave room for the rest of the machine's work."""
    return needed <= 0.8 * total_memory()


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Raise at once, with the size, if the work would swap or crash."""
    if not fits_in_memory(needed):
        raise ValueError(
            Message(
                "{} needs about {} GB of memory, and this machine has {} GB. {}",
                work,
                f"{needed / 1000000000.0:,.1f}",
                f"{total_memory() / 1000000000.0:,.1f}",
                remedy,
            )
        )


def blocks(count: int, width: int, cells: int) -> Iterator[slice]:
    """Cut ``count`` items of ``width`` cells each into slices of about ``cells`` cells."""
    size = max(1, cells // max(1, width))
    return (slice(start, start + size) for start in range(0, count, size))


def by_column(values: Any, summary: Callable[[np.ndarray], Any]) -> Any:
    """Return a summary that has the columns last. Of `EncodedRows`, few are built at a time."""
    if isinstance(values, np.ndarray):
        return summary(values)
    parts = blocks(values.shape[1], len(values), _BLOCK_CELLS)
    return np.concatenate([summary(values[:, block]) for block in parts], axis=-1)
