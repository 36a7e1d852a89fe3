"""``hstd-r fit`` gives the estimators' very numbers, and refuses what it should."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hstd_r
from hstd_r.cli.flags import in_flags
from hstd_r.messages import Message
from tests.support import example, response_for, rscript
from tests.support_cli import refusal, run

X, Y = example(rows=60, columns=3)
X["site"] = np.resize(["north", "south", "east"], len(X))
WEIGHTS, OFFSET = np.random.default_rng(1).uniform(0.5, 1.5, (2, len(X)))
FIT = ("fit", "data.csv", "--target", "y")


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(X.assign(y=Y))


def write(frame, name="data.csv"):
    frame.to_csv(name, index=False)


def assert_prints(model, *arguments):
    done = run(*arguments, "--format", "csv")
    printed = done.table().query("kind != 'intercept'")
    assert len(printed) > 0
    assert list(printed["term"]) == list(model.summary().index)
    assert list(printed["coef"]) == list(model.summary()["coef"])
    return done


@pytest.mark.parametrize(
    ("flags", "estimator", "parameters"),
    [
        ("", "HierarchicalLasso", {}),
        (
            "--seed 3 --folds 4 --rule 1se --l1-ratio 0.5 --scaling median_iqr --no-squares",
            "HierarchicalLasso",
            {"random_state": 3, "cv": 4, "rule": "1se", "l1_ratio": 0.5}
            | {"scaling": "median_iqr", "squares": False},
        ),
        ("--keep SITE,B^2 --keep A:c", "HierarchicalLasso", {"keep": ["site", "b^2", "a:c"]}),
        (
            "--method stepwise --start full --direction backward --criterion bic --no-interactions",
            "HierarchicalStepwise",
            {"start": "full", "direction": "backward", "criterion": "bic", "interactions": False},
        ),
        ("--method shim --folds 3 --seed 2", "Shim", {"cv": 3, "random_state": 2}),
    ],
)
def test_flags_reach_the_estimator(flags, estimator, parameters):
    assert_prints(getattr(hstd_r, estimator)(**parameters).fit(X, Y), *FIT, *flags.split())


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "multinomial", "cox"])
def test_each_family_takes_weights_offsets_and_a_validation_file(family):
    y = response_for(family, Y)
    response = {"y": y[:, 0], "dead": y[:, 1] == 1} if family == "cox" else {"y": y}
    offsets = {"o": OFFSET} | ({"o2": -OFFSET, "o3": 0 * OFFSET} if family == "multinomial" else {})
    frame = X.assign(**response, **offsets, w=WEIGHTS)
    write(frame[:40])
    frame[40:].iloc[:, ::-1].rename(columns=str.upper).to_csv("held.csv", sep=";", decimal=",")

    parts = (X, y, WEIGHTS, pd.DataFrame(offsets).to_numpy())
    *training, offset = (part[:40] for part in parts)
    if family in ("binomial", "multinomial"):
        model = hstd_r.HierarchicalLassoClassifier()
    else:
        model = hstd_r.HierarchicalLasso(family)
    model.fit(*training, offset=offset, validation=tuple(part[40:] for part in parts))
    flags = ["--time", "y", "--event", "dead"] if family == "cox" else ["--target", "y"]
    flags += ["--weights", "w", "--offset", ",".join(offsets), "--validation", "held.csv"]
    assert_prints(model, "fit", "data.csv", "--family", family, *flags)


@pytest.mark.parametrize(
    ("method", "estimator"), [("stepwise", hstd_r.HierarchicalStepwise), ("shim", hstd_r.Shim)]
)
def test_the_other_methods_take_weights_and_an_offset(method, estimator):
    write(X[["a", "b"]].assign(y=Y, w=WEIGHTS, o=OFFSET))
    model = estimator().fit(X[["a", "b"]], Y, WEIGHTS, offset=OFFSET)
    assert_prints(model, *FIT, "--method", method, "--weights=w", "--offset=o")


def test_the_table_and_json_hold_the_model():
    model = hstd_r.HierarchicalLasso().fit(X, Y)
    assert run(*FIT) == (0, f"{model}\n", "")
    result = json.loads(run(*FIT, "--format", "json").out)
    coef = {term["term"]: term["coef"] for term in result.pop("terms")}
    assert coef == {"(Intercept)": model.intercept_, **model.coef_}
    assert result == {
        "method": "lasso",
        "family": "gaussian",
        "rows": 60,
        "rows_dropped": 0,
        "lambda": model.lambda_,
        "provenance": model.provenance_,
    }


def test_columns_are_chosen_left_out_and_marked():
    code = np.resize([10, 2, 1], len(X))
    X.assign(y=Y + 3 * (code == 2), code=code, day="2024-01-02", **{"p, q": X["a"]}).to_csv(
        "data.csv"
    )
    chosen = pd.DataFrame({"b": X["b"], "code": pd.Categorical(code), "p, q": X["a"]})
    model = hstd_r.HierarchicalLasso().fit(chosen, Y + 3 * (code == 2))
    assert "code[2]" in model.coef_
    assert_prints(model, *FIT, "--categorical", "code", "--columns", "b,code", "--columns", "p, q")
    done = assert_prints(model, *FIT, "--categorical", "code", "--exclude", "a, c,site,day")
    assert "taken as row names" in done.err


def test_an_estimators_message_names_the_line_and_leaves_a_columns_name_alone():
    write(X.rename(columns={"a": "row 1"}).assign(y=np.r_[1.0, -2, np.arange(1, 59)]))
    assert "but line 3 has -2" in refusal(*FIT, "--family", "gamma")
    message = refusal(*FIT, "--interactions", "row 1:row 1")
    assert "'row 1:row 1'" in message and "name it in --squares" in message


def test_missing_values_are_refused_or_dropped_and_counted():
    frame = X.assign(y=Y, unused=np.nan).astype(object)
    frame.loc[[3, 5], "a"], frame.loc[5, "y"], frame.loc[8, "site"] = None, np.inf, "NA"
    write(frame)
    assert "'unused' has no values. Add --exclude 'unused'" in refusal(*FIT)
    message = refusal(*FIT, "--exclude", "unused")
    for part in ("3 of 60 rows", "2 in 'a' (first in line 5)", "'inf'", "--drop-missing"):
        assert part in message
    assert "1 in 'site' (first in line 10, written 'NA')" in message and "--missing=''" in message
    model = hstd_r.HierarchicalLasso().fit(X.drop([3, 5, 8]), Y.drop([3, 5, 8]))
    done = assert_prints(model, *FIT, "--exclude", "unused", "--drop-missing")
    assert "dropped 3 of 60 rows" in done.err


def test_events_coded_one_and_two_are_read_as_in_r():
    y = response_for("cox", Y)
    write(X.assign(time=y[:, 0], status=y[:, 1] + 1))
    model = hstd_r.HierarchicalLasso("cox", cv=3).fit(X, y)
    done = assert_prints(model, "fit", "data.csv", "--time=time", "--event=status", "--folds=3")
    assert "1 is censored, 2 an event" in done.err
    assert "(Intercept)" not in done.out


def test_it_writes_the_model_the_report_and_the_r_script():
    write(X.assign(y=Y).rename(columns={"a": "=1+1"}))
    done = run(*FIT, "--format=csv", "--save=m.json", "--report=r.html", "--export-r=new/r")
    assert "'=1+1" in list(done.table()["term"])
    assert "=1+1" in hstd_r.load("m.json").coef_
    assert "=1+1" in Path("r.html").read_text(encoding="utf-8")
    assert rscript("reproduce.R", cwd="new/r")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target yy", "for --target, there is no column 'yy'. Did you mean 'y'?"),
        ("--exclude sight", "for --exclude, there is no column 'sight'. Did you mean 'site'?"),
        ("--columns zzz", "The columns are 'a', 'b', 'c', 'site', 'y'."),
        ("--columns a,y", "'y' already has another part"),
        ("--weights y", "'y' is given two parts"),
        ("--exclude a,b,c,site", "no column is left"),
        ("--categorical y", "not a predictor"),
        ("--target site", "--family binomial"),
        ("--target site --family binomial", "has 3: 'north', 'south', 'east'"),
        ("--event site", "--event needs 1"),
        ("--family poisson", "cannot be negative, but line"),
        ("--keep sit", "--keep names 'sit'"),
        ("--folds 100", "--folds 100 needs at least 100 rows"),
        ("--folds 2", "must be from 3"),
        ("--l1-ratio nan", "must be from 0 to 1"),
        ("--skip 5-3", "give lines such as"),
        ("--encoding nonesuch", "--encoding 'nonesuch' is not known"),
        ("--family cox", "--time COL --event COL"),
        ("--family poisson --event a", "are for --family cox"),
        ("--method shim --family poisson", "gaussian family only"),
        ("--method stepwise --seed 0", "--seed does not apply to --method stepwise"),
        ("--criterion bic", "use --method stepwise"),
        ("--validation data.csv --rule 1se", "--rule is for cross-validation"),
        ("--validation none.csv", "none.csv: No such file"),
        ("--save ./data.csv", "input file"),
        ("--validation held.csv --report held.csv", "input file"),
        ("--save link.csv", "input file"),
        ("--export-r .", "holds an input file"),
        ("--export-r data.csv/r", "is a file"),
        ("--save none/m.json", "no folder none"),
        ("--report .", "is a folder"),
        ("--save out --report ./out", "both name"),
    ],
)
def test_bad_flags_are_refused_and_nothing_is_written(flags, message):
    write(X.assign(y=Y), "held.csv")
    Path("link.csv").symlink_to("data.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in refusal(*FIT, *flags.split())
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_file_redirected_to_standard_input_is_not_overwritten(monkeypatch):
    with open("data.csv", encoding="utf-8") as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "input file" in refusal("fit", "-", "--target=y", "--save=data.csv")
        assert "one table only" in refusal("fit", "-", "--target=y", "--validation=-")


@pytest.mark.parametrize(
    ("header", "message"),
    [("a,a,c,site,y", "2 columns go by the name 'a'"), ("a,,c,site,y", "--exclude 'column 2'")],
)
def test_a_repeated_or_absent_name_is_refused(header, message):
    X.assign(y=Y).to_csv("data.csv", index=False, header=header.split(","))
    assert message in refusal(*FIT)


def test_an_estimators_advice_names_flags_and_leaves_users_names_alone():
    message = Message("Use {start=null} for {}. Lower {cv}.", "the column {cv}")
    assert message == 'Use start="null" for the column {cv}. Lower cv.'
    error = pickle.loads(pickle.dumps(ValueError(Message("In a fold: {}", ValueError(message)))))
    assert in_flags(error) == "In a fold: Use --start null for the column {cv}. Lower --folds."
    assert in_flags(ValueError("Column 'cv' is odd")) == "Column 'cv' is odd"
