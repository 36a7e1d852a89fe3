"""How often terms are selected in subsamples."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

from hstd_r import HierarchicalLasso, HierarchicalStepwise, stability
from tests.support import example, response_for
from tests.support_estimators import fresh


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
        "dashboard_address": "127.0.0.1:0",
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


def test_stability_draws_whole_groups_and_takes_strata():
    X, y = example(200)
    rows, model = np.arange(200), HierarchicalLasso("cox", lambdas=0.05)
    X["first"], y = rows < 20, response_for("cox", y)
    given = {"groups": rows // 20, "strata": rows % 2, "n_subsamples": 6}
    # A column that marks one group is constant in the subsamples that lack the group.
    with pytest.warns(UserWarning, match=r"of 6 subsamples: Left out as constant: 'first"):
        table = stability(model, X, y, **given)
    assert table.loc["a:b", "frequency"] == 1
    with pytest.raises(ValueError, match="fitted with strata"):
        stability(model.fit(X, y, strata=rows % 2), X, y)
