"""Finding R, its packages and rpy2, and saying how to fix a set-up, all without loading R."""

import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from hstd_r.bridge import rpy2_install
from hstd_r.bridge.errors import RSetupError

# Tests keep the set-up and the conda files in step with this.
OPTIONAL = {
    "survival": "Cox refit and stepwise",
    "statmod": "the Tweedie family",
    "MASS": "the negative binomial family",
}

OLDEST_R = (4, 2)

_INSTALL_R = (
    "Install R with glmnet: `conda install -c conda-forge r-base r-glmnet`, or on Debian and "
    "Ubuntu `sudo apt-get install r-base-core r-cran-glmnet`."
)


def how_to_install(name: str) -> str:
    """Give the command for conda, for Debian and for any R."""
    return (
        f"Install it with `conda install -c conda-forge r-{name.lower()}`, `sudo apt-get install "
        f"r-cran-{name.lower()}` or `Rscript -e 'install.packages(\"{name}\")'`."
    )


def scripts_folder() -> Path:
    """Return the folder of our R scripts: inside an installed package, or beside a checkout's."""
    package = Path(__file__).resolve().parent.parent
    shipped = package / "r_scripts"
    return shipped if shipped.is_dir() else package.parent / "r_scripts"


def find_r_home() -> Path:
    """Return the R to use: the one in R_HOME, else the conda environment's, else PATH's."""
    if chosen := os.environ.get("R_HOME"):
        if not _is_r_home(Path(chosen)):
            raise RSetupError(
                f"R_HOME is {chosen!r}, which holds no R. Run `unset R_HOME`, or set it to what "
                "`R RHOME` prints."
            )
        return _checked(Path(chosen))
    for prefix in (sys.prefix, sys.base_prefix, os.environ.get("CONDA_PREFIX")):
        if prefix and Path(prefix, "conda-meta").is_dir() and _is_r_home(Path(prefix, "lib", "R")):
            return _checked(Path(prefix, "lib", "R"))
    program = shutil.which("R")
    if program is None:
        raise RSetupError(f"R was not found on PATH, and R_HOME is not set. {_INSTALL_R}")
    answer = subprocess.run([program, "RHOME"], capture_output=True, text=True, check=False)
    home = Path(answer.stdout.strip().rpartition("\n")[2])
    if not _is_r_home(home):
        raise RSetupError(f"`{program} RHOME` names no working R. {_INSTALL_R}")
    return _checked(home)


def _is_r_home(folder: Path) -> bool:
    return (folder / "library" / "base" / "DESCRIPTION").is_file() and (folder / "bin").is_dir()


def _checked(home: Path) -> Path:
    if _numbers(r_version(home)) < OLDEST_R:
        raise RSetupError(
            f"R {r_version(home)} in {home} is older than 4.2. {_INSTALL_R}{_blame_r_home()}"
        )
    if os.name != "nt" and not any(home.glob("lib*/libR.*")):
        raise RSetupError(
            f"The R in {home} was built without --enable-R-shlib, so Python cannot load it. "
            f"{_INSTALL_R}{_blame_r_home()}"
        )
    return home


def _blame_r_home() -> str:
    """Installing into another R fixes nothing while R_HOME names this one."""
    home = os.environ.get("R_HOME")
    return f" R_HOME selects the R in {home}; to use another, run `unset R_HOME`." if home else ""


def r_version(home: Path) -> str:
    """Read the version of an R from its files."""
    description = (home / "library" / "base" / "DESCRIPTION").read_text(errors="replace")
    found = re.search(r"^Version: *(\S+)", description, re.MULTILINE)
    return found[1] if found else "0"


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", version)[:3])


def installed_version(distribution: str) -> str | None:
    """Return the version of a Python distribution, or None if it is not installed."""
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def rpy2_failure(home: Path, cause: BaseException) -> RSetupError:
    """Explain why rpy2 did not load with this R."""
    if mixture := rpy2_install.mixture():
        return RSetupError(mixture)
    interface = installed_version("rpy2-rinterface") or "0"
    if _numbers(interface) >= (3, 6, 6) and _numbers(r_version(home)) < (4, 5):
        return RSetupError(
            f"rpy2-rinterface {interface} is too new for R {r_version(home)}. "
            'Run `pip install "rpy2-rinterface<3.6.6"`.'
        )
    return RSetupError(
        f"rpy2 could not load the R in {home} ({cause}). It may be damaged, or built for another "
        f"R. {rpy2_install.how_to_reinstall()}"
    )


def missing_package(name: str, cause: str) -> RSetupError:
    """Say how to install an R package."""
    need = f" It is needed for {OPTIONAL[name]}." if name in OPTIONAL else ""
    return RSetupError(
        f"The R package {name} could not be loaded ({cause}).{need} "
        f"{how_to_install(name)}{_blame_r_home()}"
    )
