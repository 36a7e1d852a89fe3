"""The exported script, run by Rscript, finds the model's coefficients."""

import os
import re
import subprocess

import numpy as np
import pandas as pd
import pytest

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier, HierarchicalStepwise, Shim
from hstd_r.bridge.discovery import find_r_home
from tests.support import example, read_exactly, response_for, rscript

ALL_X, ALL_Y = example(rows=160, columns=3)
HOSTILE = ['system("touch pwned")', "=1+1", "年齢\n`a`:\\", "y"]
LEVELS = ["NA", "", " ", "=1", "'=1", 'a;=b,"\\"', "\n", "\\n", "北\x00", "007"]
ALL_X["site"] = np.resize(["north", "south", "west"], 160)
TRAIN, HELD = slice(0, 100), slice(100, 160)
X, Y = ALL_X[TRAIN], ALL_Y[TRAIN]
WEIGHTS = np.resize([1.0, 0.0, 2.5, 1.0, 0.5], 160)
OFFSET = np.sin(np.arange(160)) / 4
SHORT = {"nlambda": 20, "lambda.min.ratio": 0.01}


def run(*arguments):
    """Run Rscript from an unrelated folder, in the C locale."""
    command = [find_r_home() / "bin" / "Rscript", "--no-init-file", *arguments]
    env = os.environ | {"LANG": "C", "LC_ALL": "C"}
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", cwd=find_r_home(), env=env, check=False
    )


def in_the_c_locale(script):
    done = run(script)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def reproduce(model, X, y, folder, rtol=1e-6, runner=rscript, **extras):
    """Fit, export and run. Compare what R printed with the model, apart from R's own verdict."""
    printed = runner(model.fit(X, y, **extras).export_r(X, y, folder / "an export", **extras))
    assert printed.endswith("R and hstd_r agree.\n")
    rows = re.findall(r"^ *(-?\d\S*) +\S+ +\S+  (.*)$", printed, re.MULTILINE)
    in_r = {name: float(value) for value, name in rows}
    summary = model.summary()
    suffixes = [f" ({label})" for label in summary["class"]] if "class" in summary else ""
    for name, coef in zip(summary.index + suffixes, summary["coef"], strict=True):
        assert in_r[name] == pytest.approx(coef, rel=rtol, abs=1e-12)
    return printed


def hostile(X):
    levels = np.resize(np.array(LEVELS, dtype=object), len(X))
    return X.assign(site=pd.Series(levels, dtype=object)).set_axis(HOSTILE, axis=1)


def lasso(family, **options):
    if family.endswith("nomial"):
        return HierarchicalLassoClassifier(**options)
    return HierarchicalLasso(family, **options)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox", "binomial", "multinomial"])
def test_lasso_on_a_validation_set_with_weights_and_an_offset(family, tmp_path):
    y = np.asarray(response_for(family, ALL_Y))
    if family == "cox":
        y[:, 0] = np.ceil(y[:, 0] * 5)
    offset = np.outer(OFFSET, [1, 0, -2]) if family == "multinomial" else OFFSET
    model = lasso(family, glmnet_args=SHORT)
    held = (ALL_X[HELD].iloc[:, ::-1], y[HELD], WEIGHTS[HELD], offset[HELD])
    extras = {"sample_weight": WEIGHTS[TRAIN], "offset": offset[TRAIN], "validation": held}
    reproduce(model, X, y[TRAIN], tmp_path, **extras)
    assert "a:b" in model.coef_.index


def test_lasso_with_hostile_names_levels_and_classes(tmp_path):
    y = np.where(response_for("binomial", Y) == "yes", "=yes", 'stop("no")')
    model = HierarchicalLassoClassifier(cv=3, random_state=None, keep=["y"], glmnet_args=SHORT)
    reproduce(model, hostile(X), y, tmp_path, runner=in_the_c_locale)
    assert sum(term.startswith("y[") and ":" not in term for term in model.coef_.index) == 9
    code = (tmp_path / "an export" / "reproduce.R").read_text(encoding="ascii")
    assert not any(text in code for text in ("pwned", "1+1", "=yes", 'stop("no")'))


def test_lasso_with_every_option_of_the_design(tmp_path):
    data = X.assign(flat=1.0, copy=2 * X["a"], coded=np.resize([-1, 1], 100), rare=0.0)
    data.loc[:9, "rare"] = np.arange(10.0)
    model = HierarchicalLasso(
        l1_ratio=0.6,
        cv=np.resize(["x", "y", "z"], 100),
        rule="1se",
        second_order_penalty=2,
        keep=["a:coded", "rare"],
        scaling="median_iqr",
        shift=0.01,
        interactions=[("a", "b"), ("a", "coded"), ("site", "c")],
        squares=["c"],
        glmnet_args={"thresh": 1e-9, "type.measure": "mae", "standardize": False},
    )
    with pytest.warns(UserWarning, match="Left out|IQR"):
        reproduce(model, data, Y, tmp_path)


def test_regular_standardization_with_a_constant_product(tmp_path):
    data = X.assign(u=np.resize([1, 0, 0], 100), v=np.resize([0, 1, 0], 100)).drop(columns="site")
    model = HierarchicalLasso(standardization="regular", lambdas=[1, 0.1, 0.01], cv=3)
    reproduce(model, data, Y, tmp_path)


def test_one_term_at_one_lambda(tmp_path):
    model = HierarchicalLasso(lambdas=0.1, squares=False)
    assert " x0\n" in reproduce(model, X[["a"]].to_numpy(), Y.to_numpy(), tmp_path)


def test_the_screened_engine_says_what_to_expect(tmp_path):
    model = HierarchicalLasso(engine="screened", cv=3, glmnet_args=SHORT | {"thresh": 1e-14})
    assert "The screened engine made this fit" in reproduce(model, X, Y, tmp_path, rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"engine": "step"}, {"engine": "fast", "start": "full", "criterion": "bic", "keep": ["b:c"]}],
)
def test_stepwise_is_a_plain_call_of_step(options, tmp_path):
    extras = {"sample_weight": WEIGHTS[TRAIN], "offset": OFFSET[TRAIN]}
    printed = reproduce(HierarchicalStepwise(**options), X, Y, tmp_path, **extras)
    assert ("The fast engine made this fit" in printed) == (options["engine"] == "fast")
    assert not (tmp_path / "an export" / "stepwise.R").exists()


def test_stepwise_with_aliased_columns_and_hostile_names(tmp_path):
    data = hostile(X).assign(total=X["a"] + X["b"])
    model = HierarchicalStepwise(engine="fast", max_steps=8)
    reproduce(model, data, Y, tmp_path, runner=in_the_c_locale)


def test_stepwise_that_saturates(tmp_path):
    wide, y = example(rows=14, columns=6)
    with pytest.warns(UserWarning, match="saturated"):
        reproduce(HierarchicalStepwise(engine="fast"), wide, y, tmp_path)


def test_shim_by_cross_validation_with_hostile_names(tmp_path):
    model = Shim(lambdas=[0.01, 0.1], ratios=[0.1, 1], cv=3)
    reproduce(model, X.set_axis(HOSTILE, axis=1), Y, tmp_path, runner=in_the_c_locale)
    assert len(model.coef_) > 3


def test_the_papers_shim_on_a_validation_set(tmp_path):
    centred = ALL_X[["a", "b", "c"]] - 3
    held = (centred[HELD], ALL_Y[HELD], WEIGHTS[HELD], OFFSET[HELD])
    extras = {"sample_weight": WEIGHTS[TRAIN], "offset": OFFSET[TRAIN], "validation": held}
    reproduce(Shim("lqa", ratios=1), centred[TRAIN], Y, tmp_path, **extras)


@pytest.mark.parametrize(("name", "column"), [("train.csv", "y"), ("coefficients.csv", "coef")])
def test_the_script_fails_once_a_number_is_changed(name, column, tmp_path):
    script = HierarchicalStepwise(engine="fast").fit(X, Y).export_r(X, Y, tmp_path)
    table = read_exactly(tmp_path / name)
    table.loc[1, column] *= 1.01
    table.to_csv(tmp_path / name, index=False)
    done = run(script)
    assert done.returncode == 1
    assert "R and hstd_r disagree" in done.stderr


def test_the_script_can_be_sourced_and_reads_every_bit(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.normal(size=20_000) * 10.0 ** rng.integers(-60, 9, 20_000)})
    y = rng.normal(size=len(data))
    HierarchicalStepwise(engine="fast").fit(data, y).export_r(data, y, tmp_path)
    code = "a <- commandArgs(TRUE); source(a[1]); writeBin(c(raw, train$y), a[2])"
    done = run("-e", code, tmp_path / "reproduce.R", tmp_path / "read")
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(np.fromfile(tmp_path / "read"), np.append(data["a"], y))


@pytest.mark.parametrize(("family", "size"), [("binomial", 4), ("multinomial", [5, 0, -1])])
def test_an_offset_on_which_glmnet_would_not_end(family, size, tmp_path):
    offset = np.add.outer(OFFSET[TRAIN], size)
    model = lasso(family, lambdas=0.05)
    assert "agree" in reproduce(model, X, response_for(family, Y), tmp_path, offset=offset)
