"""evaluate against R's glm with sandwich, scikit-learn, and direct sums."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn import metrics
from sklearn.svm import LinearSVC

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier, HierarchicalSelector, load
from tests.support import example, response_for, rscript
from tests.support_estimators import every_estimator, fit

SLOPE = """
d <- read.csv("rows.csv")
fit <- glm(y ~ x + offset(o), %s, d, weights = w, control = list(epsilon = 1e-14, maxit = 99))
null <- update(fit, . ~ . - x)
v <- sandwich::vcovCL(fit, d$g, type = "HC0", cadjust = FALSE)
loss <- sum(fit$family$dev.resids(d$y, fit$family$linkinv(d$x + d$o), d$w))
cat(format(c(coef(fit)[2] + c(0, -1, 1) * qt(0.95, 29) * sqrt(v[2, 2]),
  loss / sum(d$w), 1 - loss / deviance(null)), digits = 15))
"""
IN_R = {
    "gaussian": "gaussian()",
    "binomial": "quasibinomial()",
    "poisson": "poisson()",
    "gamma": 'Gamma("log")',
    "tweedie": "statmod::tweedie(1.5, 0)",
    "negative_binomial": "MASS::negative.binomial(2)",
}


def rows(family, seed=1, count=300):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.integers(-9, 9, count) / 6, "b": rng.integers(0, 2, count)})
    offset = rng.normal(0, 0.3, count)
    eta = (0.6 * X["a"] - 0.4 * X["b"] + offset).to_numpy()
    y = {
        "gaussian": rng.normal(eta),
        "binomial": rng.binomial(3, special.expit(eta)) / 3,
        "gamma": rng.gamma(2, np.exp(eta)),
        "cox": np.column_stack([rng.exponential(np.exp(-eta)), np.ones(count)]),
    }.get(family, rng.poisson(np.exp(eta)))
    return X, y, rng.uniform(0.5, 2, count), offset


@cache
def fitted(family):
    X, y, _, offset = rows(family, 0)
    args = {"theta": 2} if family == "negative_binomial" else None
    return HierarchicalLasso(family, family_args=args, lambdas=0.03).fit(X, y, offset=offset)


@pytest.mark.parametrize("family", IN_R)
def test_slope_and_deviance_equal_glm_with_sandwich(family, tmp_path):
    X, y, w, o = rows(family)
    model, g = fitted(family), np.arange(300) // 10
    found = model.evaluate(X, y, w, offset=o, groups=g, level=0.9)
    x = model.explain(X).sum(axis=1)
    pd.DataFrame({"y": y, "x": x, "o": o, "w": w, "g": g}).to_csv(tmp_path / "rows.csv")
    (tmp_path / "slope.R").write_text(SLOPE % IN_R[family])
    theirs = np.array(rscript(tmp_path / "slope.R", cwd=tmp_path).split(), float)
    ours = [*found.loc["calibration_slope"], *found["estimate"][["deviance", "explained"]]]
    np.testing.assert_allclose(ours, theirs, 1e-5)
    assert found.attrs == {"rows": 300, "is_training": False, "reasons": {}}


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_errors_are_the_estimates_slopes_in_the_weights(family):
    X, y, w, o = rows(family)
    model, g = fitted(family), np.arange(300) % 4
    found = model.evaluate(X, y, w, offset=o, groups=g)
    moved = [model.evaluate(X, y, w * (1 + 1e-4 * (g == k)), offset=o) for k in range(4)]
    for name, (estimate, _, upper) in found.iterrows():
        scale = special.logit if name in ("auc", "brier") else np.array
        scale = np.log if name in ("deviance", "rmse", "actual_over_expected") else scale
        slopes = [(scale(m.loc[name, "estimate"]) - scale(estimate)) / 1e-4 for m in moved]
        margin = stats.t.ppf(0.975, 3) * np.linalg.norm(slopes)
        assert scale(upper) - scale(estimate) == pytest.approx(margin, rel=2e-3), name


def test_each_class_equals_scikit_learn_against_the_rest():
    model = fit("multinomial", *example())
    X, y = example(200, seed=1)
    y, w = response_for("multinomial", y), np.arange(200) % 3
    found = model.evaluate(X, y, w)
    for label, p in zip(model.classes_, model.predict_proba(X).T, strict=True):
        ours = found[found["class"] == label]["estimate"][["auc", "brier", "deviance"]]
        scorers = metrics.roc_auc_score, metrics.brier_score_loss, metrics.log_loss
        theirs = [scorer(y == label, p, sample_weight=w) for scorer in scorers]
        np.testing.assert_allclose(ours / [1, 1, 2], theirs)


def test_each_response_equals_scikit_learn():
    (X, y), (new, z) = example(), example(seed=1)
    model = HierarchicalLasso("mgaussian", lambdas=0.1).fit(X, np.column_stack([y, X["d"] - y]))
    z = np.column_stack([z, new["d"] - z])
    found, p = model.evaluate(new, z)["estimate"], model.predict(new)
    np.testing.assert_allclose(found["explained"], metrics.r2_score(z, p, multioutput="raw_values"))
    np.testing.assert_allclose(found["mean_error"], (z - p).mean(axis=0))
    np.testing.assert_allclose(found["rmse"], ((z - p) ** 2).mean(axis=0) ** 0.5)


def test_gini_is_twice_the_area_over_the_lorenz_curve():
    X, y, w, o = rows("poisson")
    model = fitted("poisson")
    sums = pd.DataFrame({"x": w * np.exp(o), "y": w * y}).groupby(model.predict(X, offset=0)).sum()
    curve = np.vstack([[0, 0], sums.cumsum() / sums.sum()])
    gini = model.evaluate(X, y, w, offset=o).loc["gini", "estimate"]
    assert gini == pytest.approx(1 - 2 * metrics.auc(*curve.T))


def test_levels_get_rates_per_exposure_and_missing_is_one():
    X, y, w, o = rows("poisson")
    model = fitted("poisson")
    X["unused"] = ["p", "q", None] * 100
    data = {"offset": o, "groups": np.arange(300) // 10}
    table = model.evaluate(X, y, w, by="unused", **data)
    assert len(table) == 3
    for k, (_, row) in enumerate(table.iterrows()):
        own = w * (np.arange(300) % 3 == k)
        exposure = own @ np.exp(o)
        assert row["weight"] == pytest.approx(exposure)
        assert row["actual"] == pytest.approx(own @ y / exposure)
        ratio = model.evaluate(X, y, own, **data).loc["actual_over_expected"]
        np.testing.assert_allclose(row[["actual", "lower", "upper"]] / row["expected"], ratio)
    bands = model.evaluate(X, y, w, offset=o, by="prediction")
    assert bands["expected"].is_monotonic_increasing
    assert bands["weight"] @ bands["actual"] == pytest.approx(w @ y)


def test_cox_bands_compare_risks_or_events():
    X, y, _, o = rows("cox")
    model = fitted("cox")
    table = model.evaluate(X, y, offset=o, by="b", times=1)
    risks = 1 - model.predict_survival(X, 1, offset=o)[1]
    np.testing.assert_allclose(table["expected"], risks.groupby(X["b"]).mean())
    np.testing.assert_allclose(table["actual"], pd.Series(y[:, 0] <= 1).groupby(X["b"]).mean())
    table = model.evaluate(X, y, offset=o, by="prediction")
    assert table["weight"] @ table["expected"] == pytest.approx(300)
    with pytest.raises(ValueError, match="one time"):
        model.evaluate(X, y, offset=o, by="b", times=[1, 2])


@every_estimator
def test_a_loaded_model_knows_its_training_rows(kind, tmp_path):
    X, y = example()
    fit(kind, X, y).save(tmp_path / "model.json")
    with pytest.warns(UserWarning) as caught:
        found = load(tmp_path / "model.json").evaluate(X, response_for(kind, y))
    assert "flatter" in str(caught[0].message)
    assert found.attrs["is_training"]


@pytest.mark.parametrize(
    ("family", "change", "reason"),
    [
        ("binomial", lambda X, y: (X, 0 * y), "one class"),
        ("poisson", lambda X, y: (X, 0 * y), "no events"),
        ("poisson", lambda X, y: (X * 0, y), "same prediction"),
        ("binomial", lambda X, y: (X.assign(b=0), 1.0 * (X["a"] > 0)), "no finite value"),
    ],
)
def test_what_has_no_answer_is_nan_with_a_reason(family, change, reason):
    X, y, _, o = rows(family)
    with pytest.warns(UserWarning, match="NaN for"):
        found = fitted(family).evaluate(*change(X, y), offset=o)
    assert found.loc["calibration_slope"].isna().all()
    assert reason in found.attrs["reasons"]["calibration_slope"]
    assert found.loc["deviance"].notna().all()


def test_a_code_for_missing_is_missing_in_a_table():
    X, y = example(200)
    X.loc[:19, "a"] = -999
    y = response_for("binomial", y)
    model = HierarchicalLassoClassifier(guard=True, cv=3, missing_values=[-999]).fit(X, y)
    assert model.evaluate(X[:150], y[:150], by="a")["weight"].iloc[-1] == 20


def test_bad_input_is_refused():
    X, y, _, o = rows("poisson")
    for options, message in [
        ({"offset": None}, "needs one"),
        ({"times": 1}, "Cox model only"),
        ({"by": "aa"}, "no column"),
        ({"level": 95}, "level"),
        ({"groups": np.ones(300)}, "one label"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted("poisson").evaluate(X, y, **{"offset": o, **options})
    with pytest.raises(ValueError, match="no probabilities"):
        HierarchicalSelector(LinearSVC()).fit(X, y > 1).evaluate(X, y > 1)
