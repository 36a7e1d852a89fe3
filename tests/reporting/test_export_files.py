"""What an export writes, what it leaves alone, and what it refuses."""

import csv
import pickle
import re

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold

import hstd_r
from hstd_r import HierarchicalLasso, HierarchicalSelector, HierarchicalStepwise
from tests.support import example, read_exactly

X, Y = example(columns=3)
HELD = example(seed=1, columns=3)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def model():
    return HierarchicalLasso(cv=3).fit(X, Y)


def test_no_cell_is_a_formula(tmp_path):
    data = X.set_axis(["=1+1", "+a", "x;@b"], axis=1)
    data["\t=f"] = np.resize(["-a", " =b", "c\r=d", '"=e'], len(X))
    fitted = HierarchicalStepwise(start="full", max_steps=0, engine="fast").fit(data, Y)
    fitted.export_r(data, Y, tmp_path)
    cells = set()
    for path in tmp_path.glob("*.csv"):
        for separator in ",;\t":
            with path.open(encoding="utf-8-sig", newline="") as stream:
                cells |= {cell for row in csv.reader(stream, delimiter=separator) for cell in row}
    assert {"'=1+1", "'-a", "'=1+1:+a"} <= cells
    formulas = {cell for cell in cells if re.match(r"\s*[-=+@]", cell)}
    assert all(re.fullmatch(r"-[\d.]+(e-\d+)?", cell) for cell in formulas)


def test_the_data_are_written_whole_and_the_model_is_untouched(model, tmp_path):
    before = pickle.dumps(model)
    script = model.export_r(X, Y, tmp_path / "new" / "folder")
    assert pickle.dumps(model) == before
    written = read_exactly(script.with_name("train.csv"))
    np.testing.assert_array_equal(written[["a", "b", "c", "y"]], X.assign(y=Y))
    assert len(script.read_text().splitlines()) < 100


def test_a_loaded_model_exports_the_same(model, tmp_path):
    model.save(tmp_path / "model.json")
    hstd_r.load(tmp_path / "model.json").export_r(X, Y, tmp_path / "loaded")
    model.export_r(X, Y, tmp_path / "fitted")
    assert contents(tmp_path / "loaded") == contents(tmp_path / "fitted")


def test_only_an_earlier_export_is_replaced(model, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    HierarchicalLasso().fit(X, Y, validation=HELD).export_r(X, Y, tmp_path, validation=HELD)
    model.export_r(X, Y, tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "validation.csv").exists()

    (tmp_path / "reproduce.R").write_text("# edited")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="'reproduce.R', which the export would overwrite"):
        model.export_r(X, Y, tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["train.csv", "hstd_r.sha256"])
def test_a_users_file_of_the_same_name_is_kept(model, name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=name):
        model.export_r(X, Y, tmp_path)
    with pytest.raises(ValueError, match="is a file"):
        model.export_r(X, Y, tmp_path / name)
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize(
    ("data", "extras", "reason"),
    [
        ((X[:-1], Y[:-1]), {}, "ranges or means"),
        ((X[["b", "a", "c"]], Y), {}, "another order"),
        ((X, Y + 0.01), {}, "another result"),
        ((X[::-1], Y[::-1]), {}, "another result"),
        ((X, Y), {"sample_weight": np.arange(120)}, "another result"),
        ((X, Y), {"offset": 1.0}, "had no offset"),
        ((X, Y), {"validation": HELD}, "had no validation set"),
    ],
)
def test_other_data_are_refused(model, data, extras, reason, tmp_path):
    with pytest.raises(ValueError, match=f"not the data that the model was fitted on.*{reason}"):
        model.export_r(*data, tmp_path, **extras)
    assert not contents(tmp_path)


def test_a_forgotten_or_other_validation_set_is_refused(tmp_path):
    fitted = HierarchicalLasso().fit(X, Y, validation=HELD)
    with pytest.raises(ValueError, match="had a validation set"):
        fitted.export_r(X, Y, tmp_path)
    with pytest.raises(ValueError, match="another result"):
        fitted.export_r(X, Y, tmp_path, validation=(HELD[0][1:], HELD[1][1:]))


def test_folds_that_cannot_be_made_again_are_refused(tmp_path):
    shuffled = KFold(3, shuffle=True, random_state=np.random.RandomState(0))
    for cv, message in [(shuffled, "a splitter that shuffles"), (KFold(3).split(X), "used-up")]:
        with pytest.raises(ValueError, match=message):
            HierarchicalLasso(cv=cv).fit(X, Y).export_r(X, Y, tmp_path)


@pytest.mark.parametrize(
    ("estimator", "columns"),
    [
        (HierarchicalStepwise(engine="fast", max_steps=1), 150),
        (HierarchicalLasso(engine="screened", lambdas=9), 3000),
    ],
)
def test_a_design_beyond_plain_r_is_refused(estimator, columns, tmp_path):
    wide = np.random.default_rng(0).normal(size=(60, columns))
    y = wide[:, :3].sum(axis=1)
    with pytest.raises(ValueError, match="terms is too large for plain R"):
        estimator.fit(wide, y).export_r(wide, y, tmp_path)


def test_a_python_selector_is_refused(tmp_path):
    with pytest.raises(ValueError, match="which R cannot redo"):
        HierarchicalSelector(Ridge()).fit(X, Y).export_r(X, Y, tmp_path)
