"""Installing with plain pip, outside the checkout, and the choices that the set-up makes."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT


def run(*command, cwd, env=None):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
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


def test_the_demo_runs_from_a_wheel_an_sdist_and_a_git_url(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "site", "dist")
    )
    succeed("git", "init", "-q", cwd=source)
    succeed("git", "add", ".", cwd=source)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    succeed("git", *author, "-c", "commit.gpgsign=false", "commit", "-qm", "Snapshot", cwd=source)
    succeed(sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, cwd=source)
    succeed(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    pip, command = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/hstd-r"

    # The dependencies that the wheel brings stay, so only the first round is slow.
    for package in (*tmp_path.glob("*.whl"), *tmp_path.glob("*.tar.gz"), f"git+{source.as_uri()}"):
        succeed(pip, "install", "-q", "--no-compile", package, cwd=tmp_path)
        assert "130 of 130 printed coefficients match" in succeed(command, "demo", cwd=tmp_path)
        succeed(
            command, "replicate", "--tables", "12", "--jobs", "1", "--out", "audit", cwd=tmp_path
        )
        succeed(pip, "uninstall", "-qy", "hstd-r", cwd=tmp_path)
        assert not command.exists()


@pytest.mark.parametrize(
    ("tools", "expected"),
    [
        ([], "no R with glmnet was found"),
        (["apt-get"], "installing with apt: r-base-core r-cran-glmnet"),
        (["apt-get", "conda"], "conda env create --prefix"),
        (["conda", "mamba"], "mamba env create --prefix"),
    ],
)
def test_without_r_the_set_up_tries_conda_then_apt_then_explains(tools, expected, tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    path = tmp_path / "bin"
    path.mkdir()
    for name in ("dirname", "env", "grep", "id"):
        (path / name).symlink_to(shutil.which(name))
    for name in (*tools, "sudo"):
        (path / name).write_text(f'#!/bin/sh\necho {name} "$@" >&2\n')
        (path / name).chmod(0o755)
    done = run(shutil.which("bash"), "scripts/setup.sh", cwd=tmp_path, env={"PATH": str(path)})
    assert done.returncode == 1
    assert expected in done.stderr
    assert ("apt-get install" in done.stderr) == (tools == ["apt-get"])
