"""A tall Gaussian fit from condensed rows is glmnet's fit on all of them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from sklearn.model_selection import ShuffleSplit, TimeSeriesSplit

from hstd_r import HierarchicalLasso
from hstd_r.selectors.lasso import engines
from hstd_r.selectors.lasso.gram import GramEngine, sum_rows, total
from tests.support import example


@pytest.mark.filterwarnings("ignore:No row has one of")
@pytest.mark.parametrize(
    ("settings", "weighted"),
    [
        ({}, False),
        ({"l1_ratio": 0.4, "keep": ["d"], "second_order_penalty": 2}, True),
        ({"standardization": "regular"}, True),
        ({"glmnet_args": {"standardize": False, "upper.limits": 3}}, False),
    ],
)
def test_the_path_is_that_of_the_whole_design(settings, weighted, monkeypatch):
    X, y = example(22_000, columns=11)
    # Two levels that never meet give a product that is constant under regular standardization.
    X["early"], X["late"] = X.index < 3000, X.index > 15_000
    y += 1e4 + 2 * X["early"] * X["a"]
    weights, offset = (X.index % 4, X["e"] ** 2) if weighted else (None, None)
    held_out = (X[::50], y[::50] + 1, None, offset[::50] if weighted else None)

    def fit():
        return HierarchicalLasso(**settings).fit(X, y, weights, offset=offset, validation=held_out)

    with monkeypatch.context() as patch:
        patch.setattr(engines, "DenseEngine", type(None))
        ours = fit()
    monkeypatch.setattr(engines, "_gram_pays", lambda *_: False)
    whole = fit()
    pd.testing.assert_frame_equal(ours.path_, whole.path_, rtol=1e-9, atol=1e-12)
    pd.testing.assert_series_equal(ours.coef_, whole.coef_, rtol=1e-8, atol=0)
    np.testing.assert_allclose(ours.predict(X, offset=offset), whole.predict(X, offset=offset))


def both_ways(monkeypatch, X, y, weights=None, **settings):
    """Return the condensed fit and the one on the whole design."""
    monkeypatch.setattr(engines, "_MIN_GRAM_CELLS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(engines, "DenseEngine", type(None))
        ours = HierarchicalLasso(**{"cv": 4} | settings).fit(X, y, weights)
    monkeypatch.setattr(engines, "_gram_pays", lambda *_: False)
    return ours, HierarchicalLasso(**{"cv": 4} | settings).fit(X, y, weights)


@pytest.mark.filterwarnings("ignore:The chosen lambda")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cv": np.arange(600) // 150},
        {"cv": TimeSeriesSplit(2)},
        {"cv": ShuffleSplit(1, random_state=0)},
        {"relax": True, "glmnet_args": {"nlambda": 12}},
        {"glmnet_args": {"type.measure": "mae"}},
        {"glmnet_args": {"grouped": False}},
        {"glmnet_args": {"alignment": "fraction", "type.measure": "deviance"}},
    ],
)
def test_the_losses_are_those_of_the_whole_design(settings, monkeypatch):
    X, y = example(600, columns=3)
    # Without the last quarter, this is constant.
    X["late"] = (X.index > 500) * X["c"] ** 2
    ours, whole = both_ways(monkeypatch, X, y + 1e4, X.index % 4, **settings)
    pd.testing.assert_frame_equal(ours.path_, whole.path_, rtol=1e-8, atol=1e-12)
    pd.testing.assert_series_equal(ours.coef_, whole.coef_, rtol=1e-8, atol=0)


@pytest.mark.filterwarnings("ignore:The chosen lambda")
def test_the_losses_of_an_all_but_exact_fit_do_not_cancel(monkeypatch):
    X, _ = example(600, columns=3)
    y = X["a"] * X["b"] + np.random.default_rng(1).normal(0, 1e-6, len(X))
    settings = {"lambdas": np.geomspace(1, 1e-7, 8), "glmnet_args": {"thresh": 1e-24}}
    ours, whole = both_ways(monkeypatch, X, y, **settings)
    assert whole.path_["loss"].min() < 1e-11
    np.testing.assert_allclose(ours.path_["loss"], whole.path_["loss"], rtol=1e-6)


def test_a_training_set_with_fewer_rows_than_terms_is_not_condensed(monkeypatch):
    monkeypatch.setattr(engines, "_MIN_GRAM_CELLS", 0)
    monkeypatch.setattr(GramEngine, "fit", None)
    cv = [(np.arange(12), np.arange(12, 600))]
    assert "a:b" in HierarchicalLasso(cv=cv).fit(*example(600)).coef_


@hypothesis_settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 3), min_size=40, max_size=40), st.sampled_from([0, 1e8]))
def test_moments_add_up_however_the_rows_are_cut(parts, level):
    X, y = example(40, columns=3)
    weights = np.arange(40.0) % 3
    problem, _ = HierarchicalLasso(lambdas=1)._validate(X, y + level, sample_weight=weights)
    basis = problem.design.basis(problem.design.candidates.all())
    found = total(sum_rows(problem, basis, np.flatnonzero(np.equal(parts, k))) for k in range(4))
    table = np.column_stack([basis.matrix(problem.design.values), y])
    root, expected = found.root(), np.cov(table.T, aweights=weights, ddof=0)
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-6 if level else 1e-12)
