"""Run the benchmarks and print them as a Markdown table."""

import argparse
import contextlib
import os
import platform
import sys
from importlib import metadata
from pathlib import Path

from benchmarks.cases import CASES
from benchmarks.measure import ROOT, rscript, run
from benchmarks.rows import Row

_HEADINGS = ("Work", "hstd_r", "Against", "Ratio", "Target", "Result", "Peer")
_RESULTS = {True: "met", False: "**missed**", None: ""}


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _row(row: Row) -> str:
    result = _RESULTS[row.met]
    return _line(row.work, row.ours, row.against, row.ratio, row.target, result, row.peer)


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    r_versions, _ = run(*rscript(), ROOT / "benchmarks/plain.R")
    ours = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scikit-learn"))
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}; "
        f"Python {platform.python_version()}, {ours}, {r_versions.strip()}."
    )


def main() -> int:
    """Return 1 if a target was missed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    names = parser.parse_args().cases or list(CASES)
    if unknown := [name for name in names if name not in CASES]:
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(CASES)}")
    print(_machine(), "", _line(*_HEADINGS), "|---" * len(_HEADINGS) + "|", sep="\n", flush=True)
    missed = False
    for name in names:
        row = CASES[name]()
        print(_row(row), flush=True)
        missed |= row.met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
