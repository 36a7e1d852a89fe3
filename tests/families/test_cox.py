"""Cox fits across glmnet's releases: Efron's ties, saturated paths and exports."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hstd_r import HierarchicalLasso, HierarchicalStepwise, load
from tests.support import ROOT, has_efron, r_data, rscript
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
