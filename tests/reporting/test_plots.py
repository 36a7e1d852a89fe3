"""The plots: what they draw is what the model holds."""

import io
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge, RidgeClassifier

from hstd_r import (
    HierarchicalLasso,
    HierarchicalLassoClassifier,
    HierarchicalSelector,
    HierarchicalStepwise,
    Shim,
)
from hstd_r.reporting.plots.canvas import literal
from tests.support import example, response_for

X, Y = example(columns=3)
MIXED = X.assign(site=np.resize(["north", "south", "west"], len(X)))
MIXED_Y = Y + 2 * X["a"] * (MIXED["site"] == "south")


def axes():
    return Figure(layout="constrained").add_subplot()


def texts(ax):
    """Draw the figure, and return all that it says."""
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return [text.get_text() for text in ax.figure.findobj(Text)]


def at_means(**columns):
    return pd.DataFrame(X.mean().to_dict() | columns)


@pytest.fixture(scope="module")
def lasso():
    return HierarchicalLasso(cv=3).fit(X, Y)


def test_path_passes_through_the_model(lasso):
    ax = axes()
    assert lasso.plot_path(ax) is ax
    lines = {line.get_label(): line for line in ax.lines}
    for term in ("a", "a:b", "c^2"):
        lambdas, coef = lines[term].get_data()
        assert coef[lambdas == lasso.lambda_] == lasso.standardized_coef_[term]
        assert term in texts(ax)


def test_tuning_shows_the_losses_and_the_choice(lasso):
    curve, choice, *_ = lasso.plot_tuning(axes()).lines
    np.testing.assert_array_equal(curve.get_xydata(), lasso.path_[["lambda", "loss"]])
    assert choice.get_xydata().tolist() == [[lasso.lambda_, lasso.path_["loss"].min()]]


def test_tuning_of_stepwise_is_the_criterion_by_move():
    model = HierarchicalStepwise(start="full", criterion="bic", engine="fast").fit(X, Y)
    ax = model.plot_tuning(axes())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), model.moves_["aic"])
    assert {"BIC", "full model", f"− {model.moves_['term'][1]}"} <= set(texts(ax))


def test_tuning_of_shim_has_a_curve_for_each_ratio():
    model = Shim(lambdas=[0.01, 0.1], ratios=[0.1, 1], cv=3).fit(X, Y)
    ax = model.plot_tuning(axes())
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[:2]])
    np.testing.assert_array_equal(drawn, model.path_.sort_values(["ratio", "lambda"])["loss"])
    assert f"{model.ratio_:g} (chosen)" in texts(ax)


def test_map_puts_each_term_between_its_parents():
    model = HierarchicalLasso(lambdas=0.3).fit(X, Y)
    ax = model.plot_interactions(axes())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b †", "c †"]
    cells = ax.collections[1]
    centres = [path.vertices[:4].mean(axis=0).round().tolist() for path in cells.get_paths()]
    assert centres == [[0, 1], [2, 2]]
    np.testing.assert_array_equal(cells.get_array(), model.standardized_coef_[["a:b", "c^2"]])


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox", "binomial", "multinomial"])
def test_effect_is_the_prediction_over_the_training_range(family):
    classifies = family.endswith("nomial")
    model = HierarchicalLassoClassifier() if classifies else HierarchicalLasso(family)
    model.set_params(lambdas=0.03).fit(X, response_for(family, Y))
    lines = model.plot_effect("c", ax=axes()).lines
    grid = lines[0].get_xdata()
    assert (grid[0], grid[-1]) == (X["c"].min(), X["c"].max())
    if classifies:
        expected = model.predict_proba(at_means(c=grid)).T[int(family == "binomial") :]
    elif family == "cox":
        base = at_means(c=np.array([model.tabulate().attrs["base"]["c"]]))
        expected = [np.exp(model.predict(at_means(c=grid)) - model.predict(base))]
    else:
        expected = [model.predict(at_means(c=grid))]
    np.testing.assert_allclose([line.get_ydata() for line in lines[: len(expected)]], expected)
    assert {"a", "b"} <= set(texts(model.plot_effect("a", "b", ax=axes())))


def test_effect_axis_reads_in_the_users_units():
    years = X.assign(a=X["a"] + 20_000)
    ax = HierarchicalSelector(Ridge()).fit(years, Y).plot_effect("a", ax=axes())
    assert {"20002", "20004"} <= set(texts(ax))


def test_surface_has_name_along_x_and_covers_every_hazard_ratio():
    model = HierarchicalLasso("cox", lambdas=0.01).fit(X, response_for("cox", Y))
    ax = model.plot_effect("a", "b", ax=axes())
    assert ax.get_xlim() == (X["a"].min(), X["a"].max())
    corners = at_means(a=np.repeat(ax.get_xlim(), 2), b=np.tile(ax.get_ylim(), 2))
    ratios = np.exp(model.predict(corners) - model.predict(X.mean().to_frame().T))
    low, high = ax.child_axes[0].get_ylim()
    assert low <= ratios.min() < ratios.max() <= high


def test_a_factor_becomes_curves_or_points():
    model = HierarchicalLasso(lambdas=0.05).fit(MIXED, MIXED_Y)
    levels = ["north", "south", "west"]
    ax = model.plot_effect("site", "a", ax=axes())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == levels
    for line, level in zip(ax.lines, levels, strict=True):
        rows = at_means(a=line.get_xdata(), site=level)
        np.testing.assert_allclose(line.get_ydata(), model.predict(rows))
    (points,) = model.plot_effect("site", ax=axes()).lines
    np.testing.assert_allclose(points.get_ydata(), model.predict(at_means(site=levels)))


@pytest.mark.filterwarnings("ignore:.*a handful of rows")
def test_two_values_are_points_and_many_levels_are_thinned():
    data = X.assign(sex=np.resize([1, 2], 120), ward=pd.Categorical(np.arange(120) // 4))
    model = HierarchicalSelector(Ridge(), interactions=False).fit(
        data, Y + 50 * (data["ward"] == 29)
    )
    assert len(model.plot_effect("sex", ax=axes()).lines[0].get_xdata()) == 2
    said = texts(model.plot_effect("a", "ward", ax=axes()))
    assert {"8 of the 30 levels of ward", "0", "29"} <= set(said)


def test_a_classifier_without_probabilities_shows_its_decision_function():
    model = HierarchicalSelector(RidgeClassifier()).fit(X, response_for("binomial", Y))
    assert model.plot_effect("a", ax=axes()).get_ylabel() == "Decision function"


def test_the_empty_model_and_one_lambda_say_what_is_missing():
    empty = HierarchicalLasso(lambdas=99).fit(X, Y)
    assert "No term enters the model at any λ." in texts(empty.plot_path(axes()))
    assert "There was one penalty, so nothing was tuned." in texts(empty.plot_tuning(axes()))
    assert "The model has no interaction and no square." in texts(empty.plot_interactions(axes()))
    flat = texts(empty.plot_effect("a", "b", ax=axes()))
    assert f"Fitted y: {Y.mean():.4g} throughout" in flat
    one = HierarchicalLasso(lambdas=0.3).fit(X, Y)
    bars = [bar.get_width() for bar in one.plot_path(axes()).patches]
    assert bars == sorted(one.standardized_coef_[["a", "a:b", "c^2"]], reverse=True)


def test_a_lambda_of_zero_is_on_the_axis():
    ax = HierarchicalLasso(lambdas=[1, 0.1, 0], cv=3).fit(X, Y).plot_path(axes())
    assert ax.get_xlim()[1] < 0 < 1 < ax.get_xlim()[0]


def test_thousands_of_terms_stay_readable():
    wide = np.random.default_rng(0).normal(3, 1, (60, 70))
    model = HierarchicalLasso(l1_ratio=0, lambdas=[9, 3, 1], cv=3).fit(wide, Y.to_numpy()[:60])
    assert len(model.coef_) > 2500
    assert len(model.plot_path(axes()).texts) == 8
    ax = model.plot_interactions(axes())
    assert len(ax.get_yticks()) <= 36
    assert "of 2,485 terms" in ax.get_title("left")


def test_names_are_drawn_letter_for_letter():
    names = ["_a", "$\\b{$", "c\x00\x7f", "_site $"]
    data = MIXED.assign(site="_$\\" + MIXED["site"] + "{$").set_axis(names, axis=1)
    model = HierarchicalLasso(cv=3).fit(data, MIXED_Y)
    assert "_a:$\\b{$" in texts(model.plot_path(axes()))
    assert any(text.startswith("$\\b{$") for text in texts(model.plot_interactions(axes())))
    said = texts(model.plot_effect(names[2], names[3], ax=axes()))
    assert {"c\\x00\\x7f", "_site $", "_$\\north{$"} <= set(said)


def test_a_letter_that_the_font_lacks_comes_from_another():
    # matplotlib ships a font with this letter, so this holds on a machine with no fonts of its own.
    name = "\N{CIRCLED LATIN CAPITAL LETTER A}"
    assert len(literal(name)["fontfamily"]) == len(literal("a")["fontfamily"]) + 1
    model = HierarchicalSelector(Ridge()).fit(X.rename(columns={"a": name}), Y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert name in texts(model.plot_effect(name, ax=axes()))


def test_without_axes_a_new_figure_is_made(lasso):
    matplotlib.use("agg")
    ax = lasso.plot_interactions()
    assert pyplot.gcf() is ax.figure
    pyplot.close(ax.figure)


def test_an_estimator_shows_only_the_methods_that_can_work(lasso):
    conditional = ["plot_path", "plot_tuning", "export_r", "plot_survival", "refit", "optimum"]

    def shown(model):
        return [name for name in conditional if hasattr(model, name)]

    assert shown(lasso) == ["plot_path", "plot_tuning", "export_r", "refit", "optimum"]
    assert shown(HierarchicalLasso("cox")) == conditional
    assert shown(HierarchicalLasso("mgaussian")) == conditional[:3]
    assert shown(HierarchicalSelector(Ridge())) == ["refit", "optimum"]


def test_what_does_not_apply_is_refused(lasso):
    with pytest.warns(UserWarning, match="constant"):
        other = HierarchicalSelector(Ridge()).fit(X.assign(flat=1.0), Y)
    for call, message in [
        (lambda: other.plot_path(), "no coefficient path"),
        (lambda: other.plot_tuning(), "no tuning curve"),
        (lambda: other.plot_effect("flat"), "left out of the fit"),
        (lambda: lasso.plot_effect("A"), "Did you mean 'a'"),
        (lambda: lasso.plot_effect("a", "a"), "both 'a'"),
        (lambda: lasso.plot_effect("a", axes()), "as ax="),
        (lambda: lasso.plot_path("a"), "one matplotlib Axes"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(NotFittedError):
        HierarchicalLasso().plot_path()
