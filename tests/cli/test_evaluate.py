"""`hstd-r evaluate` gives what `model.evaluate` does, from the fit's names."""

import json

import numpy as np
import pandas as pd
import pytest

import hstd_r
from tests.support_cli import refusal, run


def table(seed, rows=300):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=rows)
    data = pd.DataFrame({"a": a, "g": rng.choice(["u", "v"], rows), "n": rng.integers(1, 5, rows)})
    return data.assign(
        count=rng.poisson(data["n"] * np.exp(a / 2)),
        won=rng.binomial(data["n"], 1 / (1 + np.exp(-a))),
        label=np.where(a + rng.normal(size=rows) > 0, "yes", "no"),
        time=rng.exponential(np.exp(-a)),
        event=rng.binomial(1, 0.8, rows),
        site=rng.integers(40, size=rows),
    )


NEW = table(1)


def fitted(folder, flags):
    table(0).to_csv(folder / "old.csv", index=False)
    NEW.to_csv(folder / "new.csv", index=False)
    fit = ["fit", folder / "old.csv", "--columns", "a", "--lambda", "0.01", "--jobs", "1"]
    assert run(*fit, *flags.split(), "--save", folder / "model.json").code == 0
    return "evaluate", folder / "model.json", folder / "new.csv"


@pytest.mark.parametrize(
    ("flags", "y", "data"),
    [
        ("--target count --family poisson --exposure n", NEW["count"], {"offset": np.log(NEW.n)}),
        ("--target won --family binomial --trials n", NEW.won / NEW.n, {"sample_weight": NEW.n}),
        ("--target label --family binomial --groups site", NEW.label, {"groups": NEW.site}),
        ("--target won,count --family mgaussian", NEW[["won", "count"]], {}),
        ("--time time --event event --strata g", NEW[["time", "event"]], {"strata": NEW.g}),
    ],
)
def test_the_columns_have_the_fits_names(tmp_path, flags, y, data):
    command = fitted(tmp_path, flags)
    expected = hstd_r.load(command[1]).evaluate(NEW[["a"]], y, **data)
    printed = run(*command, "--format", "csv").table()
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(printed[column].replace("", np.nan), expected[column])
    assert run(*command, "--report", tmp_path / "page.html").code == 0
    assert "300 rows, which are not the training rows" in (tmp_path / "page.html").read_text()


def test_by_takes_any_column_and_incomplete_rows_are_left_out(tmp_path):
    command = fitted(tmp_path, "--target count --weights n")
    NEW.assign(count=NEW["count"].mask(NEW.index < 2)).to_csv(command[2], index=False)
    done = run(*command, "--by", "g", "--format", "json")
    result = json.loads(done.out)
    assert (result["rows"], result["rows_dropped"]) == (298, 2)
    assert "left out" in done.err
    assert [row["weight"] for row in result["evaluation"]] == list(NEW[2:].groupby("g").n.sum())
    assert "for Cox" in refusal(*command, "--times", "1")
    assert "--trials does not apply" in refusal(*command, "--trials", "n")
    assert "nowhere" in refusal(*command, "--by", "nowhere")
    assert "input file" in refusal(*command, "--report", command[1])


def test_a_python_fit_knows_only_its_response(tmp_path):
    old = table(0)
    model = hstd_r.HierarchicalLasso(lambdas=0.01).fit(old[["a"]], old["count"], old["n"])
    model.save(tmp_path / "model.json")
    NEW.to_csv(tmp_path / "new.csv", index=False)
    command = "evaluate", tmp_path / "model.json", tmp_path / "new.csv"
    assert "fitted with weights" in refusal(*command)
    printed = run(*command, "--weights", "", "--format", "csv").table()
    expected = model.evaluate(NEW[["a"]], NEW["count"], np.ones(300))
    np.testing.assert_allclose(printed["estimate"], expected["estimate"])
