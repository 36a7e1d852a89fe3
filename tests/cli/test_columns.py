"""The flags that give a column a part reach ``fit``, and ``predict`` remembers them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hstd_r
from tests.support import example, response_for
from tests.support_cli import refusal, run

X, Y = example(rows=90, columns=3)
SITE = pd.Series(np.resize(["north", "south", "east"], len(X)))
AMOUNT = pd.Series(np.random.default_rng(1).integers(5, 20, len(X)), dtype=float)
FIT = ("fit", "data.csv", "--folds=3", "--jobs=1", "--save=model.json")
PREDICT = ("predict", "model.json", "data.csv")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_fits(model, frame, flags):
    frame.to_csv("data.csv", index=False)
    done = run(*FIT, *flags.split())
    assert done.code == 0, done.err
    assert len(model.coef_) > 0
    assert hstd_r.load("model.json").coef_.equals(model.coef_)
    return done


def test_the_logarithm_of_the_exposure_is_the_offset_and_is_remembered():
    y, offset = response_for("poisson", Y), np.log(AMOUNT)
    model = hstd_r.HierarchicalLasso("poisson", cv=3).fit(X, y, offset=offset)
    assert_fits(model, X.assign(y=y, t=AMOUNT), "--target y --family poisson --exposure t")
    expected = list(model.predict(X, offset=offset))
    assert list(run(*PREDICT).table()["prediction"]) == expected
    X.assign(years=AMOUNT, log=offset).to_csv("data.csv")
    for flag in ("--exposure=years", "--offset=log"):
        assert list(run(*PREDICT, flag).table()["prediction"]) == expected
    X.assign(t=AMOUNT.mask(X.index == 2, 0)).to_csv("data.csv")
    assert "line 4: --exposure must be positive" in refusal(*PREDICT)


def test_cox_takes_entry_times_and_strata_and_predicts_survival():
    time, event = response_for("cox", Y).T
    y = pd.DataFrame({"start": time / 3, "stop": time, "event": event})
    model = hstd_r.HierarchicalLasso("cox", cv=3, lambdas=[0.1, 0.05]).fit(X, y, strata=SITE)
    flags = "--entry start --time stop --event event --strata site --lambda 0.1,0.05"
    assert_fits(model, X.join(y).assign(site=SITE), flags)
    printed = run(*PREDICT, "--times", "0.5,2").table()
    assert list(printed) == ["prediction", "survival[0.5]", "survival[2]"]
    assert np.array_equal(printed.iloc[:, 1:], model.predict_survival(X, [0.5, 2], strata=SITE))


def test_the_target_counts_successes_out_of_trials():
    successes = (AMOUNT * Y.rank(pct=True)).round()
    model = hstd_r.HierarchicalLasso("binomial", cv=3).fit(X, successes / AMOUNT, AMOUNT)
    assert_fits(model, X.assign(y=successes, n=AMOUNT), "--target y --family binomial --trials n")
    X.assign(y=AMOUNT + (X.index == 1), n=AMOUNT).to_csv("data.csv")
    message = refusal(*FIT, "--target=y", "--family=binomial", "--trials=n")
    assert "line 3: with --trials, the target must be from 0 to the number of trials" in message


def test_several_targets():
    y = pd.DataFrame({"p": Y, "q": Y + X["b"]})
    model = hstd_r.HierarchicalLasso("mgaussian", cv=3).fit(X, y)
    assert_fits(model, X.join(y), "--target p --target q --family mgaussian")
    printed = run(*PREDICT).table()
    assert list(printed) == ["prediction[p]", "prediction[q]"]
    assert np.array_equal(printed, model.predict(X))
    assert refusal(*FIT, "--target=p,q").endswith("--family mgaussian\n")


def test_groups_stay_together_and_a_reference_comes_first():
    groups = np.arange(len(X)) // 5
    site, y = pd.Categorical(SITE, ["south", "east", "north"]), Y + 3 * (SITE == "east")
    model = hstd_r.HierarchicalLasso(cv=3).fit(X.assign(site=site), y, groups=groups.astype(str))
    assert "site[east]" in model.coef_
    frame = X.assign(site=SITE, y=y, g=groups)
    assert_fits(model, frame, "--target y --groups g --reference Site=SOUTH")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--reference site", "needs COL=LEVEL"),
        ("--reference site=sout", "--reference site=south\n"),
        ("--levels n=5", "--categorical n\n"),
        ("--reference y=1", "not a predictor"),
        ("--strata site", "--strata is for --family cox"),
        ("--trials n", "--trials is for --family binomial"),
        ("--exposure y --family poisson", "two parts"),
        ("--exposure a", "--exposure is for a family with a log link"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, message):
    X.assign(y=Y, site=SITE, n=AMOUNT).to_csv("data.csv", index=False)
    assert message in refusal(*FIT, "--target=y", *flags.split())


def fitted_on(text, *flags):
    Path("data.csv").write_text(text)
    done = run("fit", "data.csv", "--target=y", "--method=stepwise", "--save=model.json", *flags)
    assert done.code == 0, done.err
    return hstd_r.load("model.json")


def predicted(text, *flags):
    Path("data.csv").write_text(text)
    return list(run(*PREDICT, *flags).table()["prediction"])


def test_predict_reads_marks_and_missing_codes_as_the_fit_did():
    rows = "".join(f"{i + i % 2},5;{i}.000,5\n" for i in range(1, 13))
    model = fitted_on("y;x\n" + rows, "--missing=-99", "--no-squares")
    expected = model.predict(pd.DataFrame({"x": [2125.0]})).tolist()
    assert predicted("x;unused\n2.125;0.5\n-99;0.5\n") == [*expected, "NA"]
    assert predicted("x\n2.125\n") == predicted("x,z\n2125.0,1\n") == expected
    Path("data.csv").write_text("x,z\n2.125,1\n")
    assert "could be 2.125 or 2125" in refusal(*PREDICT)


def test_predict_asks_only_for_the_columns_in_use_and_answers_every_row():
    rows = "".join(f"{i + i % 2},{i},{'pq'[i // 2 % 2]}\n" for i in range(24))
    model = fitted_on("y,x,z\n" + rows, "--criterion=bic")
    assert list(model.coef_.index) == ["x"]
    expected = model.predict(pd.DataFrame({"x": [1.0, 2, 3]})).tolist()
    assert predicted("id,x,c,d\n#1,1,ok,yes\n#2,2,,\nTotal,3,,\n") == expected
    assert predicted("x,z\n1,new\n2,\n3,p\n") == expected
    assert "--times is for Cox" in refusal(*PREDICT, "--times=1")


def test_the_guard_takes_gaps_ids_and_dates_and_then_answers_every_row():
    raw = X.assign(a=X["a"].mask(X.index % 7 == 0), site=SITE.mask(X.index % 8 == 0))
    y = Y + 9 * (SITE == "east")
    model = hstd_r.HierarchicalLasso(cv=3, guard=True).fit(raw, y)
    others = {"patient_id": X.index * 7, "name": X.index.map("p{}".format), "day": "2024-01-02"}
    done = assert_fits(model, raw.assign(y=y, empty=np.nan, **others), "--target y --guard")
    assert "'empty', 'patient_id', 'name', 'day'" in done.err and "13 in 'a'" in done.err
    new = raw.assign(site=raw["site"].mask(X.index == 1, "west"))
    new.to_csv("data.csv")
    assert list(run(*PREDICT).table()["prediction"]) == list(model.predict(new))
    raw.assign(y=y.mask(X.index == 0)).to_csv("data.csv")
    assert refusal(*FIT, "--target=y", "--guard").endswith("--guard --drop-missing\n")
