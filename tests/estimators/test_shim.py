"""The Shim estimator: selection, tuning and bad input."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.model_selection import (
    GroupKFold,
    LeaveOneGroupOut,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)

from hstd_r import Shim
from hstd_r.replication import draw
from tests.support import evaluate, example, keeps_heredity

SOLVERS = pytest.mark.parametrize("solver", ["exact", "lqa"])
SMALL_GRID = {"exact": [0.2, 0.1, 0.02], "lqa": [300, 100, 30]}


def small(solver, **parameters):
    return Shim(solver, **{"lambdas": SMALL_GRID[solver], "ratios": [0.5, 2], "cv": 3} | parameters)


def centred(**options):
    X, y = example(**options)
    return X - 3, y


def assert_same(model, other):
    pd.testing.assert_series_equal(model.coef_, other.coef_, rtol=1e-6)
    assert model.intercept_ == pytest.approx(other.intercept_)


@pytest.mark.parametrize("setting", ["1", "5", "9"])
def test_the_units_of_y_and_x_change_no_selection(setting):
    data = draw(setting, 1, seed=1)

    def fit(x_units, y_unit):
        (X, y), (X_val, y_val) = data.train, data.validation
        return Shim().fit(X * x_units, y * y_unit, validation=(X_val * x_units, y_val * y_unit))

    model, thousandfold, units = fit(1, 1), fit(1, 1000), np.logspace(-6, 6, 10)
    assert 0 < len(model.coef_) < 40
    pd.testing.assert_series_equal(thousandfold.coef_, 1000 * model.coef_, rtol=1e-6)
    pd.testing.assert_series_equal(
        fit(units, 1).standardized_coef_, model.standardized_coef_, rtol=1e-6
    )


def test_more_terms_than_rows():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(120, 12))).add_prefix("x")
    y = 2 * X["x0"] + 2 * X["x1"] + 2 * X["x0"] * X["x1"] + rng.normal(size=120)
    model = Shim().fit(X[:60], y[:60], validation=(X[60:], y[60:]))
    assert model.coef_[["x0", "x1", "x0:x1"]].to_numpy() == pytest.approx(2, abs=0.5)
    assert len(model.coef_) < 15
    assert model.path_["converged"].all()


def test_a_pure_interaction_brings_its_parents_even_with_no_main_effect_at_all():
    X = pd.DataFrame(list(itertools.product([-1, 1], repeat=4)) * 4, columns=list("abcd"))
    y = 3 * X["a"] * X["b"]
    model = Shim().fit(X, y, validation=(X, y))
    assert model.coef_.index.tolist() == ["a", "b", "a:b"]
    assert model.coef_["a:b"] == pytest.approx(3, rel=1e-3)


@SOLVERS
def test_cross_validation_pools_the_losses_of_the_folds(solver):
    X, y = centred()
    folds, weights = np.arange(len(y)) % 3, np.random.default_rng(0).uniform(1, 3, len(y))
    model = small(solver, cv=folds).fit(X, y, weights)
    losses = [
        small(solver)
        .fit(X[~held], y[~held], weights[~held], validation=(X[held], y[held], weights[held]))
        .path_["loss"]
        for held in (folds == fold for fold in range(3))
    ]
    expected = np.average(losses, axis=0, weights=np.bincount(folds, weights))
    np.testing.assert_allclose(model.path_["loss"], expected, rtol=1e-6)
    assert (model.path_["loss_se"] > 0).all()


@SOLVERS
def test_the_model_is_the_chosen_row_of_the_path(solver):
    (X, y), (X_val, y_val) = centred(), centred(seed=1)
    model = small(solver).fit(X, y, validation=(X_val, y_val))
    path = model.path_
    charge = 1 + path["n_selected"] / (4 * len(y)) if solver == "exact" else 1
    chosen = path.loc[(path["loss"] * charge).idxmin()]
    assert (model.lambda_, model.ratio_) == (chosen["lambda"], chosen["ratio"])
    assert len(model.coef_) == chosen["n_selected"]
    predicted = evaluate(model.coef_, model.intercept_, X_val)
    assert np.mean((y_val - predicted) ** 2) == pytest.approx(chosen["loss"])


def test_whole_weights_are_copies_of_rows():
    X, y = centred()
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    copies = X.index.repeat(counts)
    point = {"lambdas": 0.05, "ratios": 1}
    weighted = Shim(**point).fit(X, y, counts)
    assert_same(weighted, Shim(**point).fit(X.loc[copies], y.loc[copies]))
    assert weighted.path_["loss"].isna().all()


@SOLVERS
def test_an_offset_is_taken_from_y(solver):
    X, y = centred()
    offset = np.linspace(-20, 20, len(y))
    assert_same(small(solver).fit(X, y + offset, offset=offset), small(solver).fit(X, y))


@SOLVERS
@pytest.mark.parametrize(
    ("interactions", "squares", "children"),
    [(False, False, []), ([("a", "b")], False, ["a:b"]), (False, ["c"], ["c^2"])],
)
def test_any_subset_of_pairs_and_squares(solver, interactions, squares, children):
    X, y = centred()
    model = small(solver, interactions=interactions, squares=squares).fit(X, y + X["b"] + X["c"])
    assert [term for term in model.coef_.index if term not in X] == children
    assert keeps_heredity(model.coef_)


@SOLVERS
@pytest.mark.filterwarnings("ignore:.*handful of rows")
def test_a_column_that_is_constant_within_a_fold_and_aliased_terms(solver):
    X, y = centred()
    model = small(solver).fit(X.assign(rare=(X.index == 5).astype(float)), y + X["b"])
    assert np.isfinite(model.path_["loss"]).all()
    assert "a:b" in model.coef_
    assert keeps_heredity(model.coef_)


def test_a_large_lambda_leaves_the_mean():
    X, y = centred()
    model = Shim(lambdas=10, ratios=1).fit(X, y)
    assert model.coef_.empty
    assert model.intercept_ == pytest.approx(y.mean())


def test_a_predictor_far_from_zero_is_warned_of():
    X, y = centred()
    with pytest.warns(UserWarning, match="mean of 'c' is over 100 SDs from 0"):
        small("exact").fit(X.assign(c=X["c"] + 2000), y)


@pytest.mark.parametrize(
    ("parameters", "shape", "message"),
    [
        ({"solver": "exakt"}, (50, 3), "solver must be one of"),
        ({"lambdas": [0.1, 0]}, (50, 3), "Each of lambdas must be a finite number"),
        ({"lambdas": []}, (50, 3), "lambdas is empty"),
        ({"ratios": "auto"}, (50, 3), "Each of ratios must be a finite number"),
        ({"ratios": [np.nan]}, (50, 3), "Each of ratios must be a finite number"),
        ({}, (50, 200), "20,300 terms.*at most 2,000.*HierarchicalLasso"),
        ({"solver": "lqa"}, (50, 40), "860 terms.*at most 500"),
        ({"solver": "lqa"}, (80, 10), '64 rows for 65 terms. Use solver="exact"'),
    ],
)
def test_refusals(parameters, shape, message):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=message):
        Shim(**parameters).fit(rng.normal(size=shape), rng.normal(size=shape[0]))


@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), ShuffleSplit(1, random_state=0)])
def test_any_splitter_pools_the_losses_of_its_splits(cv):
    X, y = centred()
    model, losses = small("exact", cv=cv).fit(X, y), []
    for training, test in cv.split(X):
        held_out = X.iloc[test], y.iloc[test]
        part = small("exact").fit(X.iloc[training], y.iloc[training], validation=held_out)
        losses.append(part.path_["loss"])
    np.testing.assert_allclose(model.path_["loss"], np.mean(losses, axis=0), rtol=1e-6)
    error = pd.DataFrame(losses).sem()
    np.testing.assert_allclose(model.path_["loss_se"], error, rtol=1e-5)


def test_groups_reach_the_splitter_also_by_routing():
    (X, y), groups = centred(), np.arange(120) % 4
    model = small("exact", cv=LeaveOneGroupOut())
    by_label = small("exact", cv=groups).fit(X, y)
    pd.testing.assert_frame_equal(model.fit(X, y, groups=groups).path_, by_label.path_)
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(model, X, y, cv=GroupKFold(2), params={"groups": groups})
    assert (scores > 0.8).all()
