"""Stepwise: against plain R, engine against engine, and at its limits."""

import itertools

import numpy as np
import pandas as pd
import pytest

from hstd_r import HierarchicalStepwise
from hstd_r.replication import draw
from tests.support import example, r_data
from tests.support_parity import assert_same_coefficients, run_reference

both_engines = pytest.mark.parametrize("engine", ["step", "fast"])


def assert_same_walk(X, y, sample_weight=None, tolerance=1e-8, **settings):
    step, fast = (
        HierarchicalStepwise(engine=engine, **settings).fit(X, y, sample_weight)
        for engine in ("step", "fast")
    )
    pd.testing.assert_frame_equal(step.moves_, fast.moves_, rtol=tolerance)
    pd.testing.assert_series_equal(step.coef_, fast.coef_, rtol=100 * tolerance)
    return fast


@pytest.mark.parametrize(
    ("package", "name", "target", "columns"),
    [
        ("MASS", "Boston", "medv", "lstat,rm,nox,dis,chas"),
        ("datasets", "swiss", "Fertility", "Agriculture,Examination,Education,Catholic"),
    ],
)
def test_moves_and_coefficients_are_those_of_plain_r(package, name, target, columns, tmp_path):
    frame = r_data(package, name)
    X, y = frame[columns.split(",")], frame[target]
    grid = itertools.product(["null", "full"], ["both", "forward", "backward"], ["aic", "bic"])
    cases = [
        {"start": start, "direction": direction, "criterion": criterion}
        | {"weighted": number % 3 == 1, "keep": f"{X.columns[1]}^2" if number % 4 == 1 else ""}
        for number, (start, direction, criterion) in enumerate(grid)
    ]
    results = run_reference("stepwise_parity.R", (package, name, target, columns), cases, tmp_path)
    for (case, expected), engine in itertools.product(
        zip(cases, results, strict=True), ["step", "fast"]
    ):
        settings = {key: case[key] for key in ("start", "direction", "criterion")}
        weights = 1.0 + np.arange(1, len(X) + 1) % 4 if case["weighted"] else None
        model = HierarchicalStepwise(engine=engine, keep=case["keep"] or (), **settings)
        model.fit(X, y, weights)
        assert model.moves_["term"].tolist() == expected["aic"].index.tolist(), case
        np.testing.assert_allclose(model.moves_["aic"], expected["aic"], rtol=1e-10)
        assert_same_coefficients(model, expected, case)


@pytest.mark.parametrize("start", ["null", "full"])
@pytest.mark.parametrize("standardization", ["hierarchical", "regular"])
class TestEnginesAgree:
    def test_on_simulated_data(self, start, standardization):
        X, y = draw("R1", 3).train
        model = assert_same_walk(X.iloc[:, :7], y, start=start, standardization=standardization)
        assert len(model.moves_) > 5

    @pytest.mark.filterwarnings("ignore:No row has one of")
    def test_with_factors_whose_products_are_aliased(self, start, standardization):
        frame = r_data("MASS", "quine")
        weights = np.arange(len(frame)) % 3
        X, y = frame.drop(columns="Days"), frame["Days"]
        assert_same_walk(X, y, weights, start=start, standardization=standardization)

    @pytest.mark.parametrize("seed", range(3))
    def test_with_a_column_that_is_a_sum_of_others(self, start, standardization, seed):
        X, y = example(60, seed, columns=3)
        X["total"] = X["a"] + X["b"]
        weights = np.random.default_rng(seed).uniform(0.5, 2, 60)
        model = assert_same_walk(X, y, weights, start=start, standardization=standardization)
        assert (model.standardized_coef_.reindex(["a", "b", "total"], fill_value=0) == 0).any()

    def test_on_collinear_and_badly_scaled_columns(self, start, standardization):
        X, y = example(80, 5)
        X["d"] = X["a"] + 1e-2 * X["d"]
        X *= [1e-9, 1.0, 1e12, 1e4]
        assert_same_walk(X, y, tolerance=1e-6, start=start, standardization=standardization)


def test_the_fast_fit_is_least_squares_on_longley():
    frame = r_data("datasets", "longley")
    X, y = frame.drop(columns="Employed"), frame["Employed"]
    model = HierarchicalStepwise(
        start="full", direction="forward", engine="fast", interactions=False, squares=False
    ).fit(X, y)
    ordinary = np.linalg.lstsq(X - X.mean(), y - y.mean(), rcond=None)[0]
    np.testing.assert_allclose(model.coef_, ordinary, rtol=1e-9)


@both_engines
def test_an_offset_is_taken_from_y(engine):
    X, y = example()
    shifted = HierarchicalStepwise(engine=engine).fit(X, y + X["d"] ** 3, offset=X["d"] ** 3)
    plain = HierarchicalStepwise(engine=engine).fit(X, y)
    pd.testing.assert_series_equal(shifted.coef_, plain.coef_)


@both_engines
@pytest.mark.parametrize("steps", [0, 2])
def test_max_steps_limits_the_moves(engine, steps):
    model = HierarchicalStepwise(engine=engine, max_steps=steps).fit(*example())
    assert model.moves_["action"].tolist() == ["start"] + ["add"] * steps


@both_engines
def test_the_full_model_needs_more_rows_than_terms(engine):
    with pytest.raises(ValueError, match='14 terms.*start="null"'):
        HierarchicalStepwise(start="full", engine=engine).fit(*example(15))


def test_a_saturated_search_leaves_a_degree_of_freedom():
    X, y = example(14, columns=8)
    with pytest.warns(UserWarning, match="saturated: it stopped with 1 residual degree"):
        model = assert_same_walk(X, y, tolerance=1e-5)
    assert np.count_nonzero(model.standardized_coef_) == 12


@both_engines
@pytest.mark.parametrize("start", ["null", "full"])
def test_a_noiseless_response_gives_its_own_terms(engine, start):
    X, _ = example()
    with pytest.warns(UserWarning, match="perfect fit"):
        model = HierarchicalStepwise(engine=engine, start=start).fit(
            X, 2 + X["a"] * X["b"] + X["c"]
        )
    assert model.coef_.to_dict() == pytest.approx({"a": 0, "b": 0, "c": 1, "a:b": 1}, abs=1e-9)


def test_a_design_beyond_step_goes_to_the_fast_engine():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(269, 200))
    y = 3 * X[:, 5] * X[:, 170] + rng.normal(size=269)
    with pytest.raises(ValueError, match='20,300 terms.*engine="fast"'):
        HierarchicalStepwise(engine="step").fit(X, y)
    with pytest.warns(UserWarning, match="saturated"):
        model = HierarchicalStepwise().fit(X, y)
    assert model.provenance_["engine"] == "fast"
    assert model.moves_["term"][1] == "x5:x170"
    assert model.moves_["residual_df"].iloc[-1] >= 1
    assert model.moves_["aic"].is_monotonic_decreasing


def test_auto_takes_step_for_the_papers_size():
    assert HierarchicalStepwise().fit(*draw("1", 1).train).provenance_["engine"] == "step"
