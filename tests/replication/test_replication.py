"""The paper's numbers, from the seed alone."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

from hstd_r import HierarchicalSelector
from hstd_r.replication import Setting, compare_methods, draw, methods, simulate, verdicts
from hstd_r.replication.methods import METHODS
from hstd_r.replication.plan import TABLES
from hstd_r.replication.settings import SETTINGS
from tests.support import example


def test_the_settings_and_methods_are_those_of_the_published_cells():
    cells = verdicts.published("simulations")
    assert set(cells["setting"]) == set(SETTINGS)
    assert set(cells["method"]) == {"", *METHODS}
    assert (cells["method"] != "shim").sum() == 1213


@pytest.mark.parametrize(("setting", "count"), [("1", 120), ("8-reduced", 12), ("R3", 25)])
def test_a_whole_setting_matches_the_paper(setting, count):
    results = simulate([setting], METHODS[:4], stepwise_engine="fast")
    judged = verdicts.simulation_cells(results, set(TABLES)).query("verdict != 'not_run'")
    assert judged["verdict"].tolist() == ["match"] * count
    hierarchical = results[results["method"].str.startswith("hierarchical")]
    assert set(hierarchical.query("metric == 'msh'")["value"]) == {1.0}


def test_rs_step_gives_the_fast_engines_results_under_the_protocol():
    methods = ["hierarchical_stepwise", "regular_stepwise"]
    by_step, fast = (simulate(["1"], methods, 5, stepwise_engine=e) for e in ("step", "fast"))
    pd.testing.assert_frame_equal(by_step, fast, rtol=1e-9)


def test_the_metrics_of_a_model_counted_by_hand():
    coef = pd.Series({"X1": 1.0, "X2": 0.0, "X9": 2.0, "X1:X2": 1.0, "X1:X7": 1.0, "X3^2": 1.0})
    terms = methods.selected_terms(coef, [f"X{j}" for j in range(1, 11)])
    scores = methods.selection_scores(SETTINGS["1"], terms)
    assert scores["sensitivity", "all"] == 3 / 9
    assert scores["specificity", "all"] == 54 / 56
    assert scores["specificity", "main"] == 6 / 7
    assert scores["specificity", "square"] == 1
    assert scores["msh", "all"] == 1 / 4
    assert methods.heredity(terms[:2]) == 1


@pytest.mark.parametrize(
    ("table", "printed", "computed", "expected"),
    [
        ("3", "0.768", 0.7675, True),
        ("3", "0.768", 0.76749, False),
        ("3", "0.45", 0.452, False),
        ("3", "1", 0.999, False),
        ("1", "0.19", 0.1876, True),
    ],
)
def test_a_match_is_within_half_a_printed_unit(table, printed, computed, expected):
    assert verdicts.matches(table, printed, computed) is expected


@pytest.mark.parametrize(
    ("distance", "expected"), [(0, "within_error"), (0.9, "within_error"), (1, "differs")]
)
def test_a_mean_of_shim_is_judged_by_two_published_standard_errors(distance, expected):
    # Setting 1 has a printed MSE of 69.653 with a standard error of 0.48.
    row = {"setting": "1", "method": "shim", "metric": "mse", "terms": "all"}
    results = pd.DataFrame([row | {"value": 69.653 + distance}] * 50)
    judged = verdicts.simulation_cells(results, {"5"}).query("verdict != 'not_run'")
    by_statistic = judged.set_index("statistic")["verdict"]
    assert (by_statistic["mean"], by_statistic["se"]) == (expected, "differs")


def test_a_researcher_can_bring_a_setting_an_estimator_and_a_seed():
    setting = Setting("mine", active=2, predictors=4, sigma=0.5, rows=(80, 40, 100))
    methods = {"ours": "hierarchical_lasso", "new": HierarchicalSelector(Lasso(0.1))}
    results = simulate([setting], methods, replicates=12, seed=7)
    assert results.columns.tolist() == [
        "setting",
        "replicate",
        "method",
        "metric",
        "terms",
        "value",
    ]
    means = results.query("terms == 'all'").groupby(["method", "metric"])["value"].mean()
    assert means["new", "sensitivity"] == means["ours", "sensitivity"] == 1
    parallel = simulate([setting], methods, replicates=12, seed=7, n_jobs=2)
    pd.testing.assert_frame_equal(parallel, results, check_exact=True)
    assert not simulate(setting, methods, replicates=12, seed=8).equals(results)


def test_mistakes_in_a_simulation_are_named():
    with pytest.raises(ValueError, match="no setting 'r1'. Did you mean 'R1'"):
        draw("r1", 1)
    with pytest.raises(ValueError, match="replicate must be a whole number of at least 1"):
        draw("1", 0)
    with pytest.raises(ValueError, match="Did you mean 'regular_lasso'"):
        simulate(["1"], ["regular lasso"])
    with pytest.raises(ValueError, match="Wrap a scikit-learn model in HierarchicalSelector"):
        simulate(["1"], [Lasso()], replicates=1)
    with pytest.raises(ValueError, match="predictors must be a whole number of at least 11"):
        Setting("mine", active=11)


def test_the_real_data_protocol_keeps_the_most_variable_columns():
    X, y = example(100, columns=12)
    X.iloc[:, 3:] /= 10
    table = compare_methods(X.iloc[:, ::-1], y, top=[3, 12], repeats=4)
    assert table.index.tolist() == [(top, method) for top in (3, 12) for method in METHODS[:4]]
    assert (table.loc[3, "mse_mean"] < y.var() / 5).all()
    assert set(table["msh_mean"].filter(like="hierarchical")) == {1.0}
    assert table.loc[(12, "regular_stepwise"), "msh_mean"] < 1
    assert np.isfinite(table.to_numpy()).all()
    with pytest.raises(ValueError, match="top asks for 100 columns"):
        compare_methods(X, y, top=100)


@pytest.mark.filterwarnings("error")
def test_the_protocol_does_not_warn_of_the_end_of_glmnets_path():
    results = simulate(Setting("quiet", sigma=1e-3), ["hierarchical_lasso"], replicates=1)
    assert (results.query("metric == 'msh'")["value"] == 1).all()
