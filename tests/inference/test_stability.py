"""refit against R's lm, glm and coxph, and stability."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

from hstd_r import HierarchicalLasso, HierarchicalStepwise, load, stability
from tests.support import REFERENCE, example, read_exactly, response_for, rscript
from tests.support_estimators import fit, fresh


@pytest.mark.filterwarnings("ignore:y is overdispersed")
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "cox"])
@pytest.mark.parametrize("standardization", ["hierarchical", "regular"])
def test_refit_equals_r_on_the_users_own_columns(family, standardization, tmp_path):
    X, y = example()
    model = (
        fresh(family).set_params(standardization=standardization).fit(X, response_for(family, y))
    )
    X, y = example(200, seed=1)
    y, weights, offset = response_for(family, y), 1.0 + np.arange(200) % 3, X["d"] / 10
    data = X.assign(w=weights, exposure=offset)
    if family == "cox":
        y[:, 0] = np.ceil(y[:, 0] * 10)
        data[["y", "event"]] = y
    else:
        data["y"] = (y == "yes").astype(int) if family == "binomial" else y
    data.to_csv(tmp_path / "data.csv")
    terms = ",".join(model.coef_.index)
    rscript(REFERENCE / "refit_parity.R", "data.csv", family, terms, "out.csv", cwd=tmp_path)

    table = model.refit(X, y, weights, offset=offset, level=0.9)
    assert table.index.tolist() == ["(Intercept)"] * (family != "cox") + model.coef_.index.tolist()
    np.testing.assert_allclose(table, read_exactly(tmp_path / "out.csv"), rtol=1e-6)


def test_refit_of_an_empty_model_is_the_mean():
    X, y = example()
    table = HierarchicalLasso(lambdas=1e6).fit(*example(seed=1)).refit(X, y)
    assert table.loc["(Intercept)", ["coef", "std_error"]].tolist() == pytest.approx(
        [y.mean(), y.sem()]
    )


def test_refit_warns_on_the_training_rows_in_any_order():
    X, y = example()
    model = HierarchicalLasso(lambdas=0.5).fit(X, y)
    with pytest.warns(UserWarning, match="rows that selected these terms"):
        model.refit(X[::-1], y[::-1])


def test_the_weights_of_a_fit_are_not_forgotten(tmp_path):
    X, y = example()
    HierarchicalLasso(lambdas=0.5).fit(X, y, 1 + np.arange(120) % 2).save(tmp_path / "model.json")
    model = load(tmp_path / "model.json")
    assert "on 120 weighted rows" in str(model)
    with pytest.warns(UserWarning, match="fitted with weights"):
        model.refit(*example(seed=1))
    with pytest.warns(UserWarning, match="fitted with weights"):
        stability(model, X, y, n_subsamples=1)


def test_refit_says_what_it_cannot_estimate():
    X, y = example()
    model = HierarchicalLasso(lambdas=1e6, keep=["a:b", "c^2"]).fit(X, y)
    with pytest.warns(UserWarning, match=r"'c\^2' cannot be told from the other terms"):
        table = model.refit(X.assign(c=X["c"] > 3), y)
    assert table["coef"].isna().tolist() == [False] * 5 + [True]
    with pytest.raises(ValueError, match="one is a parent"):
        model.refit(X.assign(b=X["a"] + 1), y)
    with pytest.raises(ValueError, match="5 rows for 6 coefficients"):
        model.refit(X[:5], y[:5])
    with pytest.raises(ValueError, match="more than two classes"):
        fit("multinomial", X, y).refit(X, response_for("multinomial", y))


def test_stability_counts_selected_and_inherited_apart():
    X, y = example(200)
    model = HierarchicalLasso(lambdas=0.8)
    table = stability(model, X, y, n_subsamples=20)
    assert table.loc["a:b"].tolist() == ["interaction", 1.0, 0.0, 1.0]
    assert table.loc["b", "frequency"] == 1
    assert table.loc["b", "inherited"] > 0.5
    np.testing.assert_allclose(table["selected"] + table["inherited"], table["frequency"])
    assert table["selected"].is_monotonic_decreasing
    assert not hasattr(model, "coef_")


def test_stability_depends_on_the_seed_and_not_on_the_workers(capsys):
    from distributed import Client

    X, y = example()
    X["site"] = ["n", "s", "e"] * 40

    def run(**options):
        return stability(HierarchicalStepwise(engine="fast"), X, y, n_subsamples=8, **options)

    serial = run(progress=True)
    assert "8/8" in capsys.readouterr().err
    pd.testing.assert_frame_equal(run(n_jobs=2), serial)
    cluster = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp://",
    }
    with Client(n_workers=2, threads_per_worker=1, **cluster), parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(run(n_jobs=2), serial)
    assert not run(random_state=1).equals(serial)


@pytest.mark.parametrize("kind", ["cox", "multinomial", "shim", "selector"])
def test_stability_takes_any_estimator_with_its_per_row_arguments(kind):
    X, y = example(150)
    model = fresh(kind)
    if kind != "selector":
        model.set_params(cv=np.arange(150) % 4)
    table = stability(
        model, X.to_numpy(), response_for(kind, y), np.arange(150) % 2 + 1, n_subsamples=3
    )
    assert table.loc["x0:x1", "frequency"] == 1


def test_stability_does_not_drop_the_offset_of_a_fitted_model():
    X, y = example()
    model = HierarchicalLasso(lambdas=0.5).fit(X, y + 5 * X["d"], offset=5 * X["d"])
    with pytest.raises(ValueError, match="fitted with an offset"):
        stability(model, X, y + 5 * X["d"])
    assert "d" not in stability(model, X, y + 5 * X["d"], offset=5 * X["d"], n_subsamples=2).index


def test_stability_keeps_the_factors_of_a_fitted_model():
    X, y = example()
    X["month"] = np.arange(120) % 3 + 5
    y = y + 9 * (X["month"] == 6)
    as_fitted = X.assign(month=pd.Categorical(X["month"], [7, 6, 5]))
    model = HierarchicalLasso(lambdas=0.5).fit(as_fitted, y)
    expected = stability(model, as_fitted, y, n_subsamples=2)
    assert expected.loc["month[6]", "selected"] == 1
    for read_again in (X, X.astype({"month": str})):
        pd.testing.assert_frame_equal(stability(model, read_again, y, n_subsamples=2), expected)
