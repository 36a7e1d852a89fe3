"""Cox fits across glmnet's releases: Efron's ties, saturated paths and exports."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hstd_r import HierarchicalLasso, HierarchicalStepwise, load
from tests.support import REFERENCE, ROOT, has_efron, r_data, rscript
from tests.support_parity import run_reference

EFRON = {"family_args": {"ties": "efron"}, "interactions": False, "squares": False}


@pytest.fixture(scope="module")
def veterans():
    data = r_data("survival", "veteran")
    return data, data[["time", "status"]].assign(time=np.ceil(data["time"] / 60))


@pytest.fixture(scope="module")
def coxph(tmp_path_factory):
    return run_reference("efron.R", [], [{}], tmp_path_factory.mktemp("efron"))[0]


@pytest.mark.filterwarnings("ignore:X holds the rows")
@pytest.mark.parametrize("selector", ["stepwise", "lasso"])
def test_efrons_ties_give_coxphs_answers(selector, veterans, coxph, tmp_path):
    X, y = veterans[0][["karno", "age"]], veterans[1]
    model = HierarchicalStepwise("cox", keep=list(X), **EFRON)
    if selector == "lasso":
        model = HierarchicalLasso("cox", lambdas=0, glmnet_args={"thresh": 1e-16}, **EFRON)
    if selector == "lasso" and not has_efron():
        with pytest.raises(ValueError, match="no Efron's ties.*use stepwise"):
            model.fit(X, y)
        return
    model.fit(X, y).save(tmp_path / "model.json")
    model = load(tmp_path / "model.json")
    assert model.family_args_ == {"ties": "efron"} and "Efron" in str(model)
    assert_allclose(model.coef_, coxph["coef"], rtol=1e-5)
    assert_allclose(model.refit(X, y)["std_error"], coxph["std_error"], rtol=1e-8)
    assert_allclose(model.predict_survival(X[:1], [1, 2, 3]).iloc[0], coxph["survival"], rtol=1e-5)
    assert rscript(model.export_r(X, y, tmp_path / "export")).endswith("agree.\n")


def test_stepwise_selects_by_efrons_likelihood(veterans, coxph):
    X, y = veterans[0][["karno", "age", "diagtime", "trt"]], veterans[1]
    model = HierarchicalStepwise("cox", **EFRON).fit(X, y)
    assert model.coef_.to_dict() == pytest.approx(coxph["step"].to_dict(), rel=1e-8)


def test_other_rules_for_ties_are_refused(veterans):
    with pytest.raises(ValueError, match="'breslow' or 'efron', not 'exact'"):
        HierarchicalLasso("cox", family_args={"ties": "exact"}).fit(*veterans)


@pytest.mark.filterwarnings("ignore::hstd_r.RWarning")
@pytest.mark.parametrize(("rows", "columns", "engine"), [(30, 6, "dense"), (100, 15, "screened")])
def test_a_path_that_saturates_is_cut_and_not_refused(rows, columns, engine):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")
    y = np.column_stack([rng.exponential(np.exp(-2 * X["x0"])), rng.random(rows) < 0.8])
    model = HierarchicalLasso("cox", cv=3, engine=engine).fit(X, y)
    assert model.path_["deviance_ratio"].between(-1e-12, 1).all()
    assert model.path_["deviance_ratio"].iloc[-1] > 0.5
    assert model.coef_["x0"] > 0


@pytest.mark.parametrize("made_with", ["glmnet_4", "glmnet_5"])
@pytest.mark.parametrize("kind", ["plain", "guarded"])
def test_a_model_of_either_glmnet_is_exported_and_checked(made_with, kind, veterans, tmp_path):
    X, y = veterans[0][["karno", "age", "celltype"]], veterans[0][["time", "status"]]
    model = load(ROOT / "tests" / "cox_models" / f"{kind}_{made_with}.model.json")
    with pytest.raises(ValueError, match="not the data"):
        model.export_r(X, y.assign(status=1 - y["status"] * (y.index % 2)), tmp_path)
    script = model.export_r(X, y, tmp_path)
    assert rscript(script).endswith("R and hstd_r agree.\n")

    table = pd.read_csv(tmp_path / "coefficients.csv")
    table.iloc[:, -1] *= 1.05
    table.to_csv(tmp_path / "coefficients.csv", index=False)
    with pytest.raises(AssertionError, match="R and hstd_r disagree"):
        rscript(script)


@pytest.fixture(scope="module")
def late_entries():
    """Two rows enter after every event, more after those of their stratum or of a fold."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(150, 3)), columns=list("abc"))
    data["start"] = rng.uniform(0, 1, 150)
    data["stop"] = data["start"] + rng.exponential(np.exp(-data["a"] / 2))
    data["event"] = 1 * (rng.random(150) < 0.7)
    data["stratum"] = np.where(data["stop"] < 0.8, "short", "long")
    last = data["stop"][2:][data["event"] == 1].max()
    data.loc[:1, ["start", "stop", "event"]] = [[last, last + 1, 0], [last + 1, last + 2, 0]]
    data.loc[2:5, ["start", "stop", "event", "stratum"]] = [0.9, 1.0, 0, "short"]
    data.loc[6:7, ["event", "stratum"]] = [0, "no event"]
    return data[list("abc")], data[["start", "stop", "event"]], data


@pytest.mark.parametrize("engine", ["dense", "screened"])
@pytest.mark.parametrize("stratified", [False, True])
def test_rows_in_no_risk_set_change_nothing(late_entries, stratified, engine, tmp_path):
    X, y, data = late_entries
    data.to_csv(tmp_path / "data.csv", index=False)
    expected = rscript(REFERENCE / "late_entry.R", tmp_path / "data.csv").splitlines()[stratified]
    model = HierarchicalLasso(
        "cox", lambdas=1e-7, engine=engine, interactions=False, squares=False
    ).set_params(glmnet_args={"thresh": 1e-14})
    model.fit(X, y, strata=data["stratum"] if stratified else None)
    assert_allclose(model.coef_, np.array(expected.split(), float), atol=2e-3)


@pytest.mark.filterwarnings("ignore::hstd_r.RWarning")
@pytest.mark.parametrize("guard", [False, True])
def test_late_rows_are_left_out_of_each_fold_and_of_the_script(late_entries, guard, tmp_path):
    X, y, _ = late_entries
    path = {"lambdas": [0.1, 0.03, 0.01], "second_order_penalty": np.inf, "guard": guard}
    folds = np.arange(150) % 3
    model = HierarchicalLasso("cox", cv=folds, **path).fit(X, y)
    without = HierarchicalLasso("cox", cv=folds[2:], **path).fit(X[2:], y[2:])
    # The two designs have other centres, so glmnet stops at other points within its threshold.
    assert_allclose(model.coef_, without.coef_, rtol=1e-5)
    assert rscript(model.export_r(X, y, tmp_path)).endswith("agree.\n")


def test_a_stratum_of_one_row_is_fitted(veterans):
    X, y = veterans[0][["karno", "age"]], veterans[0][["time", "status"]]
    model = HierarchicalLasso("cox", lambdas=0, interactions=False, squares=False)
    alone = model.fit(X, y, strata=X.index == 0).coef_
    assert_allclose(alone, model.fit(X[1:], y[1:]).coef_, atol=1e-3)


def test_an_event_that_is_named_censored_is_warned_of(veterans):
    X, y = veterans[0][["karno"]], veterans[1]
    with pytest.warns(UserWarning, match="'censored' is taken as the event"):
        HierarchicalLasso("cox", lambdas=0.1).fit(X, y.set_axis(["time", "censored"], axis=1))


def test_a_model_at_a_number_gives_the_call_for_its_survival_curves(veterans):
    X, y = veterans[0][["karno", "age"]], veterans[1]
    moved = HierarchicalLasso("cox", cv=3).fit(X, y).at(0.05)
    with pytest.raises(ValueError, match="no baseline hazard") as error:
        moved.predict_survival(X)
    again = eval(str(error.value).partition("rows: ")[2], {"model": moved, "X": X, "y": y})
    assert again.lambda_ == 0.05 and again.predict_survival(X, 1).shape == (len(X), 1)
