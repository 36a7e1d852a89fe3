"""The lasso against plain R on real data: the same lambda, terms and coefficients."""

import numpy as np
import pytest

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier
from tests.support import r_data
from tests.support_parity import RELATIVE, assert_same_coefficients, run_reference

PARAMETERS = {
    "l1_ratio": 1.0,
    "cv": 10,
    "rule": "min",
    "second_order_penalty": 1.0,
    "random_state": 0,
    "standardization": "hierarchical",
    "scaling": "mean_sd",
    "interactions": True,
    "squares": True,
}
OTHERS = {"tuning": "cv", "weighted": False, "offset": False, "keep": "", "nlambda": 0, "ratio": 0}
EVERY_FAMILY = [
    {"cv": 5},
    {"tuning": "validation"},
    {"weighted": True, "offset": True, "cv": 4, "rule": "1se", "random_state": 7},
    {"weighted": True, "offset": True, "tuning": "validation", "l1_ratio": 0.5},
    {"tuning": "fixed"},
]
GAUSSIAN = [
    {},
    {"l1_ratio": 0.3, "random_state": 42},
    {"l1_ratio": 0.0, "tuning": "validation"},
    {"standardization": "regular", "cv": 5},
    {"standardization": "regular", "scaling": "median_iqr", "tuning": "validation"},
    {"scaling": "median_iqr", "weighted": True},
    {"second_order_penalty": 2.5, "keep": "FIRST", "rule": "1se"},
    {"interactions": False},
    {"squares": False, "nlambda": 30, "ratio": 0.01},
    {"interactions": False, "squares": False},
]
DATA = [
    ("gaussian", "MASS", "Boston", "medv", "lstat,rm,nox,dis,chas,ptratio,crim"),
    ("gaussian", "datasets", "swiss", "Fertility", "Agriculture,Examination,Education,Catholic"),
    ("gaussian", "datasets", "iris", "Sepal.Length", "Sepal.Width,Species,Petal.Length"),
    ("gaussian", "datasets", "mtcars", "mpg", "wt,hp,disp,drat,qsec,am,gear,carb"),
    ("poisson", "MASS", "quine", "Days", "Eth,Sex,Age,Lrn"),
    ("binomial", "MASS", "Pima.tr", "type", "glu,bp,bmi,ped,age"),
    ("multinomial", "MASS", "survey", "Exer", "Pulse,Height,Sex,Age"),
    ("cox", "survival", "veteran", "time,status", "karno,age,trt,celltype"),
]


def fit_case(family, X, y, case):
    """Fit what the reference script fits; return the model and its predictions for every row."""
    row = np.arange(1, len(X) + 1)
    weights = 1.0 + row % 4 if case["weighted"] else None
    classes = y.nunique() if family == "multinomial" else 1
    offset = (
        np.squeeze(np.outer(np.cos(row), np.arange(1, classes + 1)) / 5) if case["offset"] else None
    )
    settings = {name: case[name] for name in PARAMETERS}
    settings["keep"] = [case["keep"]] if case["keep"] else ()
    settings["lambdas"] = 0.05 if case["tuning"] == "fixed" else None
    if case["nlambda"]:
        settings["glmnet_args"] = {"nlambda": case["nlambda"], "lambda.min.ratio": case["ratio"]}

    def take(rows):
        return [None if data is None else data[rows] for data in (X, y, weights, offset)]

    held_out = (row % 3 == 0) & (case["tuning"] == "validation")
    *training, training_offset = take(~held_out)
    is_classes = family in ("binomial", "multinomial")
    model = (
        HierarchicalLassoClassifier(**settings)
        if is_classes
        else HierarchicalLasso(family, **settings)
    )
    model.fit(
        *training, offset=training_offset, validation=take(held_out) if held_out.any() else None
    )
    if not is_classes:
        return model, model.predict(X, offset=offset)
    probabilities = model.predict_proba(X, offset=offset)
    return model, probabilities[:, 1] if family == "binomial" else probabilities.ravel(order="F")


@pytest.mark.filterwarnings("ignore:The IQR of", "ignore:No row has one of")
@pytest.mark.parametrize(("family", "package", "name", "target", "columns"), DATA)
def test_the_fit_is_that_of_plain_r(family, package, name, target, columns, tmp_path):
    frame = r_data(package, name)
    X, y = frame[columns.split(",")], frame[target.split(",")].squeeze()
    changes = EVERY_FAMILY + (GAUSSIAN if family == "gaussian" else [])
    cases = [PARAMETERS | OTHERS | change for change in changes]
    for case in cases:
        case["keep"] = case["keep"].replace("FIRST", X.columns[0])
    arguments = (package, name, target, columns, family)
    results = run_reference("lasso_parity.R", arguments, cases, tmp_path)

    for case, expected in zip(cases, results, strict=True):
        model, predicted = fit_case(family, X, y, case)
        assert model.lambda_ == pytest.approx(expected["lambda"].item(), rel=1e-10), case
        assert_same_coefficients(model, expected, case)
        np.testing.assert_allclose(predicted, expected["predicted"], rtol=RELATIVE, atol=1e-10)
