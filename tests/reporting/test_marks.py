"""Effect plots keep to the data, and show them."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.linear_model import GammaRegressor, LogisticRegression, Ridge

from hstd_r import HierarchicalLasso, HierarchicalSelector, load
from hstd_r.estimators.base import fitted_model
from hstd_r.reporting.rows import ShownRows
from tests.reporting.test_plots import axes, texts
from tests.support import REFERENCE, ROOT, example, response_for, rscript

X, Y = example(columns=3)
SURVIVAL = response_for("cox", Y)


def marks(ax, label):
    return [collection for collection in ax.collections if collection.get_label() == label]


def test_an_outlier_is_left_out_also_after_loading(tmp_path):
    data = X.copy()
    data.loc[7, "a"] = 900.0
    HierarchicalSelector(Ridge()).fit(data, Y).save(tmp_path / "model.json")
    ax = load(tmp_path / "model.json").plot_effect("a", ax=axes())
    low, high = ax.lines[0].get_xdata()[[0, -1]]
    assert (low, high) == (data["a"].min(), data["a"].quantile(0.99, "lower"))
    assert "outliers of a left out" in texts(ax)
    middle_half = marks(ax, "_quantiles")[0].get_segments()[1][:, 0]
    np.testing.assert_allclose(middle_half, data["a"].quantile([0.25, 0.75]), atol=0.1)


def test_a_file_of_format_1_is_drawn_over_its_range():
    model = load(ROOT / "tests" / "format_1" / "gaussian.model.json")
    fitted = fitted_model(model)
    grid = model.plot_effect(fitted.encoding.labels[0], ax=axes()).lines[0].get_xdata()
    assert grid[[0, -1]].tolist() == fitted.polynomial.ranges[::2, 0].tolist()


@pytest.mark.parametrize("values", [[False, True], [1.5, 4.0]])
def test_an_empty_cell_is_left_out_at_any_lambda_and_after_loading(values, tmp_path):
    f, second = np.resize(list("uvw"), 120), np.arange(120) % 2
    data = X.assign(f=f, g=np.array(values)[np.where(f == "w", 0, second)])
    model = HierarchicalLasso(lambdas=[9, 1], cv=3, interactions=[("a", "b")])
    with pytest.warns(UserWarning, match="last|smallest|path"):
        model.fit(data, Y + second)
    model.at(9).save(tmp_path / "model.json")
    for one in (model, load(tmp_path / "model.json")):
        ax = one.plot_effect("f", "g", ax=axes())
        assert np.argwhere(np.isnan([line.get_ydata() for line in ax.lines])).tolist() == [[1, 2]]
        assert "1 empty cell left out" in ax.get_title("left")
    ax = model.plot_effect("g", "f", ax=axes())
    assert np.argwhere(np.isnan([line.get_ydata() for line in ax.lines])).tolist() == [[2, 1]]


def test_a_levels_curve_fades_beyond_its_rows():
    data = X.assign(f=np.where(X["a"] > 4, "high", "low"))
    model = HierarchicalSelector(Ridge()).fit(data, Y)
    lines = model.plot_effect("a", "f", ax=axes(), X=data).lines
    assert [line.get_alpha() for line in lines] == [0.25, None] * 2
    ends = [line.get_xdata()[[0, -1]] for line in lines[1::2]]
    np.testing.assert_allclose(ends, data.groupby("f")["a"].agg(["min", "max"]))


def test_whole_numbers_get_whole_ticks():
    data = X.assign(year=np.resize([2007, 2008, 2009], len(X)))
    ax = HierarchicalSelector(Ridge()).fit(data, Y).plot_effect("year", ax=axes())
    assert not (ax.get_xticks() % 1).any()


def test_partial_residuals_are_the_curve_plus_the_residuals():
    offset, weights = X["b"] / 4, np.resize([1, 2, 0], 120)
    model = HierarchicalLasso(lambdas=0.05).fit(X, Y, weights, offset=offset)
    ax = model.plot_effect("c", ax=axes(), X=X, y=Y, sample_weight=weights, offset=offset)
    means = {name: np.average(X[name], weights=weights) for name in "ab"}
    curve = model.predict(X.assign(**means), offset=0)
    expected = np.column_stack([X["c"], curve + Y - model.predict(X, offset=offset)])[weights > 0]
    np.testing.assert_allclose(marks(ax, "_partial residuals")[0].get_offsets(), expected)
    ticks = [segment[0, 0] for segment in marks(ax, "_rug")[0].get_segments()]
    np.testing.assert_array_equal(ticks, expected[:, 0])


def test_a_level_that_the_model_missed_shows_in_its_ring():
    data = X.assign(f=np.resize(list("uv"), 120))
    counts = response_for("poisson", Y) * np.resize([1, 3], 120)
    model = HierarchicalLasso("poisson", lambdas=99).fit(data, counts)
    (rings,) = marks(model.plot_effect("f", ax=axes(), X=data, y=counts), "_bands")
    np.testing.assert_allclose(rings.get_offsets()[:, 1], [counts[::2].mean(), counts[1::2].mean()])


def test_martingale_residuals_are_those_of_coxph(tmp_path):
    stop, weights, strata = SURVIVAL[:, 0].round(1) + 0.1, np.resize([1, 2, 3], 120), X["b"] > 3
    y = np.column_stack([stop * np.resize([0, 0.45], 120), stop, SURVIVAL[:, 1]])
    model = HierarchicalLasso("cox", lambdas=0.1).fit(X, y, weights, strata=strata)
    table = pd.DataFrame(y, columns=["start", "stop", "event"])
    table = table.assign(eta=model.predict(X), w=weights, group=strata)
    table.to_csv(tmp_path / "rows.csv", index=False)
    expected = np.array(rscript(REFERENCE / "martingale.R", tmp_path / "rows.csv").split(), float)
    rows = ShownRows.read(
        fitted_model(model), X, y, sample_weight=weights, offset=None, strata=strata
    )
    np.testing.assert_allclose(np.subtract(*rows.observed_and_expected)[:, 0], expected, atol=1e-8)


def test_a_rare_event_fills_its_axis():
    data, y = example(rows=3000, columns=3)
    rare = np.random.default_rng(1).random(len(y)) < 0.004 * np.exp(data["a"] / 6)
    model = HierarchicalSelector(LogisticRegression(), interactions=False, squares=False)
    ax = model.fit(data, rare).plot_effect("a", ax=axes())
    low, high = ax.get_ylim()
    assert low < 0 < 0.8 * high < ax.lines[0].get_ydata().max() < high < 0.2


def test_a_hazard_ratio_names_its_baseline():
    data = X.assign(f=np.where(Y.median() < Y, "high", "low"))
    model = HierarchicalLasso("cox", lambdas=0.01).fit(data, SURVIVAL)
    ax = model.plot_effect("a", ax=axes())
    assert ax.get_ylabel() == "Hazard ratio against\na = 3"
    ax = model.plot_effect("f", ax=axes())
    assert ax.get_ylabel() == "Hazard ratio against\nf = high"
    assert ax.lines[0].get_ydata()[0] == 1 != ax.lines[0].get_ydata()[1]


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_large_numbers_and_long_labels_stay_clear_and_inside(layout):
    y = (Y * 1e8).rename("turnover of the firm in the last tax year")
    model = HierarchicalSelector(Ridge()).fit(X, y)
    ax = model.plot_effect("a", "b", ax=Figure((5.4, 3), layout=layout).add_subplot())
    ax.figure.savefig(io.BytesIO(), format="png")
    bar = ax.child_axes[0].yaxis
    assert ax.figure.bbox.fully_contains(*bar.label.get_window_extent().max)
    assert ax.figure.bbox.fully_contains(*bar.label.get_window_extent().min)
    assert bar.get_offset_text().get_text() == ""
    written = [float(tick.get_text().replace("−", "-")) for tick in bar.get_ticklabels()]
    np.testing.assert_allclose(written, bar.get_ticklocs())


def test_a_guarded_effect_is_the_prediction_at_raw_values():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.lognormal(size=300), "f": rng.choice(list("uvw"), 300)})
    y = np.log(data["x"]) * (1 + (data["f"] == "v")) + rng.normal(0, 0.2, 300)
    data.loc[:19, "x"] = np.nan
    model = HierarchicalLasso(guard=True, lambdas=0.02, second_order_penalty=1).fit(data, y)
    assert "log(x)" in model.coef_
    ax = model.plot_effect("x", "f", ax=axes(), X=data, y=y)
    for line, level in zip(ax.lines[::2], "uvw", strict=True):
        rows = pd.DataFrame({"x": line.get_xdata(), "f": level})
        np.testing.assert_allclose(line.get_ydata(), model.predict(rows))
    assert "Reference" not in str(model)


def test_one_of_several_responses_can_be_drawn():
    model = HierarchicalLasso("mgaussian", lambdas=0.1).fit(X, pd.DataFrame({"p": Y, "q": -2 * Y}))
    both, one = (model.plot_effect("c", ax=axes(), output=output) for output in (None, "q"))
    np.testing.assert_array_equal(one.lines[0].get_ydata(), both.lines[1].get_ydata())
    assert one.get_ylabel() == "Fitted q"
    assert "Likeliest class" not in texts(model.plot_effect("a", "b", ax=axes()))


def test_a_wrapped_gamma_model_is_named_for_what_it_is():
    model = HierarchicalSelector(GammaRegressor()).fit(X, np.exp(Y / 10).rename("cost"))
    assert str(model).startswith("HierarchicalSelector (Gamma) of cost")
    assert model.plot_effect("a", ax=axes()).get_ylabel() == "Fitted cost"


def test_survival_curves_are_the_predicted_ones():
    strata = np.resize(["north", "south"], 120)
    model = HierarchicalLasso("cox", lambdas=0.1).fit(X, SURVIVAL, strata=strata)
    means = X.mean().to_frame().T
    for ax, rows in (
        (model.plot_survival(X[:2], axes(), strata=strata[:2]), X[:2]),
        (model.plot_survival(ax=axes()), pd.concat([means, means])),
    ):
        for j, line in enumerate(ax.lines):
            expected = model.predict_survival(rows[j : j + 1], line.get_xdata(), strata=strata[j])
            np.testing.assert_allclose(line.get_ydata(), expected.iloc[0])
        assert len(ax.lines) == 2
    assert {"north", "south"} <= set(texts(model.plot_survival(X, axes(), strata=strata)))


def test_rows_that_do_not_fit_the_plot_are_refused():
    model = HierarchicalLasso(lambdas=0.3, interactions=False, squares=False)
    model.fit(X, X["a"] + Y / 99)
    for call, message in [
        (lambda: model.plot_effect("a", y=Y), "y was given without X"),
        (lambda: model.plot_effect("b", X=X[["a"]]), "lacks the column 'b'"),
        (lambda: model.plot_effect("a", X=X, y=Y[:9]), "inconsistent numbers"),
        (lambda: model.plot_effect("a", output="y"), "one output"),
        (lambda: model.plot_survival(), "no survival curve"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
