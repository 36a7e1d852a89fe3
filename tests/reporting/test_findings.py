"""The sentences and the tables of answers, and the report of each family."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso, LinearRegression

from hstd_r import HierarchicalLasso, HierarchicalSelector, assess, significance
from hstd_r.estimators.base import fitted_model
from hstd_r.reporting import answers, findings
from hstd_r.reporting.rows import ShownRows
from tests.reporting.test_page import Page
from tests.support import example, response_for

X, Y = example(columns=3)
MAINS = {"interactions": False, "squares": False}
POSITIVE = np.exp(Y / 10)
RESIDUALS = "Residuals against fitted values"


def rows_of(model, X, y=None):
    return ShownRows.read(fitted_model(model), X, y, sample_weight=None, offset=None, strata=None)


def test_sizes_are_told_in_round_steps_and_by_subgroup():
    data = pd.DataFrame({"dose": X["a"] * 100, "arm": np.resize(["control", "drug"], 120)})
    y = (data["dose"] * np.resize([0.01, 0.03], 120)).rename("relief")
    rows = rows_of(HierarchicalSelector(LinearRegression(), squares=False).fit(data, y), data)
    assert findings.how_large(rows.model, findings.effects_of(rows), rows) == [
        f"On average, the fitted relief changes by +2 per 100 of dose and "
        f"+{0.02 * data['dose'].mean():.3g} for arm = drug against control. The change in the "
        "fitted relief per 100 of dose is +1 where arm is control, and +3 where arm is drug."
    ]


def test_the_report_opens_with_the_answers(tmp_path):
    model = HierarchicalSelector(Lasso(0.1)).fit(X, Y)
    frames = {"assessment": assess(model, X, Y), "significance": significance(model, X, Y)}
    text = "".join(Page(model, tmp_path, effects=model.effects(X), **frames).text)
    opening = text[: text.index("Terms")]
    explained = frames["assessment"]["explained"]
    assert f"explains {explained['model']:.1%} of the variance, and main effects alone" in opening
    assert "Pairs and squares improve the predictions" in opening
    assert "a:b (p < 0.0001) and c^2 (p < 0.0001) are significant" in opening
    assert f"{model.effects(X)['effect']['a']:+.3g} per unit of a" in opening
    assert re.search(r"The slope is not the same all along [^.]*\bc\b", opening)
    with pytest.raises(ValueError, match=r"assessment must be the frame that assess\(\) returns"):
        model.report(tmp_path / "wrong.html", assessment=frames["significance"])


def test_nothing_is_claimed_of_pairs_that_are_noise():
    y = X["a"] + np.random.default_rng(5).normal(size=120)
    model = HierarchicalSelector(Lasso(0.1)).fit(X, y)
    assert "improve" not in findings.does_it_matter(fitted_model(model), assess(model, X, y))
    said = findings.is_it_real(significance(model, X, y))
    assert "no pair or square is significant" in said
    assert said.endswith("Significant main effects: a.")


def test_a_frame_prints_with_its_numbers_and_without_idle_rows():
    data = X.assign(**{"g\x1b": np.resize(["u", "v"], 120)})
    model = HierarchicalSelector(Lasso(0.5), **MAINS).fit(data, 2 * X["a"] + Y / 99)
    frame = model.effects(data, by="g\x1b")
    title, table, notes = answers.as_text(frame).split("\n\n")
    assert title == "Average effects, by g\\x1b"
    slope = f"{model.coef_['a']:.3f}"
    assert [row.split() for row in table.splitlines()[1:]] == [["a", g, slope] for g in "uv"]
    assert "3 with an effect of 0" in notes


@pytest.mark.parametrize(
    ("family", "y", "data", "pictures"),
    [
        ("gamma", POSITIVE, {"offset": X["b"] / 9}, {RESIDUALS, "Calibration"}),
        ("binomial", POSITIVE / 99, {"sample_weight": np.full(120, 50)}, {"Calibration"}),
        ("mgaussian", pd.DataFrame({"p": Y, "q": -Y}), {}, {f"{RESIDUALS} of q"}),
        ("cox", response_for("cox", Y), {"strata": X["b"] > 3}, {"Survival curves", "Calibration"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_family_has_its_own_checks_of_the_fit(family, y, data, pictures, tmp_path):
    model = HierarchicalLasso(family, lambdas=1e-3, **MAINS).fit(X[["a"]], y, **data)
    page = Page(model, tmp_path, X[["a"]], y, **data)
    assert pictures <= page.pictures.keys()
    assert "Average effects" in page.text


def test_a_guarded_contrast_names_the_level_that_it_is_taken_against():
    data = X[["a"]].assign(f=["rare", *np.resize(["u", "v", "w"], 119)])
    y = 5.0 * (data["f"] == "w") + X["b"] / 99
    model = HierarchicalLasso(guard=True, lambdas=1e-3, second_order_penalty=np.inf).fit(data, y)
    rows = rows_of(model, data)
    (said,) = findings.how_large(rows.model, findings.effects_of(rows), rows)
    contrast = np.mean(model.predict(data.assign(f="w")) - model.predict(data.assign(f="u")))
    assert f"{contrast:+.3g} for f = w against u" in said
    assert re.search(r"f\[u\] +0\n", answers.as_text(model.effects(data)))
