"""How a fitted model prints, in a terminal and in a notebook."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.linear_model import Ridge
from sklearn.metrics import d2_tweedie_score
from sklearn.pipeline import make_pipeline

from hstd_r import (
    HierarchicalLasso,
    HierarchicalLassoClassifier,
    HierarchicalSelector,
    HierarchicalStepwise,
    Shim,
)
from hstd_r.reporting.text import shortened_apart, width, wrapped
from tests.support import example, parents_of, response_for

X, Y = example()


def rows_of(model):
    return [line.split() for line in str(model).split("\n\n")[1].splitlines()[1:]]


def test_table_has_every_coefficient_and_marks_inherited_parents():
    model = HierarchicalLasso(lambdas=0.3).fit(*example(columns=3))
    (intercept, *rows), summary = rows_of(model), model.summary()
    assert float(intercept[1]) == pytest.approx(model.intercept_, rel=1e-3)
    assert [row[0] for row in rows] == list(summary.index)
    np.testing.assert_allclose([float(row[1]) for row in rows], summary["coef"], rtol=1e-3)
    assert [row[0] for row in rows if row[-1] == "†"] == ["b", "c"]
    assert "(2 inherited)" in str(model)
    assert "no evidence of an effect of its own" in str(model)


@pytest.mark.parametrize(
    ("model", "extras", "sentence"),
    [
        (HierarchicalLasso(lambdas=0.3), {}, "lambda = 0.3, not tuned"),
        (HierarchicalLasso(cv=3, rule="1se"), {}, "cross-validation and the one-standard-error"),
        (HierarchicalLasso(), {"validation": example(seed=1)}, "chosen by validation"),
        (HierarchicalLasso(lambdas=1), {"offset": 1.0}, "The offset is added"),
        (HierarchicalLasso(lambdas=1, standardization="regular"), {}, "may lack its parents"),
        (HierarchicalStepwise(criterion="bic", engine="fast"), {}, "BIC = "),
        (HierarchicalStepwise(criterion="aicc", max_steps=0), {}, "AICc = "),
        (HierarchicalStepwise(direction="backward", engine="fast"), {}, "from the full model"),
        (HierarchicalLasso(lambdas=9, keep=["d"]), {}, "kept: in the model because it was asked"),
        (Shim(lambdas=0.1, ratios=1), {}, "lambda = 0.1 and ratio = 1, not tuned"),
        (HierarchicalSelector(Ridge()), {}, "Selected by Ridge"),
    ],
)
def test_table_says_how_the_model_was_chosen(model, extras, sentence):
    assert sentence in str(model.fit(X, Y, **extras))


def test_empty_models_print():
    assert [row[0] for row in rows_of(HierarchicalLasso(lambdas=99).fit(X, Y))] == ["(Intercept)"]
    cox = str(HierarchicalLasso("cox", lambdas=99).fit(X, response_for("cox", Y)))
    assert "0 terms from 4 predictors" in cox
    assert "Intercept" not in cox


def test_each_class_has_its_own_rows():
    model = HierarchicalLassoClassifier(lambdas=0.05).fit(X, response_for("multinomial", Y))
    rows = rows_of(model)
    assert len(rows) == len(model.summary()) + 3
    for label, term, coef, *_ in rows:
        expected = model.intercept_ if term == "(Intercept)" else model.coef_.loc[term]
        assert float(coef) == pytest.approx(expected[label], rel=1e-3)


def test_a_long_table_keeps_the_largest_terms_with_their_parents():
    wide = np.random.default_rng(0).normal(3, 1, (60, 70))
    model = HierarchicalSelector(Ridge()).fit(wide, wide[:, 0] * wide[:, 1])
    shown = [row[0] for row in rows_of(model)][1:]
    assert len(shown) <= 75
    assert model.standardized_coef_.abs().idxmax() in shown
    assert all(parent in shown for term in shown for parent in parents_of(term))
    assert f"{len(model.coef_) - len(shown):,} rows are not" in str(model)


def test_names_stay_aligned_and_harmless():
    names = ["年齢", "e\u0301\x1b[2J\x9b", "<script>$x$", "\u202e\ud800"]
    named = X.set_axis(pd.Index(names, dtype=object), axis=1)
    model = HierarchicalSelector(Ridge()).fit(named, Y)
    lines = [line for line in str(model).splitlines() if line.endswith("selected")]
    assert len(lines) == 14
    assert len({width(line) for line in lines}) == 1
    assert all(line.isprintable() for line in lines)
    html = model._repr_html_()
    assert "<script>" not in html
    assert "<code>&lt;script&gt;$x$</code>" in html


def test_notebooks_get_the_table_and_repr_stays_as_it_was():
    model = HierarchicalStepwise(engine="fast")
    assert str(model) == model._repr_mimebundle_()["text/plain"] == repr(model)
    assert "sk-container" in model._repr_html_()
    model.fit(X, Y)
    assert model._repr_mimebundle_() == {"text/plain": str(model), "text/html": model._repr_html_()}
    assert "<code>a:b</code>" in model._repr_html_()
    assert repr(model) == "HierarchicalStepwise(engine='fast')"
    assert "a:b" not in str(make_pipeline(model))
    with sklearn.config_context(display="text"):
        assert model._repr_mimebundle_() == {"text/plain": str(model)}
        assert not hasattr(model, "_repr_html_")


def test_long_names_are_cut_to_fit_and_stay_apart():
    names = ["x" * 30 + "1" + "x" * 30, "x" * 30 + "2" + "x" * 30, "年" * 30, "short"]
    short = shortened_apart(names, 20)
    assert len(set(short)) == 4
    assert width(short[2]) <= 20
    assert short[3] == "short"
    assert wrapped("blood pressure at rest", 16) == "blood pressure\nat rest"


def test_the_table_says_what_was_modelled_and_on_what_scale():
    X, y = example()
    X["site"] = ["north", "south"] * 60
    model = HierarchicalLassoClassifier(lambdas=0.05, keep=["site"], standardization="regular")
    text = str(model.fit(X, (y > y.median()).rename("relapse")))
    assert text.splitlines()[0].endswith("of relapse, on 120 rows")
    for note in ("scale of the log-odds", "Reference levels: site[north].", "not centred"):
        assert note in text


def test_the_table_says_how_much_the_model_explains():
    model = HierarchicalLasso(lambdas=0.3).fit(X, Y)
    assert f"Explains {model.score(X, Y):.1%} of the variance in the training rows." in str(model)
    counts = response_for("poisson", Y)
    model = HierarchicalLasso("poisson", lambdas=0.1).fit(X, counts)
    share = d2_tweedie_score(counts, model.predict(X), power=1)
    assert f"Explains {share:.1%} of the deviance" in str(model)
    assert "Explains 0.0% " in str(HierarchicalLasso(lambdas=99).fit(X, Y))


def test_warnings_are_shown_wherever_the_model_is(tmp_path):
    with pytest.warns(UserWarning, match="constant"):
        model = HierarchicalLasso(lambdas=99).fit(X.assign(**{"<k>": 1.0}), Y)
    model.report(tmp_path / "report.html")
    assert str(model).endswith("Warning: Left out as constant: '<k>'.")
    for html in (model._repr_html_(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "Left out as constant: &#39;&lt;k&gt;&#39;." in html
