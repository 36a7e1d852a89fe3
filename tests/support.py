"""What several test files need: plain R in a child process, R's data sets, and made-up data."""

import atexit
import functools
import os
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

from hstd_r.bridge.calls import versions
from hstd_r.bridge.discovery import find_r_home

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "tests" / "reference"


@functools.cache
def _plain_r():
    command = [find_r_home() / "bin" / "Rscript", "--no-init-file", ROOT / "tests/run_in_forks.R"]
    r = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")
    atexit.register(r.communicate)
    return r


def rscript(script, *args, cwd=None):
    """Run an R script in a process of the R that the product uses, and return what it printed."""
    with tempfile.TemporaryDirectory() as folder:
        job = [Path(cwd or ".").absolute(), script, *args]
        Path(folder, "job").write_text("".join(f"{line}\n" for line in job), encoding="utf-8")
        print(folder, file=_plain_r().stdin, flush=True)
        ending = _plain_r().stdout.readline()
        printed = Path(folder, "out").read_text(encoding="utf-8")
    assert ending == "done\n", printed + ending
    return printed


def run_python(code, *, env=None, cwd=None):
    """Run code in a new Python. A None in ``env`` removes the variable."""
    variables = {k: v for k, v in (os.environ | (env or {})).items() if v is not None}
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.run(
        command, capture_output=True, text=True, env=variables, cwd=cwd, timeout=300, check=False
    )


def read_exactly(path, **options):
    """Read a CSV file with floats as Python parses them: pandas' own parser can be an ulp off."""
    frame = pd.read_csv(path, **options)
    text = pd.read_csv(path, **options | {"dtype": object})
    for name in frame.select_dtypes(float):
        frame[name] = [float(cell) for cell in text[name]]
    return frame


@functools.cache
def _r_data(package, name):
    with tempfile.TemporaryDirectory() as folder:
        rscript(REFERENCE / "write_data.R", package, name, folder)
        frame = read_exactly(Path(folder, "data.csv"), keep_default_na=False)
        levels = pd.read_csv(Path(folder, "levels.csv"), dtype=str, keep_default_na=False)
    for column, rows in levels.groupby("column"):
        frame[column] = pd.Categorical(frame[column].astype(str), categories=rows["level"].tolist())
    return frame


def r_data(package, name):
    """Load the complete rows of a data set from an R package, with factors as categories."""
    return _r_data(package, name).copy()


def example(rows=120, seed=0, columns=4):
    """Make columns a, b, c, ... away from zero, and a y with a main effect, a pair and a square."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(3, 2, (rows, columns)), columns=list("abcdefghijkl"[:columns]))
    y = X["a"] + (X["a"] - 3) * (X["b"] - 3) + 0.5 * (X["c"] - 3) ** 2 + rng.normal(size=rows)
    return X, y.rename("y")


def response_for(family, y, seed=0):
    """Turn a numeric response into one of the family's kind."""
    rng = np.random.default_rng(seed)
    eta = ((y - y.mean()) / y.std()).to_numpy()
    if family == "poisson":
        return rng.poisson(np.exp(1 + eta / 2))
    if family == "cox":
        return np.column_stack([rng.exponential(np.exp(-eta)), rng.random(len(y)) < 0.8])
    if family == "binomial":
        return np.where(eta + rng.logistic(size=len(y)) / 2 > 0, "yes", "no")
    if family == "multinomial":
        return np.array(["low", "mid", "high"])[pd.qcut(eta + rng.normal(size=len(y)), 3, False)]
    return y


def parents_of(term):
    """Name the main effects that a term needs; for plain column names."""
    return term.removesuffix("^2").split(":")


def keeps_heredity(coef):
    """Tell whether every parent of a term is there, with a coefficient that is not 0."""
    return all(
        np.any(coef.loc[p] != 0) if p in coef.index else False
        for term in coef.index
        for p in parents_of(term)
    )


def evaluate(coef, intercept, X):
    """Compute a polynomial in X from the names of its terms alone."""

    def column(name):
        if name in X:
            return X[name].to_numpy(dtype=float)
        variable, level = name.removesuffix("]").split("[")
        return (X[variable].astype(str) == level).to_numpy(dtype=float)

    total = np.full(len(X), intercept)
    for term, value in coef.items():
        product = np.prod([column(parent) for parent in parents_of(term)], axis=0)
        total += value * product ** (2 if term.endswith("^2") else 1)
    return total


def has_efron():
    """Tell whether the installed glmnet takes a rule for ties."""
    return int(versions()["glmnet"].split(".")[0]) >= 5
