"""Stepwise against plain R's step, on lm, glm and coxph."""

import itertools

import numpy as np
import pytest

from hstd_r import HierarchicalStepwise, HierarchicalStepwiseClassifier
from hstd_r.estimators.base import fitted_model
from tests.support import r_data
from tests.support_parity import assert_same_coefficients, run_reference

SETTINGS = ("start", "direction", "criterion", "factors")
FAMILIES = [
    "gaussian",
    "classes",
    "binomial",
    "poisson",
    "negative_binomial",
    "gamma",
    "cox",
    "late",
]
SEARCHES = [
    ("auto", "both", "aic", "levels", ""),
    ("auto", "backward", "bic", "whole", "age^2"),
    ("full", "both", "aicc", "whole", ""),
    ("auto", "forward", "aicc", "levels", "age"),
]


@pytest.mark.filterwarnings("ignore:From start=")
@pytest.mark.parametrize(
    ("package", "name", "target", "columns"),
    [
        ("MASS", "Boston", "medv", "lstat,rm,nox,dis,chas"),
        ("datasets", "swiss", "Fertility", "Agriculture,Examination,Education,Catholic"),
    ],
)
def test_moves_and_coefficients_are_those_of_plain_r(package, name, target, columns, tmp_path):
    frame = r_data(package, name)
    X, y = frame[columns.split(",")], frame[target]
    grid = itertools.product(["null", "full"], ["both", "forward", "backward"], ["aic", "bic"])
    cases = [
        {"start": start, "direction": direction, "criterion": criterion}
        | {"weighted": number % 3 == 1, "keep": f"{X.columns[1]}^2" if number % 4 == 1 else ""}
        for number, (start, direction, criterion) in enumerate(grid)
    ]
    results = run_reference("stepwise_parity.R", (package, name, target, columns), cases, tmp_path)
    for (case, expected), engine in itertools.product(
        zip(cases, results, strict=True), ["step", "fast"]
    ):
        settings = {key: case[key] for key in ("start", "direction", "criterion")}
        weights = 1.0 + np.arange(1, len(X) + 1) % 4 if case["weighted"] else None
        model = HierarchicalStepwise(engine=engine, keep=case["keep"] or (), **settings)
        model.fit(X, y, weights)
        assert model.moves_["term"].tolist() == expected["aic"].index.tolist(), case
        np.testing.assert_allclose(model.moves_["aic"], expected["aic"], rtol=1e-10)
        assert_same_coefficients(model, expected, case)


def cases_of(family):
    few = family in ("binomial", "negative_binomial", "late")
    for number, (*settings, keep) in enumerate(SEARCHES[: 2 if few else 4]):
        case = dict(zip(SETTINGS, settings, strict=True), family=family, keep=keep)
        # Where it estimates a dispersion, step judges a move without refitting that.
        if family in ("gamma", "negative_binomial"):
            case["criterion"] = case["criterion"].replace("aicc", "aic")
        case |= {"weighted": number % 2, "offset": int(number in (1, 2))}
        case["strata"] = int(family in ("cox", "late") and number != 3 - 3 * (family == "cox"))
        yield case | {"balanced": int(family == "classes" and number == 1)}


def fit_case(case, frame, engine):
    family, row, time = case["family"], np.arange(1, len(frame) + 1), frame["time"]
    y = {
        "gaussian": np.log(time),
        "poisson": frame["diagtime"],
        "classes": time > 80,
        "binomial": np.minimum(time // 30, 6) / 6,
        "cox": frame[["time", "status"]],
        "late": np.column_stack([time * (row % 3) / 4, time, frame["status"]]),
    }.get(family, time)
    settings = {key: case[key] for key in SETTINGS} | {"keep": case["keep"] or (), "engine": engine}
    if family == "classes":
        class_weight = "balanced" if case["balanced"] else None
        model = HierarchicalStepwiseClassifier(class_weight=class_weight, **settings)
    else:
        args = {"theta": 1.5} if family == "negative_binomial" else None
        model = HierarchicalStepwise(family.replace("late", "cox"), family_args=args, **settings)
    weights = (6 if family == "binomial" else 1) * (1 + case["weighted"] * (row % 3))
    X, offset = frame[["celltype", "karno", "age"]], np.sin(row) / 3 if case["offset"] else None
    strata = frame["trt"] if case["strata"] else None
    return model.fit(X, y, weights, offset=offset, strata=strata), X, offset, strata


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    cases = [case for family in FAMILIES for case in cases_of(family)]
    results = run_reference("stepwise_families.R", (), cases, tmp_path_factory.mktemp("step"))
    assert np.median([len(result["aic"]) for result in results]) > 3
    return list(zip(cases, results, strict=True))


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_moves_and_predicts_as_plain_r(family, reference):
    frame = r_data("survival", "veteran")
    for case, expected in (pair for pair in reference if pair[0]["family"] == family):
        is_fast = family == "gaussian" and case["factors"] == "levels"
        for engine in ["step", "fast"][: 1 + is_fast]:
            model, X, offset, strata = fit_case(case, frame, engine)
            assert model.moves_["term"].tolist() == expected["aic"].index.tolist(), case
            np.testing.assert_allclose(model.moves_["aic"], expected["aic"], rtol=1e-10)
            gaps = fitted_model(model).linear_predictor(X, offset) - expected["predictor"]
            if "survival" in expected:
                # coxph centres its predictor.
                gaps -= gaps.mean()
                curves = model.predict_survival(X, [20, 100, 300], offset=offset, strata=strata)
                np.testing.assert_allclose(curves.iloc[4], expected["survival"], atol=1e-8)
            assert np.abs(gaps).max() < 1e-8, case
