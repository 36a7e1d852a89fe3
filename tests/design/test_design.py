"""The design and its back-transform: examples, and properties of the algebra."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

from hstd_r import HierarchicalFeatures, HierarchicalLasso, HierarchicalSelector
from hstd_r.estimators.base import fitted_model
from tests.support import evaluate, example, keeps_heredity

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)
scalings = st.sampled_from(["mean_sd", "median_iqr"])


def names_of(X, **options):
    return HierarchicalFeatures(**options).fit(X).get_feature_names_out().tolist()


def test_columns_are_mains_then_pairs_then_squares():
    X, _ = example(columns=3)
    z = ((X - X.mean()) / X.std()).to_numpy()
    assert names_of(X) == ["a", "b", "c", "a:b", "a:c", "b:c", "a^2", "b^2", "c^2"]
    expected = np.column_stack([z, z[:, [0, 0, 1]] * z[:, [1, 2, 2]], z**2])
    np.testing.assert_allclose(HierarchicalFeatures().fit_transform(X), expected, atol=1e-14)


def test_regular_standardization_scales_each_product():
    X, _ = example()
    design = HierarchicalFeatures(standardization="regular").set_output(transform="pandas")
    product = X["a"] * X["b"]
    expected = (product - product.mean()) / product.std()
    np.testing.assert_allclose(design.fit_transform(X)["a:b"], expected, atol=1e-14)


def test_factors_get_treatment_coding_and_no_square_or_inner_product():
    X = pd.DataFrame(
        {
            "site": ["south", "north", "east"] * 4,
            "size": pd.Categorical(["s", "l", "l", "s"] * 3, categories=["unused", "s", "l"]),
            "smoker": [True] * 5 + [False] * 7,
            "dose": [2.5, 7.5] * 6,
        }
    )
    names = names_of(X)
    assert names[:5] == ["site[north]", "site[south]", "size[l]", "smoker[True]", "dose"]
    assert len(names) == 5 + 9
    assert "site[north]:site[south]" not in names


def test_chosen_pairs_and_squares():
    X, _ = example()
    X["site"] = ["x", "y", "z"] * 40
    names = names_of(X, interactions=[("site", "b"), "d:a", ("a", "d")], squares=["c"])
    assert names[6:] == ["a:d", "b:site[y]", "b:site[z]", "c^2"]


def test_an_array_has_numbered_columns_that_can_be_renamed():
    features = HierarchicalFeatures(squares=False).fit(example()[0].to_numpy()[:, :2])
    assert features.get_feature_names_out().tolist() == ["x0", "x1", "x0:x1"]
    assert features.get_feature_names_out(["p", "q"]).tolist() == ["p", "q", "p:q"]


def test_ambiguous_names_are_put_in_backticks():
    X = example(columns=7)[0].set_axis(["a", "b", "a:b", "a^2", "", "x`y", "two words"], axis=1)
    names = names_of(X)
    assert names[:7] == ["a", "b", "`a:b`", "`a^2`", "``", "`x\\`y`", "two words"]
    assert len(set(names)) == len(names)


def test_back_transform_matches_a_series_by_name():
    X, _ = example()
    features = HierarchicalFeatures().fit(X)
    coef, intercept = features.back_transform(pd.Series({"a:c": 2.0}), 1.0)
    z = (X - X.mean()) / X.std()
    assert coef.index.tolist() == ["a", "c", "a:c"]
    np.testing.assert_allclose(evaluate(coef, intercept, X), 1 + 2 * z["a"] * z["c"], atol=1e-12)
    table = pd.DataFrame({"estimate": [0.0, 2.0]}, index=["b", "a:c"])
    pd.testing.assert_series_equal(features.back_transform(table, 1.0)[0], coef)
    with pytest.raises(ValueError, match="unknown or repeated terms: 'c:a'"):
        features.back_transform(pd.Series({"c:a": 2.0}), 0)
    with pytest.raises(ValueError, match="the design has 14 columns"):
        features.back_transform(np.ones(15), 0)


def test_only_a_zero_centre_is_shifted():
    X, _ = example()
    X["b"] -= X["b"].mean()

    def centres(**options):
        return fitted_model(HierarchicalFeatures(**options).fit(X)).basis.centre

    moved = (centres() - X.mean()) / X.std()
    assert moved["b"] == pytest.approx(1e-4, rel=0.5)
    assert moved.drop("b").abs().max() < 1e-15
    assert abs(centres(shift=0)[1]) < 1e-15


def test_the_whole_path_is_transformed_back():
    X, y = example()
    model = HierarchicalLasso().fit(X, y)
    at_chosen = model.coef_path_.loc[model.lambda_]
    np.testing.assert_allclose(at_chosen[at_chosen != 0], model.coef_, rtol=1e-12)
    assert all(keeps_heredity(row[row != 0]) for _, row in model.coef_path_.iterrows())


@quick
@given(seeds, scalings, st.sampled_from(["hierarchical", "regular"]))
@pytest.mark.filterwarnings("ignore:The IQR of")
def test_the_polynomial_predicts_what_the_design_does(seed, scaling, standardization):
    rng = np.random.default_rng(seed)
    X = example(40, seed)[0] * 10.0 ** rng.integers(-3, 4, 4)
    X["site"] = rng.permutation(["p", "q", "r", "p"] * 10)
    features = HierarchicalFeatures(scaling=scaling, standardization=standardization)
    design = features.fit_transform(X)
    coef = rng.normal(size=design.shape[1]) * (rng.random(design.shape[1]) < 0.4)
    polynomial = evaluate(*features.back_transform(coef, 1.5), X)
    np.testing.assert_allclose(polynomial, 1.5 + design @ coef, atol=1e-9)


@quick
@given(seeds, scalings, st.lists(st.sampled_from([0, 0, 0, 1, -1, 2]), min_size=15, max_size=15))
def test_heredity_holds_for_any_coefficients_with_zero_centres(seed, scaling, second_order):
    half = example(15, seed, columns=5)[0]
    features = HierarchicalFeatures(scaling=scaling).fit(pd.concat([half, -half]))
    coef, _ = features.back_transform([0] * 5 + second_order, 0.0)
    assert keeps_heredity(coef)
    assert len(coef) >= np.count_nonzero(second_order)


@quick
@given(seeds, scalings, st.sampled_from([1e-6, -3.0, 1e8]), st.sampled_from([-50.0, 0.0, 2e3]))
def test_units_and_origin_leave_predictions_alone(seed, scaling, unit, origin):
    X, y = example(50, seed)
    moved = X.assign(b=(X["b"] + origin) * unit)
    for model in (
        HierarchicalLasso(lambdas=0.1, scaling=scaling),
        HierarchicalSelector(Lasso(0.1, tol=1e-12, max_iter=10**5), scaling=scaling),
    ):
        expected = model.fit(X, y).predict(X)
        np.testing.assert_allclose(model.fit(moved, y).predict(moved), expected, atol=1e-7)
