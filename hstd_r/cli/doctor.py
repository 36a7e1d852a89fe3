"""``hstd-r doctor``: what is in use, whether it works, and how to fix it."""

import argparse
import platform
import subprocess
import sys

import hstd_r
from hstd_r.bridge import discovery, rpy2_install
from hstd_r.bridge.discovery import OPTIONAL, how_to_install
from hstd_r.bridge.errors import RError, RSetupError

HELP = "show which R, R packages and rpy2 are in use, and try a small fit"

_EXPLAINED = 3
_SECONDS = 180


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def run(args: argparse.Namespace) -> int:
    """Print the findings; return 1 if something is wrong."""
    _show("hstd_r", hstd_r.__version__)
    _show("Python", f"{platform.python_version()} ({sys.executable})")
    interface = discovery.installed_version("rpy2-rinterface")
    rpy2 = discovery.installed_version("rpy2") or "not installed"
    _show("rpy2", f"{rpy2} (rpy2-rinterface {interface})" if interface else rpy2)
    # A mixture may pass our own fit, and still break the user's rpy2 code.
    problem = rpy2_install.mixture() or _find_problem()
    print(f"\nProblem: {problem}" if problem else "\nAll is well.")
    return 1 if problem else 0


def _find_problem() -> str | None:
    try:
        home = discovery.find_r_home()
    except RError as error:
        return str(error)
    _show("R", f"{discovery.r_version(home)} ({home})")
    # A broken R can end the process that loads it, so a child takes that risk.
    command = [sys.executable, "-m", __name__]
    try:
        child = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        return (
            f"R did not answer in {_SECONDS} s. See whether `Rscript -e 1` does, and reinstall R."
        )
    print(child.stdout, end="")
    last_words = " ".join(child.stderr.strip().splitlines()[-1:])
    if child.returncode in (0, _EXPLAINED):
        return last_words if child.returncode else None
    crash = RuntimeError(f"the trial ended with status {child.returncode}: {last_words}")
    return str(discovery.rpy2_failure(home, crash))


def _show(name: str, finding: str) -> None:
    print(f"{name:<10}{finding}", flush=True)


def _show_optional_packages() -> None:
    from hstd_r.bridge.calls import call

    for name, use in OPTIONAL.items():
        try:
            call("require_package", name=name)
        except RSetupError:
            _show(name, f"missing (optional, for {use}). {how_to_install(name)}")
        else:
            _show(name, f"{call('getNamespaceVersion', ns=name)[0]} (optional, for {use})")


def _try_a_fit() -> int:
    import numpy as np

    from hstd_r.bridge.calls import versions

    X = np.random.default_rng(0).normal(size=(60, 3))
    try:
        _show("glmnet", versions()["glmnet"] or "not installed")
        _show_optional_packages()
        found = hstd_r.HierarchicalLasso().fit(X, X[:, 0] * X[:, 1]).coef_.index
        if not {"x0", "x1", "x0:x1"} <= set(found):
            raise RError("A small fit missed a plain interaction. Reinstall glmnet.")
    except RError as error:
        print(" ".join(str(error).split()), file=sys.stderr)
        return _EXPLAINED
    _show("fit", "a small lasso found its interaction and both parents")
    return 0


if __name__ == "__main__":
    sys.exit(_try_a_fit())
