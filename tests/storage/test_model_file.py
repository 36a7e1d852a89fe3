"""Saving and loading, and the format-1 files that every later release has to open."""

import datetime
import json
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import GridSearchCV, KFold

import hstd_r
from hstd_r.storage.model_file import _checksum
from tests.support import ROOT, example, run_python
from tests.support_estimators import every_estimator, fit, linear_predictor

STORED = ROOT / "tests" / "format_1"
STORED_MODELS = sorted(path.name for path in STORED.glob("*.model.json"))
THIRD = ROOT / "tests" / "format_3"
FOURTH = ROOT / "tests" / "format_4"
NEWER = ROOT / "tests" / "format_2"
NEWER_MODELS = sorted(path.name for path in NEWER.glob("*.model.json"))


def round_trip(model, folder):
    model.save(folder / "model.json")
    return hstd_r.load(folder / "model.json")


def assert_holds_all_of(path, older):
    """A file that was saved again has every value of the older one, and perhaps new keys."""
    newer = json.loads(path.read_text())
    if "probability_rule" in older.get("details", ()):
        rule = older["details"].pop("probability_rule")
        assert newer["model"]["family_args"].get("rule") == rule
    assert_has(
        newer, {key: value for key, value in older.items() if key not in ("format", "sha256")}
    )


def assert_has(newer, older):
    for name, value in older.items():
        if name == "full":
            assert_has(newer[name], value)
        elif isinstance(value, dict):
            assert {key: newer[name][key] for key in value} == value
        else:
            assert newer[name] == value


@every_estimator
def test_a_model_comes_back_whole_and_predicts_bit_for_bit(kind, tmp_path):
    X, y = example()
    X["größe:klasse"] = pd.cut(X["d"], 3)
    model = fit(kind, X, y)
    loaded = round_trip(model, tmp_path)
    assert type(loaded) is type(model)
    assert repr(loaded) == repr(model)
    assert vars(loaded).keys() == vars(model).keys() - {"estimator_"}
    np.testing.assert_array_equal(linear_predictor(loaded, X), linear_predictor(model, X))
    np.testing.assert_array_equal(loaded.intercept_, model.intercept_)
    pd.testing.assert_frame_equal(loaded.summary(), model.summary(), check_exact=True)
    for name in ("path_", "coef_path_", "moves_"):
        if hasattr(model, name):
            pd.testing.assert_frame_equal(
                getattr(loaded, name), getattr(model, name), check_exact=True
            )
    assert loaded.provenance_ == model.provenance_
    assert getattr(loaded, "lambda_", None) == getattr(model, "lambda_", None)


def test_parameters_come_back_fit_for_another_fit(tmp_path):
    X, y = example()
    for model in (
        hstd_r.HierarchicalLasso(
            cv=KFold(4, shuffle=True, random_state=1), lambdas=np.array([1, 0.1])
        ),
        hstd_r.HierarchicalLasso(
            cv=pd.Series(list("pqr") * 40), interactions=[("a", "b")], lambdas=1e6
        ),
        hstd_r.HierarchicalLasso(cv=4, glmnet_args={"upper.limits": np.inf}, squares=X.columns[:3]),
        hstd_r.HierarchicalSelector(LassoCV(cv=KFold(3)), standardization="regular"),
    ):
        loaded = round_trip(model.fit(X, y), tmp_path)
        pd.testing.assert_series_equal(loaded.fit(X, y).coef_, model.coef_)


def test_an_estimator_that_only_code_could_rebuild_is_described(tmp_path):
    X, y = example()
    model = hstd_r.HierarchicalSelector(GridSearchCV(Lasso(), {"alpha": [0.1]})).fit(X, y)
    loaded = round_trip(round_trip(model, tmp_path), tmp_path)
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    with pytest.raises(ValueError, match="GridSearchCV.*set it again to fit"):
        loaded.fit(X, y)


def test_a_file_whose_ranges_include_rows_of_weight_zero_is_still_exported(tmp_path):
    (X, y), path = example(), tmp_path / "model.json"
    weights = 1.0 * (X["a"] < X["a"].median())
    hstd_r.HierarchicalLasso(lambdas=0.1).fit(X, y, sample_weight=weights).save(path)
    document = json.loads(path.read_text())
    del document["sha256"]
    document["model"]["ranges"] = X.agg(["min", "mean", "max"]).to_numpy().tolist()
    path.write_text(json.dumps(document | {"sha256": _checksum(document)}))
    assert hstd_r.load(path).export_r(X, y, tmp_path / "r", sample_weight=weights).is_file()


def test_an_estimator_of_another_scikit_learn_opens_and_is_saved_again_whole(tmp_path):
    document = json.loads((STORED / "selector.model.json").read_text())
    del document["sha256"]
    document["parameters"]["estimator"]["parameters"]["items"].append(["retired", True])
    (tmp_path / "old.json").write_text(json.dumps(document | {"sha256": _checksum(document)}))
    model = hstd_r.load(tmp_path / "old.json")
    assert "Lasso(alpha=0.05, retired=True)" in repr(model.estimator)
    model.save(tmp_path / "new.json")
    assert_holds_all_of(tmp_path / "new.json", document)


@pytest.mark.parametrize(
    "labels",
    [
        [True, False],
        np.array(["b", "a"], dtype=object),
        [b"x", b"y"],
        [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
        pd.to_datetime(["2020-01-01", "2021-01-01"]),
        pd.cut([0.5, 1.5], 2),
    ],
)
def test_class_labels_keep_their_type(labels, tmp_path):
    X, y = example()
    target = pd.Series(labels).iloc[(y > y.median()).astype(int)].reset_index(drop=True)
    model = hstd_r.HierarchicalLassoClassifier(lambdas=0.05).fit(X, target)
    predicted = round_trip(model, tmp_path).predict(X)
    assert predicted.tolist() == model.predict(X).tolist()
    assert np.mean(predicted == np.asarray(target)) > 0.7


def test_the_stored_files_cover_every_estimator():
    names = {json.loads((NEWER / name).read_text())["estimator"] for name in NEWER_MODELS}
    assert names == {name for name in hstd_r.__all__ if hasattr(getattr(hstd_r, name), "save")}


@pytest.mark.parametrize("name", STORED_MODELS)
def test_a_format_1_file_still_opens(name, tmp_path):
    expected = json.loads((STORED / "expected.json").read_text())
    model, X = hstd_r.load(STORED / name), pd.DataFrame(expected["X"])
    found = model.transform(X) if hasattr(model, "transform") else linear_predictor(model, X)
    np.testing.assert_allclose(found, expected[name], rtol=1e-12, atol=1e-14)
    model.save(tmp_path / name)
    assert_holds_all_of(tmp_path / name, json.loads((STORED / name).read_text()))


@pytest.mark.parametrize("name", NEWER_MODELS)
def test_a_format_2_file_still_opens(name, tmp_path):
    expected = json.loads((NEWER / "expected.json").read_text())
    model = hstd_r.load(NEWER / name)
    X = pd.DataFrame(expected["raw X" if model.guard else "X"])
    found = model.transform(X) if hasattr(model, "transform") else linear_predictor(model, X)
    np.testing.assert_allclose(found, expected[name], rtol=1e-12, atol=1e-14)
    if "cox" in name:
        curves = model.predict_survival(X, [0.5, 2], strata="p")
        np.testing.assert_allclose(curves, expected[f"{name} survival"], rtol=1e-12)
    if "relaxed" in name:
        np.testing.assert_allclose(model.at("1se").predict(X), expected[f"{name} 1se"], rtol=1e-12)
    model.save(tmp_path / name)
    assert_holds_all_of(tmp_path / name, json.loads((NEWER / name).read_text()))


@pytest.mark.parametrize("name", sorted(path.name for path in THIRD.glob("*.model.json")))
def test_a_format_3_file_still_opens(name, tmp_path):
    expected = json.loads((THIRD / "expected.json").read_text())
    model = hstd_r.load(THIRD / name)
    X = pd.DataFrame(expected["X"])
    np.testing.assert_allclose(linear_predictor(model, X), expected[name], rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(model.explain(X), expected[f"{name} parts"], atol=1e-12)
    assert model.summary(by="variable")["share"].notna().all() and str(model)
    model.save(tmp_path / name)
    assert_holds_all_of(tmp_path / name, json.loads((THIRD / name).read_text()))


@pytest.mark.filterwarnings("ignore:.*west")
@pytest.mark.parametrize("name", sorted(path.name for path in FOURTH.glob("*.model.json")))
def test_a_format_4_file_still_opens(name, tmp_path):
    expected, stored = (json.loads((FOURTH / file).read_text()) for file in ("expected.json", name))
    model = hstd_r.load(FOURTH / name)
    X = pd.DataFrame(expected["X"])
    offset = {"offset": np.zeros(len(X))} if stored["model"]["has_offset"] else {}
    np.testing.assert_allclose(model.predict(X, **offset), expected[name], rtol=1e-12)
    assert model.tabulate()["variable"].notna().all() and str(model)
    model.save(tmp_path / name)
    assert_holds_all_of(tmp_path / name, stored)


def test_loading_predicting_and_printing_need_no_r():
    done = run_python(
        f"""
        import json, pathlib, sys, pandas, hstd_r
        folder = pathlib.Path({str(STORED)!r})
        X = pandas.DataFrame(json.loads((folder / "expected.json").read_text())["X"])
        for path in set(folder.glob("*.model.json")) - {{folder / "features.model.json"}}:
            model = hstd_r.load(path)
            assert len(model.predict(X)) == len(X) and str(model)
        print("rpy2" in sys.modules)
        """,
        env={"R_HOME": "/no/such/R", "PATH": ""},
    )
    assert done.stdout == "False\n", done.stderr


def test_damage_and_newer_formats_are_told_apart(tmp_path):
    text, path = (STORED / "gaussian.model.json").read_text(), tmp_path / "model.json"
    for content, message in [
        (text[:-200], "damaged.*cut short"),
        (text.replace('"scale": [', '"scale": [1', 1), "damaged.*checksum does not match"),
        (text.replace('"format": 1', '"format": 99'), "format 99, which is newer.*Upgrade"),
        ("a,b\n1,2\n", "not an hstd_r model file"),
        ('{"other": 1}', "not an hstd_r model file"),
        ("[" * 100_000, "not an hstd_r model file"),
    ]:
        path.write_text(content)
        with pytest.raises(ValueError, match=message):
            hstd_r.load(path)


def test_a_file_that_an_editor_only_reformatted_opens(tmp_path):
    document = json.loads((STORED / "gaussian.model.json").read_text())
    text = json.dumps(document, indent=4, ensure_ascii=False, sort_keys=True)
    (tmp_path / "model.json").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert hstd_r.load(tmp_path / "model.json").provenance_ == document["provenance"]


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    model, path = hstd_r.load(STORED / "gaussian.model.json"), tmp_path / "model.json"
    path.write_text("old")
    with pytest.raises(NotFittedError):
        hstd_r.HierarchicalLasso().save(path)
    with pytest.raises(FileNotFoundError, match="does not exist. Create it"):
        model.save(tmp_path / "missing" / "model.json")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space left.*model.json"):
        model.save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("model.json", "old")]


def load_or_refuse(path):
    try:
        return hstd_r.load(path)
    except ValueError as error:
        assert str(path) in str(error)
        return None


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(STORED_MODELS), st.randoms(use_true_random=False), st.binary(max_size=3))
def test_a_mutated_file_is_the_same_model_or_an_error(tmp_path_factory, name, random, junk):
    content, path = (STORED / name).read_bytes(), tmp_path_factory.getbasetemp() / "mutated.json"
    start = random.randrange(len(content))
    path.write_bytes(content[:start] + junk + content[start + random.choice([0, 1, 1, 50]) :])
    if model := load_or_refuse(path):
        model.save(path)
        assert_holds_all_of(path, json.loads(content))


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([STORED / n for n in STORED_MODELS] + [NEWER / n for n in NEWER_MODELS]),
    st.randoms(use_true_random=False),
    st.sampled_from([None, -1, 99, 0.0, "text", [], {}, [[0]], {"type": "os"}]),
)
def test_a_wrongly_written_file_is_a_sound_model_or_an_error(tmp_path_factory, name, random, value):
    document = json.loads(name.read_text())
    del document["sha256"]
    holder = document
    while True:
        key = random.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and random.random() < 0.8):
            break
        holder = holder[key]
    holder[key] = value
    path = tmp_path_factory.getbasetemp() / "rewritten.json"
    path.write_text(json.dumps(document | {"sha256": _checksum(document)}))
    model = load_or_refuse(path)
    assert not hasattr(model, "coef_") or np.isfinite(model.coef_.to_numpy()).all()


@pytest.mark.parametrize(
    ("kind", "change"), [("gaussian", {"rule": "1se"}), ("fast", {"criterion": "bic"})]
)
def test_set_params_does_not_relabel_a_fit(kind, change, tmp_path):
    model = fit(kind, *example())
    printed, parameters = str(model), model.get_params()
    model.set_params(**change)
    assert str(model) == printed
    assert round_trip(model, tmp_path).get_params() == parameters
    assert str(model.fit(*example())) != printed


def test_a_file_that_lacks_one_variables_guard_is_damaged(tmp_path):
    path = tmp_path / "model.json"
    hstd_r.HierarchicalLasso(guard=True, lambdas=0.1).fit(*example()).save(path)
    document = json.loads(path.read_text())
    del document["sha256"], document["variables"][1]["guard"]
    path.write_text(json.dumps(document | {"sha256": _checksum(document)}))
    with pytest.raises(ValueError, match="only some of its variables"):
        hstd_r.load(path)
