"""Stepwise: engine against engine, and at its limits."""

import itertools

import numpy as np
import pandas as pd
import pytest

from hstd_r import HierarchicalStepwise, load
from hstd_r.estimators.base import fitted_model
from hstd_r.replication import draw
from tests.support import ROOT, example, r_data

both_engines = pytest.mark.parametrize("engine", ["step", "fast"])


def assert_same_walk(X, y, sample_weight=None, tolerance=1e-8, **settings):
    step, fast = (
        HierarchicalStepwise(engine=engine, **settings).fit(X, y, sample_weight)
        for engine in ("step", "fast")
    )
    pd.testing.assert_frame_equal(step.moves_, fast.moves_, rtol=tolerance)
    pd.testing.assert_series_equal(step.coef_, fast.coef_, rtol=100 * tolerance)
    return fast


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
        start="full", max_steps=0, engine="fast", interactions=False, squares=False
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


@both_engines
def test_backward_starts_from_the_full_model(engine, tmp_path):
    X, y = example()
    model = HierarchicalStepwise(direction="backward", engine=engine).fit(X, y)
    full = HierarchicalStepwise(direction="backward", start="full", engine=engine).fit(X, y)
    pd.testing.assert_frame_equal(model.moves_, full.moves_)
    assert {"a:b", "c^2"} <= set(model.coef_.index)
    model.save(tmp_path / "model.json")
    assert "from the full model" in str(load(tmp_path / "model.json"))


def test_a_file_of_format_1_tells_its_start_and_criterion():
    model = load(ROOT / "tests" / "format_1" / "step.model.json")
    search = fitted_model(model).search
    assert (search.start, search.criterion) == (model.start, model.criterion)
    assert search.start != "auto"


@pytest.mark.parametrize(("start", "direction"), [("null", "backward"), ("full", "forward")])
def test_a_start_that_cannot_move_gets_a_warning(start, direction):
    with pytest.warns(UserWarning, match=f"no term to .* the result is the {start} model"):
        model = HierarchicalStepwise(start=start, direction=direction).fit(*example())
    assert len(model.moves_) == 1


def runs(half, centre):
    X = pd.DataFrame(itertools.product([-1.0, 1.0], repeat=4), columns=list("ABCD"))
    X = pd.concat([X[X.prod(axis=1) == 1]] * 2) if half else X
    X = pd.concat([X, 0 * X.iloc[:centre]], ignore_index=True)
    return X, np.random.default_rng(1).normal(0, 0.1, len(X))


@pytest.mark.filterwarnings("ignore:These rows cannot tell")
@pytest.mark.parametrize("shift", ["auto", 0, 0.01])
@pytest.mark.parametrize("direction", ["both", "backward"])
class TestATieGoesToTheFirst:
    def aliased(self, X, y, **settings):
        table = assert_same_walk(X, y, criterion="bic", **settings).summary()
        large = table[table["standardized_coef"].abs() > 0.5]
        return large["aliases"].to_dict()

    def test_in_a_half_fraction(self, shift, direction):
        X, noise = runs(half=True, centre=0)
        y = 3 * X["A"] - 2 * X["B"] * X["D"] + 2 * X["B"] * X["C"] + noise
        found = self.aliased(X, y, shift=shift, direction=direction)
        assert found == {"A": "", "A:C": "B:D", "A:D": "B:C"}

    def test_among_the_squares_of_centre_runs(self, shift, direction):
        X, noise = runs(half=False, centre=4)
        found = self.aliased(X, X["B"] + 2 * X["C"] ** 2 + noise, shift=shift, direction=direction)
        assert found == {"B": "", "A^2": "B^2, C^2, D^2"}


def test_a_kept_term_wins_over_its_alias():
    X, noise = runs(half=True, centre=0)
    with pytest.warns(UserWarning, match="cannot tell"):
        model = HierarchicalStepwise(keep="B:D").fit(X, X["A"] * X["C"] + noise)
    assert "A:C" not in model.coef_
    assert model.coef_["B:D"] == pytest.approx(1, abs=0.1)


def test_a_product_that_only_the_shift_makes_vary_is_no_candidate():
    X = pd.DataFrame(np.vstack([np.eye(3), -np.eye(3)] * 3), columns=list("abc"))
    y = X.sum(axis=1) + np.random.default_rng(0).normal(0, 0.1, len(X))
    model = assert_same_walk(X, y, squares=False)
    assert model.coef_.index.tolist() == ["a", "b", "c"]


def test_aicc_stops_short_of_saturation():
    X, y = example(14, columns=8)
    model = assert_same_walk(X, y, tolerance=1e-6, criterion="aicc")
    assert model.moves_["residual_df"].iloc[-1] > 2


@both_engines
def test_a_start_too_large_for_an_aicc_is_refused(engine):
    with pytest.raises(ValueError, match="too many terms .* AICc"):
        HierarchicalStepwise(start="full", criterion="aicc", engine=engine).fit(*example(16))
