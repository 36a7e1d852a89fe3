"""How a Python side times its work and reports to `measure`."""

import json
import time
from collections.abc import Callable

Work = Callable[[], float | None]


def repeat(work: Work, seconds: str | None = None) -> None:
    """Repeat the work until it has taken that long, and print each time and the answer."""
    if seconds is None:
        return
    times: list[float] = []
    while not times or sum(times) < float(seconds):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    print(json.dumps({"seconds": times, "answer": answer}))
