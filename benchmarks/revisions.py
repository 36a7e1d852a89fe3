"""Running today's benchmarks on the package of an earlier commit, or of the working tree."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import hstd_r
from benchmarks.measure import ROOT
from hstd_r.bridge.discovery import scripts_folder

_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


@contextmanager
def unpacked(revision: str) -> Iterator[Path]:
    """Yield a temporary folder that holds a commit's hstd_r and r_scripts."""
    command = ["git", "archive", revision, "hstd_r", "r_scripts"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=False)
    if archive.returncode:
        sys.exit(f"Cannot unpack {revision}.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def start(tree: Path, module: str, call: str) -> subprocess.Popen[bytes]:
    """Make a call of a benchmark's module in a child with one thread and the package in `tree`."""
    code = (
        "import benchmarks.revisions; benchmarks.revisions.check_imports(); "
        f"import benchmarks.{module}; benchmarks.{module}.{call}"
    )
    path = os.pathsep.join([str(tree), str(ROOT)])
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=tree,
        env=os.environ | dict.fromkeys(_THREADS, "1") | {"PYTHONPATH": path},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )


def check_imports() -> None:
    """Stop a child whose package or R scripts are not those of its folder."""
    for folder in Path(hstd_r.__file__).parent, scripts_folder():
        if not folder.parent.samefile("."):
            sys.exit(f"The child in {Path.cwd()} uses {folder}.")
