"""``hstd-r predict`` reads columns as the fit did, and gives one row for each row."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import hstd_r
from tests.support import example, response_for, run_python
from tests.support_cli import refusal, run

X, Y = example(rows=60, columns=3)
X = X.rename(columns={"a": "Body Mass"}).assign(
    code=np.resize(["01", "02", "10"], 60),
    smoker=np.resize([True, False], 60),
    region=np.resize(["NA", "EU", "None", "EU", "NA"], 60),
)
PREDICT = ("predict", "model.json", "new.csv")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("new.csv", index=False)


def saved(model):
    model.save("model.json")
    return model


@pytest.fixture
def model():
    # Least squares keeps every column in the model, so that each one's reading shows.
    return saved(hstd_r.HierarchicalSelector(LinearRegression(), interactions=False).fit(X, Y))


def test_columns_are_read_as_at_fit_time(model):
    expected = list(model.predict(X))
    assert list(run(*PREDICT).table()["prediction"]) == expected
    respelled = X.assign(code=X["code"].astype(int), smoker=X["smoker"].astype(int), extra="?")
    respelled = respelled.iloc[:, ::-1].rename(columns={"Body Mass": " body_mass", "b": "B"})
    respelled.to_csv("new.csv", sep=";", decimal=",", encoding="utf-16")
    assert list(run(*PREDICT).table()["prediction"]) == expected


def test_an_incomplete_row_keeps_its_place_and_its_id(model):
    X[:3].assign(b=[1.0, np.nan, 2.0], name=["007", "=1+1", "c"]).to_csv("new.csv")
    first, last = model.predict(X.loc[[0, 2]].assign(b=[1.0, 2.0])).tolist()
    done = run(*PREDICT, "--id", "name")
    assert done.out == f"name,prediction\n007,{first}\n'=1+1,NA\nc,{last}\n"
    assert "the prediction is NA for 1 of 3 rows" in done.err
    assert run(*PREDICT).out == f"prediction\n{first}\nNA\n{last}\n"


def test_classes_come_with_their_probabilities():
    labels = np.char.replace(response_for("multinomial", Y), "low", "=low")
    X.assign(y=labels).to_csv("data.csv", index=False)
    flags = ("--target=y", "--family=multinomial", "--folds=3", "--columns=Body Mass,b")
    assert run("fit", "data.csv", *flags, "--save=model.json").code == 0
    model, printed = hstd_r.load("model.json"), run(*PREDICT).table()
    assert list(printed)[1:] == ["probability[=low]", "probability[high]", "probability[mid]"]
    assert list(printed["prediction"]) == [c.replace("=", "'=") for c in model.predict(X)]
    assert np.array_equal(printed.iloc[:, 1:], model.predict_proba(X))


def test_an_offset_is_asked_for_and_used():
    model = hstd_r.HierarchicalLasso("poisson", lambdas=0.1)
    saved(model.fit(X.drop(columns="c"), response_for("poisson", Y), offset=X["c"] / 9))
    X.assign(c=X["c"] / 9).to_csv("new.csv")
    assert "--offset" in refusal(*PREDICT)
    printed = run(*PREDICT, "--offset", "c").table()
    assert list(printed["prediction"]) == list(model.predict(X, offset=X["c"] / 9))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (X.rename(columns={"smoker": "smokes"}), "no column 'smoker'. Did you mean 'smokes'?"),
        (X.assign(code="03"), "line 2: column 'code' is not as it was in the fit"),
        (X.assign(b="high"), "line 2: 'high' in column 'b' is not a number"),
        (X.assign(b=np.nan), "no row is complete"),
    ],
)
def test_a_table_that_does_not_fit_the_model_is_refused(model, frame, message):
    frame.to_csv("new.csv")
    assert message in refusal(*PREDICT)


def test_one_column_cannot_stand_for_two():
    saved(hstd_r.HierarchicalSelector(LinearRegression()).fit(X[["b"]].assign(B=X["c"]), Y))
    assert "two columns with names like 'B'" in refusal(*PREDICT)


def test_a_wrong_model_file_or_flag_is_refused(model):
    assert "Leave --offset out" in refusal(*PREDICT, "--offset", "b")
    assert "new.csv" in refusal("predict", "new.csv", "model.json")
    saved(hstd_r.HierarchicalFeatures().fit(X))
    assert "makes no predictions" in refusal(*PREDICT)


def test_it_needs_no_r(model):
    code = f"""
        import sys
        from hstd_r.cli.main import main
        assert main({list(PREDICT)}) == 0 and "rpy2" not in sys.modules
    """
    done = run_python(code, env={"R_HOME": str(Path("no-r").absolute())})
    assert done.stdout == run(*PREDICT).out, done.stderr
    assert done.returncode == 0


def test_explain_adds_columns_that_sum_to_the_linear_predictor():
    data = X.assign(years=np.resize([1.0, 2.0, 4.0], 60))
    data.to_csv("new.csv", index=False)
    X[:20].to_csv("other.csv", index=False)
    model = hstd_r.HierarchicalLasso("poisson", lambdas=0.05)
    saved(model.fit(X, response_for("poisson", Y), offset=np.log(data["years"])))
    flags = ("--exposure", "years", "--explain", "--pairs", "--background", "other.csv")
    table = run(*PREDICT, *flags).table()
    expected = model.explain(X, pairs=True, background=X[:20])
    names = [f"contribution[{name}]" for name in expected.columns[1:]]
    assert list(table) == ["prediction", "baseline", *names, "offset"]
    np.testing.assert_allclose(table.iloc[:, 1:-1], expected)
    np.testing.assert_allclose(np.exp(table.iloc[:, 1:].sum(axis=1)), table["prediction"])
    assert "Add --explain" in refusal(*PREDICT, "--pairs")


def test_explain_has_columns_for_each_class():
    model = hstd_r.HierarchicalLassoClassifier(lambdas=0.05)
    saved(model.fit(X, response_for("multinomial", Y)))
    table = run(*PREDICT, "--explain").table().filter(regex=r"^(baseline|contrib.*)\[mid\]$")
    np.testing.assert_allclose(table.sum(axis=1), model.decision_function(X)[:, 2])


def test_explain_asks_for_a_background_that_an_old_file_lacks():
    old = Path(__file__).parent.parent / "format_1"
    rows = json.loads((old / "expected.json").read_text())["X"]
    pd.DataFrame(rows).to_csv("new.csv", index=False)
    assert "as --background" in refusal(
        "predict", old / "gaussian.model.json", "new.csv", "--explain"
    )
