"""Awkward data, against every estimator: the right fit, or an error that names cause and remedy."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hstd_r.estimators.base import fitted_model
from tests.support import evaluate, example, keeps_heredity, response_for
from tests.support_estimators import ESTIMATORS, every_estimator, fit, fresh, linear_predictor


def assert_same_model(model, other):
    assert model.coef_.index.tolist() == other.coef_.index.tolist()
    np.testing.assert_allclose(model.coef_, other.coef_, rtol=1e-6, atol=1e-10)


@every_estimator
@pytest.mark.parametrize(
    ("value", "dtype"),
    [
        (np.nan, float),
        (np.inf, float),
        (pd.NA, "Float64"),
        (None, object),
        (None, "double[pyarrow]"),
    ],
)
def test_a_missing_value_is_named(kind, value, dtype):
    X, y = example()
    X.index = y.index = [f"id{i}" for i in range(len(X))]
    X["b"] = X["b"].astype(dtype)
    X.loc["id7", "b"] = value
    with pytest.raises(ValueError, match="Column 'b' has 1 missing or infinite.*row 'id7'. Drop"):
        fit(kind, X, y)


@every_estimator
def test_bad_responses_and_weights_are_named(kind):
    X, y = example()
    response = pd.DataFrame(response_for(kind, y)).squeeze()
    with pytest.raises(ValueError, match="y has 1 missing.*row 3"):
        fresh(kind).fit(X, response.drop(3).reindex(X.index))
    with pytest.raises(ValueError, match="inconsistent numbers of samples: 120 and 119"):
        fresh(kind).fit(X, response[1:])
    with pytest.raises(ValueError, match="X and y have different indexes"):
        fresh(kind).fit(X, response[::-1])
    for bad, message in [(np.inf, "has 1 missing or infinite"), (-1, "cannot be negative")]:
        with pytest.raises(ValueError, match=f"sample_weight {message}.*row 5"):
            fresh(kind).fit(X, response, np.where(X.index == 5, bad, 1.0))
    with pytest.raises(ValueError, match="Every sample_weight is zero"):
        fresh(kind).fit(X, response, np.zeros(len(X)))


@every_estimator
def test_constant_and_duplicate_columns_are_left_out(kind):
    X, y = example()
    extra = X.assign(flat=[0.3, 0.1 + 0.2] * 60, one="level", copy=X["a"], celsius=5 - 2 * X["b"])
    with pytest.warns(UserWarning) as caught:
        model = fit(kind, extra, y)
    assert str(caught[0].message) == "Left out as constant: 'flat', 'one[level]'."
    assert "duplicates of earlier columns" in str(caught[1].message)
    assert_same_model(model, fit(kind, X, y))


@every_estimator
def test_a_column_that_varies_only_in_rows_of_weight_zero_is_constant(kind):
    X, y = example()
    weights = (X.index > 4).astype(float)
    with pytest.warns(UserWarning, match="constant: 'early'"):
        model = fit(kind, X.assign(early=(1 - weights) * X["d"]), y, weights)
    assert_same_model(model, fit(kind, X, y, weights))


@pytest.mark.parametrize(
    "kind", ["gaussian", "poisson", "screened", "step", "fast", "shim", "selector"]
)
@pytest.mark.parametrize("values", [[1 / 3], [0.3, 0.1 + 0.2], [0]])
def test_a_constant_response_is_refused(kind, values):
    X, _ = example()
    with pytest.raises(ValueError, match="y is constant"):
        fresh(kind).fit(X, np.resize(values, len(X)))


@pytest.mark.parametrize("kind", ["gaussian", "poisson", "screened", "shim"])
def test_a_response_that_is_constant_within_a_fold_is_refused(kind):
    X, _ = example()
    with pytest.raises(ValueError, match=r"without fold \d, y is constant"):
        fresh(kind).fit(X, (X.index == 9).astype(float))


@pytest.mark.parametrize("kind", [kind for kind in ESTIMATORS if kind != "shim"])
def test_an_iqr_of_zero_gives_way_to_the_sd(kind):
    X, y = example()
    X["rare"] = np.where(X.index < 15, X["d"], 0)
    with pytest.warns(UserWarning, match="IQR of 'rare' is 0, so the SD"):
        model = fresh(kind).set_params(scaling="median_iqr").fit(X, response_for(kind, y))
    assert fitted_model(model).basis.scale[-1] == pytest.approx(X["rare"].std())


@every_estimator
def test_one_candidate_term_fits(kind):
    X, y = example()
    X = pd.DataFrame({"treated": X["a"] > 3})
    assert fit(kind, X, y / 10 + 4 * X["treated"]).coef_.index.tolist() == ["treated[True]"]


@every_estimator
def test_a_coded_factorial_keeps_heredity(kind):
    X = pd.DataFrame(list(itertools.product([-1, 1], repeat=4)) * 8, columns=list("abcd"))
    noise = np.random.default_rng(1).normal(size=len(X))
    model = fit(kind, X, 3 * X["a"] * X["b"] - 3 * X["a"] * X["c"] + noise)
    assert {"a:b", "a:c"} <= set(model.coef_.index)
    assert keeps_heredity(model.coef_)
    first = evaluate(pd.DataFrame(model.coef_).iloc[:, 0], np.ravel(model.intercept_)[0], X)
    predicted = linear_predictor(model, X).reshape(len(X), -1)[:, 0]
    np.testing.assert_allclose(np.exp(first) if kind == "poisson" else first, predicted, atol=1e-9)


@pytest.mark.parametrize("kind", [kind for kind in ESTIMATORS if kind != "shim"])
def test_timestamps_lose_no_accuracy(kind):
    X, y = example()
    X = (X * 100).round()
    late = X + np.array([1.7e9, 1.7e9, 2000, 0])
    expected = linear_predictor(fit(kind, X, y), X)
    np.testing.assert_allclose(linear_predictor(fit(kind, late, y), late), expected, atol=1e-6)


@every_estimator
def test_names_are_never_parsed(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = example(columns=7)
    X = X.iloc[:, :5] if kind == "step" else X
    names = ['file.create("ran")', "a:b", "", "größe", 7, "x^2", "..."][: X.shape[1]]
    odd = X.set_axis(names, axis=1)
    model, plain = fit(kind, odd, y), fit(kind, X, y)
    np.testing.assert_array_equal(linear_predictor(model, odd), linear_predictor(plain, X))
    assert 'file.create("ran"):`a:b`' in model.coef_.index
    assert list(tmp_path.iterdir()) == []


@every_estimator
def test_predict_matches_columns_by_name(kind):
    X, y = example()
    X["site"] = ["north", "south", "east"] * 40
    model = fit(kind, X, y + 8 * (X["site"] == "south"))
    shuffled = X.iloc[:, ::-1].assign(note="anything")
    np.testing.assert_array_equal(model.predict(shuffled), model.predict(X))
    with pytest.raises(ValueError, match="lacks the column.*'b'.*Did you mean 'B'"):
        model.predict(X.rename(columns={"b": "B"}))
    with pytest.raises(ValueError, match="'site' has the unseen level 'west' in row 2"):
        model.predict(X.replace("east", "west"))
    with pytest.raises(ValueError, match="duplicate column names: 'a'"):
        model.predict(pd.concat([X, X["a"]], axis=1))
    with pytest.raises(ValueError, match="'a' must hold numbers, but row 0 is 'high'"):
        model.predict(X.assign(a="high"))


@every_estimator
def test_dtypes_do_not_change_the_fit(kind):
    X, y = example()
    X = X.round().assign(flag=X.index % 2 == 0, site=["n", "s", "e"] * 40)
    expected = fit(kind, X, y)
    mixed = X.astype({"a": "Int64", "b": "float32", "c": object, "flag": "boolean"})
    mixed["site"] = pd.Categorical(X["site"], categories=["unused", "e", "n", "s"])
    for typed in (mixed, X.convert_dtypes(dtype_backend="pyarrow")):
        model = fit(kind, typed, y)
        assert_same_model(model, expected)
        np.testing.assert_array_equal(model.predict(X), expected.predict(typed))


@every_estimator
@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"P{i}" for i in range(120)], "looks like an ID: it has 120 different values"),
        (pd.Categorical(range(120)), "looks like an ID"),
        ([*map(str, range(119)), "n/a"], "holds numbers, but row 119 is the text 'n/a'"),
        ([1.5, 2.5] * 59 + ["?", 3], "holds numbers, but row 118 is the text '\\?'"),
        (["1", "2", "3"] * 39 + ["1", "2", "tow"], "holds numbers, but row 119"),
        ([str(i % 30 / 2) for i in range(120)], "holds numbers as text"),
        (pd.date_range("2024-01-01", periods=120, tz="UTC"), "holds dates or times"),
        (["2024-01-05", "2024-02-05"] * 60, "holds dates or times"),
        (pd.to_timedelta(range(120), unit="D"), "holds dates or times"),
        ([[1]] * 120, "holds lists"),
    ],
)
def test_a_column_that_would_be_misread_is_refused(kind, column, message):
    X, y = example()
    with pytest.raises(ValueError, match=f"Column 'odd' {message}"):
        fit(kind, X.assign(odd=column), y)


@pytest.mark.parametrize(
    "kind", ["gaussian", "cox", "multinomial", "step", "fast", "shim", "selector"]
)
def test_a_design_too_large_is_refused_with_its_size(kind):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(300, 12_000)), pd.Series(rng.normal(size=300))
    model = fresh(kind).set_params(engine="dense") if hasattr(fresh(kind), "at") else fresh(kind)
    with pytest.raises(ValueError, match="72,018,000.*(engine=|interactions)"):
        model.fit(X, response_for(kind, y))


COLUMN_MAKERS = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-80, 80),
    lambda rng, n: 1.7e9 + rng.integers(0, 100, n),
    lambda rng, n: rng.lognormal(0, 4, n),
    lambda rng, n: np.resize([-1, 1], n),
    lambda rng, n: np.resize([-1, 0, 1], n).astype("int8"),
    lambda rng, n: np.arange(n) == rng.integers(n),
    lambda rng, n: np.full(n, 0.1),
    lambda rng, n: rng.choice(["a", "b:c", "", "ü"], n, p=[0.6, 0.3, 0.05, 0.05]),
    lambda rng, n: pd.cut(rng.normal(size=n), 3),
    lambda rng, n: pd.array(rng.integers(0, 3, n), dtype="UInt8"),
    lambda rng, n: np.where(rng.random(n) < 0.02, np.nan, rng.normal(size=n)),
]


@every_estimator
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.sampled_from(COLUMN_MAKERS), min_size=1, max_size=4),
    st.sampled_from([4, 9, 25, 40, 60]),
    st.sampled_from(["none", "uneven", "zeros"]),
    st.integers(0, 10**6),
)
def test_an_odd_frame_gives_heredity_or_an_error_of_ours(kind, makers, rows, weighting, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({f"v{j}": make(rng, rows) for j, make in enumerate(makers)})
    ranks = [pd.factorize(X[name], sort=True)[0] for name in X]
    y = pd.Series(ranks[0] * ranks[-1] / (1 + ranks[0].max()) + rng.normal(size=rows))
    weights = {"uneven": rng.lognormal(0, 2, rows), "zeros": rng.integers(0, 3, rows)}.get(
        weighting
    )
    offset = rng.normal(rng.integers(-6, 7), rng.choice([0, 0.5, 3]), (rows, 3))
    offset = offset if kind == "multinomial" else offset[:, 0]
    more = {"offset": offset} if seed % 2 and kind != "selector" else {}
    try:
        model = fit(kind, X, y, weights, **more)
    except ValueError as error:
        raised_in = error.__traceback__
        while raised_in.tb_next:
            raised_in = raised_in.tb_next
        assert raised_in.tb_frame.f_globals["__name__"].startswith("hstd_r."), error
        assert str(error).count(". ") >= 1, "a cause and a remedy"
        return
    assert np.isfinite(model.coef_.to_numpy()).all()
    assert np.isfinite(linear_predictor(model, X, **more)).all()
    mains = set(model.summary().query("kind == 'main'").index)
    for term in set(model.coef_.index) - mains:
        pairs = {f"{a}:{b}" for a in mains for b in mains} | {f"{a}^2" for a in mains}
        assert term in pairs
