"""Running one side of a comparison in a process of its own.

A child's peak memory starts from its parent's, so this process holds no data.
"""

import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from hstd_r.bridge.discovery import find_r_home

Command = tuple[object, ...]

ROOT = Path(__file__).resolve().parent.parent
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024
_QUICK_SECONDS, _SECONDS_PER_TURN = 4.0, 2.0


@dataclass(frozen=True)
class Measure:
    """The wall time of the work itself, the peak memory of its process, and what it found."""

    seconds: float
    gigabytes: float
    answer: float | None = None

    def __str__(self) -> str:
        time = f"{self.seconds * 1e3:.3g} ms" if self.seconds < 0.9995 else f"{self.seconds:.1f} s"
        return f"{time}, {self.gigabytes:.2f} GB"


def run(*command: object) -> tuple[str, float]:
    """Return what a command printed, and its peak memory in gigabytes."""
    words = [str(word) for word in command]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, cwd=ROOT) as child:
        assert child.stdout is not None
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, words)
    return printed, usage.ru_maxrss * _BYTES_PER_UNIT / 1e9


def rscript() -> Command:
    """Return the command that runs a script in the R that hstd_r uses."""
    return find_r_home() / "bin" / "Rscript", "--no-init-file"


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="hstd-r-benchmarks-")


@functools.cache
def simulated(rows: int, columns: int, family: str = "gaussian") -> Path:
    """Return a folder with a simulated data set that Python and R both read."""
    folder = Path(tempfile.mkdtemp(dir=_scratch().name))
    run(sys.executable, "-m", "benchmarks.data", folder, rows, columns, family)
    return folder


def in_python(side: str, folder: Path) -> Command:
    """Return the command for a function of ``sides.py``."""
    return sys.executable, "-m", "benchmarks.sides", side, folder


def in_r(side: str, folder: Path) -> Command:
    """Return the command for a function of ``plain.R``."""
    return *rscript(), ROOT / "benchmarks/plain.R", side, folder


def compare(*sides: Command, turns: int = 1) -> list[Measure]:
    """Measure each side once; then, as a machine's speed drifts, time the quick ones in turns."""
    once = [_once(side) for side in sides]
    times: list[list[float]] = [[] for _ in sides]
    for _ in range(turns):
        for side, first, timed in zip(sides, once, times, strict=True):
            if first.seconds < _QUICK_SECONDS:
                timed += json.loads(run(*side, _SECONDS_PER_TURN)[0])["seconds"]
    return [
        replace(first, seconds=statistics.median([first.seconds, *timed]))
        for first, timed in zip(once, times, strict=True)
    ]


def idle_gigabytes(side: Command) -> float:
    """Return the peak memory of a side that loads its libraries and data but does no work."""
    return run(*side)[1]


@functools.cache
def _once(side: Command) -> Measure:
    # Repeats leave garbage behind, so memory is taken from a process that does the work once.
    printed, gigabytes = run(*side, 0)
    result = json.loads(printed)
    return Measure(result["seconds"][0], gigabytes, result["answer"])
