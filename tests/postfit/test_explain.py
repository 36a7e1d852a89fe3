"""``explain``: exact Shapley values, from what the model keeps or from other rows."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression, Ridge

from hstd_r import HierarchicalLasso, HierarchicalSelector, load
from hstd_r.estimators.base import fitted_model
from tests.support import ROOT, example
from tests.support_estimators import every_estimator, fit

X, Y = example(rows=80, columns=3)
X["site"] = np.resize(["north", "south", "west", "north", "west"], 80)
Y = Y + (X["site"] == "west") * X["a"]
RAW = X.assign(a=X["a"].mask(X.index % 9 == 0), c=np.exp(X["c"] / 2))
OLD = sorted(ROOT.glob("tests/format_[12]/*.model.json"))
OLD = [path for path in OLD if not path.name.startswith("features")]


def rows_for(path, model):
    expected = json.loads((path.parent / "expected.json").read_text())
    return pd.DataFrame(expected["raw X" if model.guard else "X"])


@every_estimator
def test_rows_sum_to_the_linear_predictor_about_the_training_mean(kind, tmp_path):
    model = fit(kind, X, Y)
    model.save(tmp_path / "model.json")
    eta = fitted_model(model).linear_predictor(X)
    for pairs in (False, True):
        table = load(tmp_path / "model.json").explain(X, pairs=pairs)
        assert table.columns[0] == "baseline"
        np.testing.assert_allclose(table.sum(axis=1), eta.ravel(), atol=1e-10)
        np.testing.assert_allclose(table["baseline"], np.resize(eta.mean(0), eta.size), atol=1e-10)
        pd.testing.assert_frame_equal(table, model.explain(X, pairs=pairs, background=X))


@pytest.mark.filterwarnings("ignore:These rows are unlike")
def test_values_are_those_of_shaps_exact_explainer(monkeypatch):
    # Compiling shap's loops would take far longer than running them.
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import shap
    model = HierarchicalLasso(guard=True, lambdas=0.01).fit(RAW, Y)
    assert {"interaction", "square"} <= set(model.summary()["kind"])
    levels = np.unique(RAW["site"])
    coded = RAW.assign(site=np.searchsorted(levels, RAW["site"])).to_numpy()

    def predict(cells):
        rows = pd.DataFrame(cells, columns=RAW.columns)
        return model.predict(rows.assign(site=levels[cells[:, -1].astype(int)]))

    theirs = shap.explainers.Exact(predict, shap.maskers.Independent(coded))(coded[:3], silent=True)
    ours = model.explain(RAW.head(3))
    np.testing.assert_allclose(ours[RAW.columns], theirs.values, atol=1e-10)
    np.testing.assert_allclose(ours["baseline"], theirs.base_values)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    st.integers(0, 999),
    st.sampled_from(["hierarchical", "regular"]),
    st.sampled_from(["mean_sd", "median_iqr"]),
)
@pytest.mark.filterwarnings("ignore:The IQR of")
def test_a_part_is_what_averaging_over_the_background_leaves(seed, standardization, scaling):
    rng = np.random.default_rng(seed)
    model = HierarchicalSelector(Ridge(), standardization=standardization, scaling=scaling)
    weights = rng.integers(0, 3, len(X))
    model.fit(X, rng.normal(size=len(X)), weights)
    repeated = X.loc[X.index.repeat(weights)]
    row = repeated.sample(random_state=seed)

    for background, rows in ((None, repeated), (repeated[::3], repeated[::3])):

        def given_only(*names, rows=rows):
            return model.predict(rows.assign(**row[list(names)].iloc[0])).mean()

        parts = model.explain(row, pairs=True, background=background).iloc[0]
        pair = given_only("a", "site") - given_only("a") - given_only("site") + given_only()
        # Giving a alone takes each of its pairs from its mean to 0.
        at_zero = model.explain(rows.assign(a=rows["a"].mean()), pairs=True, background=background)
        moved = at_zero.filter(like="a:").mean()
        assert parts["baseline"] == pytest.approx(given_only())
        assert parts["a"] + moved.sum() == pytest.approx(given_only("a") - given_only())
        assert parts["a:site"] - 2 * moved["a:site"] == pytest.approx(pair)
        halves = parts["a"] + parts.filter(like="a:").sum() / 2
        assert model.explain(row, background=background)["a"].item() == pytest.approx(halves)


def test_other_models_of_the_path_and_reduced_ones_need_no_background():
    model = HierarchicalLasso(guard=True, cv=3, second_order_penalty=1).fit(RAW, Y)
    reduced = HierarchicalLasso(guard=True, cv=3, max_terms=6).fit(RAW, Y)
    for other in (model.at("1se"), model.at(model.path_["lambda"].min()), reduced):
        table = other.explain(RAW)
        np.testing.assert_allclose(table.sum(axis=1), other.predict(RAW))
        pd.testing.assert_frame_equal(table, other.explain(RAW, background=RAW))


def test_each_response_has_a_row_and_the_offset_is_left_out():
    y = pd.DataFrame({"p": Y, "q": X["b"]})
    model = HierarchicalLasso("mgaussian", lambdas=0.1).fit(X, y, offset=y / 9)
    rows = X.set_index(X["site"].rename("where"), append=True).tail(3)
    table = model.explain(rows)
    assert table.index.names == [None, "where", "response"]
    own = table.xs("q", level="response").sum(axis=1)
    np.testing.assert_allclose(own, model.predict(rows, offset=0)[:, 1])


def test_names_stay_apart_and_unused_columns_are_not_needed():
    named = X.set_axis(["baseline", "b", "baseline:b", "site"], axis=1)
    model = HierarchicalSelector(LinearRegression(), interactions=[("baseline", "b")]).fit(named, Y)
    names = ["baseline", "`baseline`", "b", "`baseline:b`", "site", "baseline:b"]
    assert list(model.explain(named, pairs=True)) == names
    small = HierarchicalLasso(lambdas=99, keep=["b"]).fit(X, Y)
    assert list(small.explain(X[["b"]])) == ["baseline", "b"]
    empty = HierarchicalLasso(lambdas=99).fit(X, Y).explain(X.head(1), background=X)
    assert empty.to_dict("list") == {"baseline": [pytest.approx(Y.mean())]}


def test_an_array_is_read_by_position():
    cells = X[["a", "b", "c"]].to_numpy()
    model = HierarchicalLasso(lambdas=99, keep=["x2", "x1:x2"]).fit(cells, Y)
    table = model.explain(cells[:2], background=cells[5:])
    assert list(table) == ["baseline", "x1", "x2"]
    np.testing.assert_allclose(table.sum(axis=1), model.predict(cells[:2]))


def test_bad_input_is_refused():
    model = HierarchicalSelector(Ridge()).fit(X, Y)
    with pytest.raises(ValueError, match=r"In background: X lacks the column.*'site'"):
        model.explain(X, background=X[["a", "b", "c"]])
    with pytest.raises(ValueError, match="pairs must be True or False"):
        model.explain(X, pairs=["a:b"])
    with pytest.raises(ValueError, match="overflows"), pytest.warns(UserWarning, match="far out"):
        model.explain(X.assign(a=1e200))


@pytest.mark.parametrize("path", OLD, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_old_file_asks_for_a_background(path):
    model = load(path)
    rows = rows_for(path, model)
    with pytest.raises(ValueError, match=r"earlier release.*as background"):
        model.explain(rows)
    eta = fitted_model(model).linear_predictor(rows)
    np.testing.assert_allclose(model.explain(rows, background=rows).sum(axis=1), eta.ravel())
