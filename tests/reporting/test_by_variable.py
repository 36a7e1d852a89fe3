"""The reading by variable: shares, shapes in words and in panels, the print and the report."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from sklearn.linear_model import LinearRegression, Ridge

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier, HierarchicalSelector, load
from hstd_r.estimators.base import fitted_model
from hstd_r.postfit.base_case import BaseCase
from hstd_r.postfit.domains import Domain
from hstd_r.reporting import findings
from hstd_r.reporting.by_variable import variable_table
from hstd_r.reporting.plots.shapes import plot_shapes
from hstd_r.reporting.text import width
from tests.postfit.test_explain import OLD, RAW, X, Y
from tests.reporting.test_page import Page
from tests.support import response_for

GRID = pd.DataFrame({"x": np.tile(np.arange(101.0), 3), "f": np.repeat(["u", "v", "w"], 101)})


def exact(X, y, **options):
    return HierarchicalSelector(LinearRegression(), **options).fit(X, y)


def shapes(model):
    return model.summary(by="variable")["shape"].to_dict()


def panels(model, **options):
    figure = plot_shapes(fitted_model(model), new_figure=Figure, **options)
    return {ax.get_title("left").split("  ")[0]: ax for ax in figure.axes}


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (HierarchicalSelector(Ridge(), standardization="regular"), X),
        (HierarchicalLasso(guard=True, lambdas=0.01), RAW),
    ],
)
def test_shares_are_the_variances_of_the_parts_of_the_training_rows(model, rows, tmp_path):
    weights = np.resize([0, 1, 3], len(rows))
    model.fit(rows, Y, weights).save(tmp_path / "model.json")
    table = model.summary(by="variable")
    variances = weights @ model.explain(rows, pairs=True).iloc[:, 1:] ** 2 / weights.sum()
    assert sorted(table.index) == sorted(variances.index)
    np.testing.assert_allclose(table["sd"] ** 2, variances[table.index], rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(table["share"], table["sd"] ** 2 / variances.sum(), rtol=1e-4)
    assert table["share"].is_monotonic_decreasing
    assert table.attrs["footing"] is None
    assert load(tmp_path / "model.json").summary(by="variable").equals(table)
    with pytest.raises(ValueError, match=r"by must be .*variable"):
        model.summary(by="column")


def test_a_long_table_is_sampled_for_its_shares_but_not_for_its_means():
    rows = np.random.default_rng(0).normal(size=(12_000, 19))
    model = HierarchicalSelector(Ridge()).fit(rows, rows[:, 0] + rows[:, 1] * rows[:, 2] * 2)
    shares = model.summary(by="variable")["share"]
    assert shares.head(2).to_dict() == pytest.approx({"x1:x2": 0.8, "x0": 0.2}, abs=0.02)
    assert model.explain(rows[:1])["baseline"][0] == pytest.approx(model.predict(rows).mean())


@pytest.mark.filterwarnings("ignore:The model has terms that rest on")
def test_a_pair_of_long_factors_does_not_swell_the_file():
    cells = np.indices((13, 13, 2)).reshape(3, -1)[:2].T
    rows = pd.DataFrame(cells, columns=["f", "g"]).astype("category")
    model = HierarchicalSelector(Ridge()).fit(rows, np.sin(cells.prod(axis=1)))
    table = model.summary(by="variable")
    assert not fitted_model(model).coverage.moments.covariances.size
    assert "as if its variables were independent" in table.attrs["footing"]
    np.testing.assert_allclose(
        table["sd"], model.explain(rows, pairs=True).std(ddof=0)[table.index]
    )


def test_shapes_of_a_known_polynomial():
    x = GRID["x"]
    y = -((x - 30) ** 2) / 10 + 5 * (GRID["f"] == "v") + (GRID["f"] == "w") * (x - 50) / 4
    model = exact(GRID, y - (x - 50) / 12)
    assert shapes(model) == {
        "x": "up to 30: ~+3 a unit; above: ~-7",
        "x:f": "x from 10 to 90 adds 20 more at f = w than at u",
        "f": "against u; v: +5; w: 0",
    }
    assert shapes(exact(GRID[["x"]] * 1000, x.to_numpy() * 2)) == {"x": "+20 per 10,000"}
    huge = exact(GRID[["x"]] * 1e30, -((x.to_numpy() - 30) ** 2))
    assert shapes(huge)["x"].startswith("up to 3e+31: ~+300 per 1e+31;")
    assert shapes(exact(GRID[["x"]] % 2 * 3, x.to_numpy() % 2)) == {"x": "against 0; 3: +1"}
    assert shapes(exact(GRID, (GRID["f"] == "w") * (x - 50) - (x - 50) / 3))["x"] == (
        "only through its pairs"
    )


def test_overlapping_hinges_read_as_pieces_that_do_not():
    rows = GRID[["x"]].mask(GRID["x"].isin([0, 100]), axis=0)
    y = rows["x"].clip(upper=50).fillna(57).to_numpy() * 2
    model = HierarchicalLasso(
        guard=True, lambdas=1e-3, squares=False, glmnet_args={"thresh": 1e-14}
    )
    said = shapes(model.fit(rows, y))["x"]
    assert re.fullmatch(r"up to 50: \+2 a unit; above: \S+; missing: \+14 against 50", said)


def test_a_logarithm_reads_by_doublings_and_missing_is_told_of_two_values():
    rows = pd.DataFrame({"x": np.geomspace(1, 900, 90), "on": np.resize([0, 1, np.nan, 0], 90)})
    y = 3 * np.log2(rows["x"]) + rows["on"].fillna(-2)
    model = exact(rows, y, guard=True, interactions=False, squares=False)
    assert shapes(model) == {"x": "+3 a doubling", "on": "against 0; 1: +1; missing: -2"}
    assert [tick.get_text() for tick in panels(model)["on"].get_xticklabels()][-1] == "missing"


def test_a_guarded_model_prints_short_and_by_variable():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(600, 26))).add_prefix("<b>$a long name of a column ")
    rows["town"] = np.resize([f"town {k}" for k in range(100)], 600)
    y = rows.iloc[:, 0] + np.resize(rng.normal(size=100), 600)
    model = HierarchicalSelector(Ridge(99), guard=True, interactions=rows.columns[0]).fit(rows, y)
    lines = str(model).splitlines()
    assert len(lines) < 40
    assert max(map(width, lines)) <= 100
    assert re.search(r"town +\d+\.\d%  against town \d+; .* \d+\s+others", str(model), re.DOTALL)
    assert f"summary() lists the {len(model.coef_)} terms" in lines[-1]
    assert shapes(model)["town"].count("town") == 100
    assert "<b>" not in model._repr_html_()
    assert "<code>&lt;b&gt;$a long name of a column 0</code>" in model._repr_html_()


def test_a_reduced_model_shows_its_terms_too_and_counts_a_factor_once(tmp_path):
    rng = np.random.default_rng(0)
    towns = np.append(np.resize(np.arange(50), 400), [7] * 80)
    rows = pd.DataFrame({"x": rng.uniform(0, 100, 480), "town": [f"t{k}" for k in towns]})
    y = rows["x"].clip(upper=50) + 20 * rng.normal(size=50)[towns] + rng.normal(size=480)
    model = HierarchicalLasso(guard=True, cv=3, max_terms=2).fit(rows, y)
    opening, _, variables, terms, notes = str(model).split("\n\n")[:5]
    assert "2 terms from 2 predictors: 2 main effects" in opening
    reference = fitted_model(model).encoding.variables[1].guard.reference
    assert f"against {reference}; " in variables
    assert re.search(r"up to \d+: \+[\d.]+ a unit; above: flat", variables)
    assert terms.count("town[") == 6
    assert "rows; see tabulate()" in notes
    along = Domain.named(fitted_model(model), "town")
    assert along.written(along.base) == reference
    page = Page(model, tmp_path)
    assert "The held-out loss at each size" in page.pictures
    assert set(BaseCase.of(fitted_model(model)).labels) <= set(page.text)
    assert f"Missing or unseen counts as {reference}." in page.text


def test_panels_draw_what_explain_gives_on_one_scale():
    model = HierarchicalSelector(Ridge()).fit(X, Y)
    drawn = panels(model)
    assert list(drawn) == list(model.summary(by="variable").index[:9])
    assert len({ax.get_ylim() for ax in drawn.values()}) == 1
    x, heights = drawn["c"].lines[0].get_data()
    rows = X.iloc[[0] * len(x)]
    np.testing.assert_allclose(heights, model.explain(rows.assign(c=x), pairs=True)["c"])
    x, heights = drawn["a:site"].lines[0].get_data()
    level = drawn["a:site"].get_legend().get_texts()[0].get_text()
    parts = model.explain(rows.assign(a=x, site=level), pairs=True)
    np.testing.assert_allclose(heights, parts["a:site"])


def test_each_class_has_its_own_shares_and_panels():
    model = HierarchicalLassoClassifier(lambdas=0.02).fit(X, response_for("multinomial", Y))
    np.testing.assert_allclose(model.summary(by="variable").groupby("class")["share"].sum(), 1)
    figure = model.plot_shapes(X)
    pyplot.close(figure)
    assert [ax.get_ylabel().split()[-1] for ax in figure.axes[::3]] == list(model.classes_)
    assert next(iter(panels(model, output="mid").values())).get_ylabel().endswith("of mid")


def test_an_empty_model_has_no_parts():
    model = HierarchicalLasso(guard=True, lambdas=999).fit(RAW, Y)
    assert list(model.summary(by="variable")) == ["kind", "share", "sd", "shape"]
    assert "(Intercept)" in str(model)
    assert panels(model)[""].texts[0].get_text() == "No term was selected."


def test_the_report_leads_by_variable_and_tells_curves_from_interactions(tmp_path):
    x = GRID["x"] - 50
    line, curve, pair = x, x**2, x * (GRID["f"] == "w") - x / 3
    model = exact(
        GRID, sum(k * v / v.std() for k, v in ((5**0.5, line), (3**0.5, curve), (2**0.5, pair)))
    )
    [said] = findings.what_bends(fitted_model(model))
    assert [int(n) for n in re.findall(r"(\d+)%", said)] == pytest.approx([50, 30, 20], abs=2)
    assert re.search("lines and levels carry .* Curves add .* interactions add", said)
    page = Page(model, tmp_path)
    assert next(iter(page.pictures)) == "The shapes of the largest variables and pairs"
    assert page.text.index("By variable") < page.text.index("The coefficients")


def test_without_moments_the_shares_are_near_and_say_so():
    model = fitted_model(HierarchicalLasso(lambdas=0.05).fit(X, Y))
    truth = variable_table(model)["share"]
    for coverage in (replace(model.coverage, moments=None), None):
        table = variable_table(replace(model, coverage=coverage))
        np.testing.assert_allclose(table["share"][truth.index], truth, atol=0.1)
        assert "approximate" in table.attrs["footing"]


@pytest.mark.parametrize("path", OLD, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_old_file_reads_by_variable(path):
    model = load(path)
    table = model.summary(by="variable")
    assert table["share"].sum() == pytest.approx(round(table["share"].sum()))
    assert table["shape"].str.len().min() > 0
    assert ("approximate" in str(model)) == model.guard
    if path.name.startswith(("guarded", "multinomial", "regular")):
        assert table.index[0] in panels(model)
