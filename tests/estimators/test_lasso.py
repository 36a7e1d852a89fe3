"""The lasso's arguments, folds, families and failures."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier, RWarning
from hstd_r.bridge.calls import call
from tests.support import example, response_for


def test_the_fitted_attributes_agree_with_each_other():
    X, y = example()
    model = HierarchicalLasso(lambdas=[4, 2]).fit(X, y)
    summary = model.summary()
    assert summary.columns.tolist() == ["kind", "coef", "standardized_coef", "entered"]
    assert summary.loc["b", ["kind", "entered"]].tolist() == ["main", "inherited"]
    assert summary.loc["c^2", ["kind", "entered"]].tolist() == ["square", "selected"]
    assert summary.index.equals(model.coef_.index)
    assert summary.index.equals(model.standardized_coef_.index)
    chosen = model.path_.set_index("lambda").loc[model.lambda_]
    assert chosen["n_selected"] == (summary["entered"] == "selected").sum()
    assert list(model.provenance_) == ["hstd_r", "R", "glmnet", "rpy2", "engine", "seed"]
    assert None not in model.provenance_.values()


def test_an_empty_model_predicts_the_mean():
    X, y = example()
    model = HierarchicalLasso(lambdas=1e6).fit(X, y)
    assert model.coef_.empty
    assert model.summary().empty
    np.testing.assert_allclose(model.predict(X), y.mean())


@pytest.mark.parametrize("settings", [{"lambdas": 1e-9}, {"keep": ["a", "b", "c", "d"]}])
def test_a_tiny_lambda_or_no_penalty_gives_least_squares(settings):
    X, y = example()
    plain = {"interactions": False, "squares": False, "glmnet_args": {"thresh": 1e-20}}
    model = HierarchicalLasso(**plain, **settings).fit(X, y)
    assert model.lambda_ == pytest.approx(settings.get("lambdas", 0), rel=1e-12)
    ordinary = np.linalg.lstsq(X - X.mean(), y - y.mean(), rcond=None)[0]
    np.testing.assert_allclose(model.coef_, ordinary, rtol=1e-6)


def test_keep_takes_factors_pairs_and_squares():
    X, y = example()
    X["site"] = ["n", "s", "e"] * 40
    model = HierarchicalLasso(lambdas=1e6, keep=["site", "d:a", ("b", "site[n]"), "c^2"]).fit(X, y)
    selected = model.summary().query("entered == 'kept'").index.tolist()
    assert selected == ["site[n]", "site[s]", "a:d", "b:site[n]", "c^2"]


def test_every_way_to_give_the_same_folds_agrees():
    X, y = example()
    labels = np.arange(120) // 30
    forms = [labels, labels + 1, ["wxyz"[k] for k in labels], KFold(4), list(KFold(4).split(X))]
    losses = [HierarchicalLasso(cv=cv).fit(X, y).path_["loss"] for cv in forms]
    for loss in losses[1:]:
        pd.testing.assert_series_equal(loss, losses[0])


def test_no_random_state_draws_a_seed_and_records_it():
    X, y = example()
    drawn = HierarchicalLasso(random_state=None).fit(X, y)
    again = HierarchicalLasso(random_state=drawn.provenance_["seed"]).fit(X, y)
    pd.testing.assert_frame_equal(drawn.path_, again.path_)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"l1_ratio": 2}, "l1_ratio must be a finite number from 0 to 1, not 2"),
        ({"family": "gausian"}, "family must be one of.*Did you mean 'gaussian'"),
        ({"family": "binomial"}, "use HierarchicalLassoClassifier"),
        ({"lambdas": [1, -1]}, "lambdas must be None, a number of at least 0"),
        ({"cv": 2}, "cv must be a whole number of at least 3"),
        ({"cv": 500}, "cv=500 needs at least 500 rows"),
        ({"cv": "five"}, "cv must be a number of folds"),
        ({"cv": [1, 2, 3]}, "X and cv have inconsistent numbers"),
        ({"cv": [(range(60), range(50, 120))]}, "tests on rows that it trains on"),
        ({"cv": [(range(60), range(60, 121))]}, "positions among the 120 rows"),
        ({"keep": ["A"]}, "keep names 'A'.*Did you mean 'a'"),
        ({"keep": ["a:b"], "interactions": False}, "keep names 'a:b', which the design does not"),
        ({"interactions": ["a", "b"]}, "not a pair of two different columns"),
        ({"squares": 1}, "squares must be True, False or a list"),
        ({"shift": "none"}, "shift .*must be a finite number"),
        ({"random_state": 2**40}, "random_state must be None or a whole number"),
        ({"glmnet_args": {"tresh": 1e-9}}, "'tresh', which this glmnet does not know"),
        ({"glmnet_args": {"alpha": 0.5}}, "cannot set 'alpha': use l1_ratio"),
        ({"glmnet_args": {"thresh": None}}, "must be numbers, text or a boolean"),
        ({"glmnet_args": {"type_measure": "mae"}, "lambdas": 1}, "only cross-validation uses"),
        ({"glmnet_args": {"intercept": False}}, "cannot turn off 'intercept'"),
        ({"lambdas": [1, [2, 3]]}, "lambdas must be None"),
        ({"glmnet_args": {"lower.limits": 1}}, "should be non-positive. If you gave glmnet_args"),
        ({"glmnet_args": {"maxit": 1}}, "glmnet did not converge.*raise 'maxit'"),
        ({"glmnet_args": {"maxit": 1}, "lambdas": 0.01}, "glmnet did not converge"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        HierarchicalLasso(**settings).fit(*example())


def test_losing_only_the_tail_of_the_path_is_a_warning():
    X, y = example()
    with pytest.warns(RWarning, match="Convergence for .* not reached after maxit=60"):
        model = HierarchicalLasso(glmnet_args={"maxit": 60}).fit(X, y, validation=example(seed=1))
    assert "a:b" in model.coef_


def test_arguments_of_cv_glmnet_are_passed_on():
    X, y = example()
    absolute = HierarchicalLasso(glmnet_args={"type.measure": "mae"}).fit(X, y).path_["loss"]
    assert absolute[0] == pytest.approx((y - y.mean()).abs().mean(), rel=0.05)


def test_validation_and_offsets_have_to_fit_together():
    X, y = example()
    with pytest.raises(ValueError, match="In validation: X lacks the column.*'a'"):
        HierarchicalLasso().fit(X, y, validation=(X.drop(columns="a"), y))
    with pytest.raises(ValueError, match="needs the spread between folds"):
        HierarchicalLasso(rule="1se").fit(X, y, validation=(X, y))
    with pytest.raises(ValueError, match=r"validation=\(X, y, weights, offset\)"):
        HierarchicalLasso().fit(X, y, offset=X["d"], validation=(X, y))
    model = HierarchicalLasso().fit(X, y, offset=X["d"])
    with pytest.raises(ValueError, match="fitted with an offset"):
        model.predict(X)
    np.testing.assert_allclose(model.predict(X, offset=0) + X["d"], model.predict(X, offset=X["d"]))


@pytest.mark.parametrize(
    ("family", "response", "message"),
    [
        ("poisson", np.arange(120) - 1, "cannot be negative, but row 0 has -1"),
        ("cox", np.column_stack([np.arange(120), np.ones(120)]), "must be positive, but row 0"),
        ("cox", np.column_stack([np.arange(1, 121), np.arange(120) < 2]), "y has 2 event"),
        ("cox", np.column_stack([np.arange(1, 121), [1, 2] * 60]), r"1 \(event\) or 0.*row 1"),
        ("cox", np.arange(120), "two columns, time and event"),
        ("gaussian", np.ones((120, 2)), "y must be one column"),
        ("gaussian", ["low", "high"] * 60, "y must hold numbers, but row 0 is 'low'"),
    ],
)
def test_a_response_unfit_for_the_family_is_refused(family, response, message):
    with pytest.raises(ValueError, match=message):
        HierarchicalLasso(family).fit(example()[0], response)


def test_a_response_left_in_x_is_noticed_also_when_transformed():
    X, y = example()
    data = X.assign(time=np.exp(y / 10), status=np.arange(120) % 3)
    survival = data[["time"]].assign(status=data["status"] == 2)
    with pytest.warns(UserWarning, match="X contains the response 'time', 'status'"):
        HierarchicalLasso("cox", lambdas=0.5).fit(data, survival)
    with pytest.warns(UserWarning, match="X contains the response 'time'"):
        HierarchicalLasso(lambdas=0.5).fit(data, np.log(data["time"]))
    # A sum with noise only inherits the column's name.
    assert "a" in HierarchicalLasso(lambdas=0.5).fit(X, X["a"] + y.to_numpy()).coef_


def test_habits_from_r_get_the_remedy():
    X, y = example()
    with pytest.raises(ValueError, match="not a formula"):
        HierarchicalLasso().fit("y ~ .", X)
    with pytest.raises(ValueError, match="the column itself, not its name"):
        HierarchicalLasso().fit(X, "a")
    with pytest.raises(ValueError, match="side by side"):
        HierarchicalLasso("cox").fit(X, (np.exp(y), y > 0))


def test_slips_are_pointed_out():
    X, y = example()
    model = HierarchicalLasso(lambdas=0.5)
    with pytest.warns(UserWarning, match="X contains the response 'y'"):
        model.fit(X.assign(y=y), y)
    with pytest.warns(UserWarning, match="row numbers.*index_col=0"):
        model.fit(X.assign(**{"Unnamed: 0": X.index}), y)
    with pytest.raises(ValueError, match="for an exposure pass its logarithm"):
        HierarchicalLasso("poisson").fit(X, response_for("poisson", y), offset=100 * X["d"])


def test_a_selected_pair_with_an_empty_cell_is_pointed_out():
    X, y = example()
    X = X.assign(early=X.index < 30, late=X.index >= 90, odd=X.index % 2)
    HierarchicalLasso(lambdas=1e6, keep=["early:odd"]).fit(X, y)
    with pytest.warns(UserWarning, match=r"four combinations in 'early\[True\]:late\[True\]'\."):
        HierarchicalLasso(lambdas=1e6, keep=["early:late", "early:odd"]).fit(X, y)


def test_a_dict_of_columns_or_of_one_row_is_a_table():
    X, y = example()
    model = HierarchicalLasso(lambdas=0.5).fit(X.to_dict("list"), y)
    assert model.predict(X.iloc[0, ::-1].to_dict()) == pytest.approx(model.predict(X)[:1])


def test_cox_reads_an_event_that_comes_first_and_scores_concordance():
    X, y = example()
    time, event = response_for("cox", y).T
    record = np.rec.fromarrays([event.astype(bool), time], names="dead,days")
    model = HierarchicalLasso("cox", lambdas=0.05).fit(X, record)
    expected = HierarchicalLasso("cox", lambdas=0.05).fit(X, np.column_stack([time, event]))
    pd.testing.assert_series_equal(model.coef_, expected.coef_)
    risk = model.predict(X)
    comparable = (time[:, None] < time) & (event[:, None] == 1)
    assert model.score(X, record) == pytest.approx((risk[:, None] > risk)[comparable].mean())


@pytest.mark.parametrize(
    "labels",
    [
        [False, True],
        [-1, 1],
        [2.0, 5.0],
        ["1", "x y"],
        pd.Categorical([0.5, 1.5]),
        pd.array([3, 4]),
    ],
)
def test_any_label_type_gives_the_same_classifier(labels):
    X, y = example()
    codes = (response_for("binomial", y) == "yes").astype(int)
    target = pd.Series(labels).iloc[codes].reset_index(drop=True)
    model = HierarchicalLassoClassifier(lambdas=0.02).fit(X, target)
    expected = HierarchicalLassoClassifier(lambdas=0.02).fit(X, codes)
    pd.testing.assert_series_equal(model.coef_, expected.coef_)
    assert model.predict(X).tolist() == [labels[code] for code in expected.predict(X)]


def test_three_classes_give_tables_by_class():
    X, y = example()
    model = HierarchicalLassoClassifier(lambdas=0.03).fit(X, response_for("multinomial", y))
    assert model.coef_.columns.tolist() == model.intercept_.index.tolist() == ["high", "low", "mid"]
    summary = model.summary()
    assert len(summary) == np.count_nonzero(model.coef_)
    assert ((summary["standardized_coef"] == 0) == (summary["entered"] == "inherited")).all()
    assert model.coef_path_.shape == (1, model.coef_.size)


@pytest.mark.parametrize("count", [1, 2])
def test_a_class_with_one_or_two_rows_is_refused(count):
    X, _ = example()
    with pytest.raises(ValueError, match=f"class 'rare' has {count} sample"):
        HierarchicalLassoClassifier().fit(
            X, ["rare"] * count + ["p", "q"] * 59 + ["p"] * (2 - count)
        )


@pytest.mark.filterwarnings("ignore:one multinomial or binomial class has fewer than 8")
def test_folds_are_stratified_if_those_of_r_would_lose_a_class():
    X, _ = example()
    y = np.zeros(120, dtype=int)
    y[np.flatnonzero(call("draw_folds", rows=120, folds=10, seed=0) == 1)[:4]] = 1
    with pytest.warns(UserWarning, match="folds are stratified instead"):
        model = HierarchicalLassoClassifier(lambdas=[0.1, 0.05]).fit(X, y)
    assert model.path_["loss"].notna().all()


@pytest.mark.parametrize("engine", ["dense", "screened"])
@pytest.mark.parametrize("constant", [3, -4, 40])
def test_a_constant_offset_of_log_odds_only_moves_the_intercept(engine, constant):
    X, y = example()
    y = response_for("binomial", y)
    settings = {"lambdas": [0.1, 0.03], "engine": engine, "glmnet_args": {"thresh": 1e-16}}
    plain = HierarchicalLassoClassifier(**settings).fit(X, y)
    moved = HierarchicalLassoClassifier(**settings).fit(X, y, offset=constant)
    pd.testing.assert_series_equal(moved.coef_, plain.coef_, rtol=1e-5)
    assert moved.intercept_ == pytest.approx(plain.intercept_ - constant, abs=1e-5)
    assert moved.score(X, y, offset=constant) == plain.score(X, y)


def test_the_offsets_of_three_classes_are_matched_by_name():
    X, y = example()
    y = response_for("multinomial", y)
    offset = pd.DataFrame({"mid": 4.0, "low": 0.0, "high": -1.0}, index=X.index)
    model = HierarchicalLassoClassifier(lambdas=0.03, glmnet_args={"thresh": 1e-16})
    expected = model.fit(X, y).predict_proba(X)
    found = model.fit(X, y, offset=offset).predict_proba(X, offset=offset.iloc[:, ::-1])
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_multinomial_fit_that_does_not_converge_is_explained():
    X, y = example()
    model = HierarchicalLassoClassifier(lambdas=1e-3, glmnet_args={"maxit": 2})
    with pytest.raises(ValueError, match="glmnet did not converge"):
        model.fit(X, response_for("multinomial", y))


def test_keeping_a_column_that_was_left_out_is_refused():
    X, y = example()
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="'d', whose column was left"):
        HierarchicalLasso(keep=["d"]).fit(X.assign(d=2 * X["a"]), y)
