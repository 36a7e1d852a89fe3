"""Installing with plain pip, outside the checkout, and the choices that the set-up makes."""

import os
import re
import shutil
import subprocess
import sys
import venv
from importlib.metadata import distribution

import pytest
import yaml
from packaging.requirements import Requirement

from hstd_r.bridge.discovery import OPTIONAL
from tests.support import ROOT


def run(*command, cwd, env=None):
    # With no bytecode kept, each run would compile pandas and SciPy anew.
    unwanted = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
    clean = {name: value for name, value in os.environ.items() if name not in unwanted}
    return subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=env or clean,
        capture_output=True,
        text=True,
        check=False,
    )


def succeed(*command, cwd):
    done = run(*command, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def new_environment(folder, *copied):
    """Make a venv that has pip and these packages, with their needs, as the tests' own has them.

    Copying is much quicker than installing, and pip still fetches whatever else is needed.
    """
    venv.create(folder, symlinks=True)
    [site], wanted, seen = folder.glob("lib/*/site-packages"), ["pip", *copied], set()
    for package in map(distribution, wanted):
        needs = map(Requirement, package.requires or ())
        wanted += [n.name for n in needs if not n.marker or n.marker.evaluate({"extra": ""})]
        for name in {file.parts[0] for file in package.files} - seen - {"..", "__pycache__"}:
            seen.add(name)
            source = package.locate_file(name)
            (shutil.copytree if source.is_dir() else shutil.copy)(source, site / name)
    return folder / "bin/python"


def test_the_demo_runs_from_a_wheel_and_an_sdist_or_git_url_installs_the_same(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "site", "dist")
    )
    succeed("git", "init", "-q", cwd=source)
    succeed("git", "add", ".", cwd=source)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    succeed("git", *author, "-c", "commit.gpgsign=false", "commit", "-qm", "Snapshot", cwd=source)
    succeed(sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, cwd=source)
    python = new_environment(tmp_path / "venv", "scikit-learn", "pandas", "matplotlib")
    pip, command = (python, "-m", "pip"), tmp_path / "venv/bin/hstd-r"

    def install(package):
        succeed(*pip, "install", "-q", "--no-compile", package, cwd=tmp_path)
        files = (command, *tmp_path.glob("venv/lib/*/site-packages/hstd_r/**/*.*"))
        return {path: path.read_bytes() for path in files}

    from_wheel = install(*tmp_path.glob("*.whl"))
    demo = succeed(command, "demo", cwd=tmp_path)
    assert "130 of 130 printed coefficients match" in demo
    assert ("on 2 worker processes" in demo) == (sys.platform == "linux")
    [installed] = tmp_path.glob("venv/lib/*/site-packages/hstd_r")
    for name in succeed("git", "ls-files", "hstd_r", "r_scripts", cwd=source).splitlines():
        assert from_wheel[installed / name.removeprefix("hstd_r/")] == (source / name).read_bytes()
    for package in (*tmp_path.glob("*.tar.gz"), f"git+{source.as_uri()}"):
        succeed(*pip, "uninstall", "-qy", "hstd-r", cwd=tmp_path)
        assert not command.exists()
        assert install(package) == from_wheel


def test_an_older_rpy2_is_kept_and_a_mixture_gets_a_repair_that_works(tmp_path, monkeypatch):
    # Files are compared, since this rpy2 need not load the newest R. ABI mode compiles nothing.
    def rpy2_files():
        return {p: p.read_bytes() for p in tmp_path.glob("venv/lib/*/site-packages/rpy2/**/*.py")}

    monkeypatch.setenv("RPY2_CFFI_MODE", "ABI")
    monkeypatch.setenv("PIP_CACHE_DIR", str(tmp_path / "cache"))
    python = new_environment(tmp_path / "venv")
    install = (python, "-m", "pip", "install", "-q", "--no-compile")
    doctor = (python, "-c", "from hstd_r.cli import doctor; raise SystemExit(doctor.run(None))")
    requires = "from importlib.metadata import requires; print(*requires('hstd-r'), sep='\\n')"

    succeed(*install, "rpy2==3.5.17", cwd=tmp_path)
    whole = rpy2_files()
    # The other dependencies are slow to install, and have no bearing on rpy2.
    succeed(*install, "--no-deps", ROOT, cwd=tmp_path)
    ours = re.findall(r"(?m)^rpy2.*", succeed(python, "-c", requires, cwd=tmp_path))
    succeed(*install, "--upgrade", *ours, cwd=tmp_path)
    assert rpy2_files() == whole

    succeed(*install, "rpy2-rinterface<3.6.6", cwd=tmp_path)
    assert rpy2_files() != whole
    ill = run(*doctor, cwd=tmp_path)
    assert ill.returncode == 1
    assert "rpy2 3.5.17 is mixed with rpy2-rinterface 3.6." in ill.stdout
    succeed("sh", "-c", re.search("Run `(.*?)`", ill.stdout)[1], cwd=tmp_path)
    assert rpy2_files() == whole


def set_up(folder, tools, failing=(), **env):
    """Run the set-up on a machine without R, whose installers only say how they were called."""
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    shutil.copy(ROOT / "environment.yml", folder)
    path = folder / "bin"
    path.mkdir()
    for name in ("dirname", "env", "grep", "id", "mkdir", "rm", "sed"):
        (path / name).symlink_to(shutil.which(name))
    for name in (*tools, "sudo"):
        ending = "mkdir .conda; exit 1" if name in failing else ""
        (path / name).write_text(f'#!/bin/sh\necho {name} "$@" >&2\n{ending}\n')
        (path / name).chmod(0o755)
    return run(shutil.which("bash"), "scripts/setup.sh", cwd=folder, env={"PATH": str(path), **env})


@pytest.mark.parametrize(
    ("tools", "expected"),
    [
        ([], "no R with glmnet was found"),
        (["apt-get"], "installing with apt: r-base-core r-cran-glmnet"),
        (["apt-get", "conda"], "\nconda create"),
        (["apt-get", "micromamba"], "\nmicromamba create"),
        (["conda", "mamba"], "\nmamba create"),
    ],
)
def test_without_r_the_set_up_tries_conda_then_apt_then_explains(tools, expected, tmp_path):
    done = set_up(tmp_path, tools)
    assert done.returncode == 1
    assert expected in done.stderr
    assert ("apt-get install" in done.stderr) == (tools == ["apt-get"])


def test_conda_is_asked_for_the_packages_of_environment_yml_from_conda_forge_alone(tmp_path):
    asked = re.search(r"(?m)^conda create.*", set_up(tmp_path, ["conda"]).stderr)[0]
    wanted = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert asked.endswith(f" --override-channels --channel conda-forge {' '.join(wanted)}")


def test_when_conda_fails_its_remains_are_removed_and_apt_takes_over(tmp_path):
    said = set_up(tmp_path, ["apt-get", "conda"], failing=["conda"]).stderr
    assert said.index("conda create") < said.index("apt-get install")
    assert not (tmp_path / ".conda").exists()


def test_the_set_up_installs_the_optional_r_packages(tmp_path):
    installed = set_up(tmp_path, ["apt-get"]).stderr.split()
    assert {f"r-cran-{name.lower()}" for name in OPTIONAL} <= set(installed)
    from_cran = re.search(r"r_to_test=\((.*?)\)", (ROOT / "scripts/setup.sh").read_text())[1]
    assert set(OPTIONAL) <= set(from_cran.split())


@pytest.mark.parametrize("cause", ["holds no R", "lacks glmnet"])
def test_the_set_up_names_r_home_and_installs_nothing_that_it_would_hide(cause, tmp_path):
    home = tmp_path / "own R"
    (home / "bin").mkdir(parents=True)
    if cause == "lacks glmnet":
        (home / "bin/Rscript").symlink_to(shutil.which("false"))
    done = set_up(tmp_path, ["apt-get", "conda"], R_HOME=str(home))
    assert done.returncode == 1
    [message] = done.stderr.splitlines()
    assert f"{home}, which {cause}" in message
    assert "unset R_HOME" in message
