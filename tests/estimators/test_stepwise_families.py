"""Stepwise on glm and coxph, and with whole factors: what it refuses, warns of and hands on."""

import numpy as np
import pandas as pd
import pytest

from hstd_r import HierarchicalStepwise, HierarchicalStepwiseClassifier, load
from tests.support import example, r_data, response_for, rscript
from tests.support_estimators import linear_predictor

X, Y = example(150, columns=3)
X["site"] = np.resize(["east", "north", "west"], len(X))
Y = Y + 6 * (X["site"] == "west")
NUMBERS = X[["a", "b"]]
ROW = np.arange(len(X))
SURVIVAL = response_for("cox", Y)
EXTRAS = {"sample_weight": ROW % 4, "offset": np.sin(ROW) / 5}


@pytest.mark.filterwarnings("ignore:X holds the rows")
@pytest.mark.parametrize(
    ("model", "y", "extras"),
    [
        (HierarchicalStepwise(factors="whole", criterion="aicc", keep="site:b"), Y, EXTRAS),
        (HierarchicalStepwise("poisson", factors="whole"), response_for("poisson", Y), EXTRAS),
        (HierarchicalStepwise("gamma", criterion="bic", keep="b"), Y + 30, {}),
        (HierarchicalStepwise("cox", max_steps=2), SURVIVAL, {}),
        (
            HierarchicalStepwise("cox", criterion="aicc", factors="whole", max_steps=2),
            np.column_stack([SURVIVAL[:, 0] * (ROW % 3) / 4, SURVIVAL]),
            EXTRAS | {"strata": ROW % 2},
        ),
        (
            HierarchicalStepwiseClassifier(direction="backward", class_weight={"yes": 2}),
            response_for("binomial", Y),
            {},
        ),
    ],
    ids=["whole", "poisson", "gamma", "cox", "cox in strata", "logistic"],
)
@pytest.mark.filterwarnings("ignore:The model was fitted with class_weight")
def test_a_fit_is_refitted_reported_saved_and_exported(model, y, extras, tmp_path):
    model.fit(X, y, **extras)
    assert set(model.coef_.index) <= set(model.refit(X, y, **extras).index)
    model.report(tmp_path / "report.html")
    assert model.coef_.index[-1] in (tmp_path / "report.html").read_text(encoding="utf-8")

    model.save(tmp_path / "model.json")
    loaded, offset = load(tmp_path / "model.json"), extras.get("offset")
    pd.testing.assert_frame_equal(loaded.moves_, model.moves_)
    np.testing.assert_array_equal(*(linear_predictor(m, X, offset=offset) for m in (model, loaded)))
    printed = rscript(loaded.export_r(X, y, tmp_path / "export", **extras))
    assert f"step made {len(model.moves_) - 1} moves" in printed


@pytest.mark.filterwarnings("ignore:X holds the rows")
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (HierarchicalStepwise(direction="backward"), Y),
        (HierarchicalStepwise("cox", factors="whole", max_steps=3), SURVIVAL),
        (HierarchicalStepwiseClassifier(factors="whole", keep="site"), response_for("binomial", Y)),
    ],
    ids=["least squares", "cox", "logistic"],
)
def test_the_guard_takes_a_raw_table(model, y, tmp_path):
    raw = X[["a", "site"]].assign(a=np.exp(X["a"] / 2).mask(ROW % 11 == 0))
    model.set_params(guard=True, criterion="bic").fit(raw, y)
    assert model.coef_.filter(like="site").any()
    with pytest.warns(UserWarning, match="'site' is unseen"):
        assert np.isfinite(linear_predictor(model, raw.assign(site="unseen"))).all()
    assert model.refit(raw, y)["p_value"].min() < 0.01
    assert f"step made {len(model.moves_) - 1} moves" in rscript(model.export_r(raw, y, tmp_path))


def test_a_whole_factor_moves_and_is_kept_as_one():
    model = HierarchicalStepwise(factors="whole", keep="b:site[west]").fit(X, Y)
    assert "site" in model.moves_["term"].tolist()
    assert (model.standardized_coef_.filter(like="site") != 0).sum() == 4
    by_levels = HierarchicalStepwise(keep="b:site[west]").fit(X, Y)
    assert "site[west]" in by_levels.moves_["term"].tolist()


def test_whole_main_effects_do_not_depend_on_the_reference_level():
    model = HierarchicalStepwise(factors="whole", interactions=False)
    renamed = X.replace({"west": "a west"})
    np.testing.assert_allclose(model.fit(X, Y).predict(X), model.fit(renamed, Y).predict(renamed))


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (HierarchicalStepwiseClassifier(), X["a"].to_numpy() > 3),
        (HierarchicalStepwiseClassifier(), (ROW % 2 == 0) | (X["site"] == "west")),
        (HierarchicalStepwise("poisson"), (1 + ROW % 2) * (X["site"] != "west")),
        (HierarchicalStepwise("cox"), np.column_stack([1 + ROW, X["site"] != "west"])),
    ],
    ids=["complete", "in one level", "no counts", "no events"],
)
def test_separation_gives_one_plain_warning(model, y):
    with pytest.warns(UserWarning, match=r"Separation: .* '(a|site\[west\])'") as caught:
        model.set_params(interactions=False).fit(X[["a", "site"]], y)
    assert len(caught) == 1


def test_a_probability_that_rounds_to_1_is_no_separation():
    far = NUMBERS.copy()
    y = far["a"] - 3 + np.random.default_rng(0).logistic(size=len(far)) > 0
    far.loc[y.idxmax(), "a"] = 200
    model = HierarchicalStepwiseClassifier(interactions=False, squares=False).fit(far, y)
    assert model.predict_proba(far).max() == 1


def test_where_glm_diverges_the_search_still_finds_the_maximum(tmp_path):
    y = np.exp(Y / 10)
    model = HierarchicalStepwise("gamma", criterion="bic", max_steps=3).fit(X, y)
    assert {"a:b", "c^2"} <= set(model.coef_.index)
    # At the maximum, the relative errors are orthogonal to each term's column.
    errors, c = y / model.predict(X) - 1, X["c"] - X["c"].mean()
    assert [errors.mean(), (errors * c**2).mean()] == pytest.approx([0, 0], abs=1e-5)
    script = model.export_r(X, y, tmp_path)
    assert "glm diverges" in script.read_text()
    assert "step made 3 moves" in rscript(script)


def test_a_cox_search_that_breaks_down_is_refused():
    rng = np.random.default_rng(0)
    wide, _ = rng.normal(size=(30, 7)), rng.logistic(size=30)
    y = np.column_stack([rng.exponential(np.exp(wide[:, 0])), rng.random(30) < 0.6])
    with pytest.raises(ValueError, match="coxph broke down .* allow fewer terms"):
        HierarchicalStepwise("cox").fit(wide, y)


def test_a_fit_that_does_not_converge_gets_a_warning():
    frame = r_data("MASS", "mammals")
    with pytest.warns(UserWarning, match="did not converge"):
        HierarchicalStepwise("gamma").fit(frame[["body"]], frame["brain"])


def test_a_search_that_rounded_weights_cut_short_gets_a_warning():
    with pytest.warns(UserWarning, match="stopped early: R rounds binomial weights"):
        HierarchicalStepwiseClassifier().fit(X, response_for("binomial", Y), np.full(len(X), 0.4))


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (HierarchicalStepwise("tweedie"), ROW, "no AIC for this family"),
        (HierarchicalStepwise("poisson"), ROW / 2, "counts that are not whole numbers"),
        (HierarchicalStepwise("gamma"), ROW, "must be positive"),
        (HierarchicalStepwise("negative_binomial"), ROW, "needs its theta in family_args"),
        (HierarchicalStepwise("mgaussian"), np.column_stack([Y, ROW]), "one response at a time"),
        (HierarchicalStepwiseClassifier(), ROW % 3, "3 classes.*one class at a time"),
        (HierarchicalStepwise("poisson", engine="fast"), ROW, "least squares only"),
        (HierarchicalStepwise(factors="whole", engine="fast"), Y, 'no factors="whole"'),
        (HierarchicalStepwise(factors="all"), Y, "factors must be"),
    ],
)
def test_what_step_cannot_do_is_refused_with_a_reason(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
