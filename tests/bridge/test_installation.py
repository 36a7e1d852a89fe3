"""What is said of R's packages, of R_HOME and of the way rpy2 is installed."""

import re
import shutil
import subprocess
import sys

import pytest

from hstd_r.bridge import discovery, rpy2_install
from hstd_r.bridge.discovery import OPTIONAL
from tests.support import run_python

OLD, META, PART = "rpy2-3.5.17", "rpy2-3.6.6", "rpy2_rinterface-3.6.5"


@pytest.mark.parametrize(
    ("folders", "mixed", "wanted"),
    [
        ([[OLD]], False, '"rpy2>=3.5.17,<3.6"'),
        ([[META, PART]], False, 'rpy2 "rpy2-rinterface<3.6.6"'),
        ([["rpy2-3.10.0", PART]], False, 'rpy2 "rpy2-rinterface<3.6.6"'),
        ([[OLD, PART]], True, '"rpy2>=3.5.17,<3.6"'),
        ([[OLD, "rpy2_robjects-3.6.6"]], True, '"rpy2>=3.5.17,<3.6"'),
        ([[META, PART], ["rpy2-3.5.8"]], True, '"rpy2>=3.5.17,<3.6"'),
        ([[OLD], [META, PART]], False, '"rpy2>=3.5.17,<3.6"'),
    ],
)
def test_a_mixture_is_found_along_the_path(folders, mixed, wanted, tmp_path, monkeypatch):
    for position, distributions in enumerate(folders):
        for distribution in distributions:
            info = tmp_path / str(position) / f"{distribution}.dist-info"
            info.mkdir(parents=True)
            (info / "METADATA").write_text(
                "Name: {}\nVersion: {}\n".format(*distribution.split("-"))
            )
    home = discovery.find_r_home()
    monkeypatch.setattr(sys, "path", sorted(map(str, tmp_path.iterdir())))
    assert bool(rpy2_install.mixture()) == mixed
    message = str(discovery.rpy2_failure(home, ImportError()))
    assert ("is mixed with" in message) == mixed
    assert f"--no-cache-dir {wanted}`" in message


def test_the_doctor_names_the_optional_packages_and_passes_without_one(tmp_path):
    # A statmod that cannot be loaded hides the real one.
    (tmp_path / "statmod").mkdir()
    (tmp_path / "statmod/DESCRIPTION").write_text("Package: statmod\nVersion: 0.0\n")
    doctor = "import sys; from hstd_r.cli.main import main; sys.exit(main(['doctor']))"
    done = run_python(doctor, env={"R_LIBS": str(tmp_path)})
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "All is well.")
    assert str(discovery.find_r_home()) in done.stdout
    assert re.search(r"(?m)^statmod +missing .*Tweedie.*install r-cran-statmod`", done.stdout)
    for name in ("survival", "MASS"):
        code = f'cat(packageDescription("{name}")$Version)'
        version = subprocess.check_output([shutil.which("Rscript"), "-e", code], text=True)
        assert f"{name:<10}{version} (optional, for {OPTIONAL[name]})" in done.stdout


def test_a_missing_package_is_told_with_its_use_and_with_r_home(monkeypatch):
    monkeypatch.delenv("R_HOME", raising=False)
    message = str(discovery.missing_package("statmod", "absent"))
    assert "needed for the Tweedie family" in message
    assert "R_HOME" not in message
    monkeypatch.setenv("R_HOME", "/opt/R")
    assert "R_HOME selects the R in /opt/R" in str(discovery.missing_package("glmnet", "absent"))
