"""glmnet's further families and options against plain R, on real data."""

import numpy as np
import pytest

from hstd_r import HierarchicalLasso, load
from tests.support import r_data, rscript
from tests.support_parity import RELATIVE, run_reference

USUAL = {
    "tuning": "min",
    "weighted": False,
    "offset": False,
    "relax": False,
    "first_factor": 1.0,
    "second_order": True,
}
GRID = [
    {"tuning": "1se", "weighted": True, "offset": True, "first_factor": 0.5},
    {"tuning": "validation", "weighted": True, "offset": True},
    {"relax": True, "second_order": False},
]
ARGS = {"tweedie": {"power": 1.3}, "negative_binomial": {"theta": 1.5}}
QUINE = ("MASS", "quine", {"Days": "y", "Eth": "x0", "Age": "x2", "Sex": "x3"})
VETERAN = {"time": "y", "status": "event", "karno": "x1", "age": "x2"}
DATA = {
    "gaussian": ("datasets", "iris", {"Sepal.Length": "y", "Petal.Width": "x1", "Species": "x2"}),
    "gamma": ("datasets", "iris", {"Petal.Width": "y", "Sepal.Width": "x1", "Species": "x2"}),
    "tweedie": QUINE,
    "negative_binomial": QUINE,
    "binomial": ("MASS", "Insurance", {"Claims": "y", "Holders": "trials", "Group": "x2"}),
    "mgaussian": (
        "datasets",
        "iris",
        {"Petal.Width": "y", "Petal.Length": "y2", "Sepal.Width": "x1", "Species": "x2"},
    ),
    "cox": ("survival", "veteran", VETERAN | {"celltype": "x3"}),
    "cox-strata": ("survival", "veteran", VETERAN | {"celltype": "stratum"}),
    "cox-start": ("survival", "stanford2", {"time": "y", "status": "event", "age": "x1"}),
}


def table(name):
    package, item, columns = DATA[name]
    data = r_data(package, item)[list(columns)].rename(columns=columns)
    if "x1" not in data:
        data["x1"] = np.sin(np.arange(len(data)))
    if name == "cox-start":
        data = data.assign(start=np.floor(data["y"] * (data.index % 3) / 4), x2=data.index % 5)
    # Levels that sort alike in every locale.
    factors = data.select_dtypes("category")
    return data.assign(**{name: "g" + factors[name].cat.codes.astype(str) for name in factors})


def arguments(family, data, case):
    """Return X, y and the other arguments of fit, for every row."""
    row = np.arange(1, len(data) + 1)
    y, weights = data["y"], 1.0 + row % 4 if case["weighted"] else np.ones(len(row))
    if "trials" in data:
        y, weights = y / data["trials"], weights * data["trials"].to_numpy()
    elif family in ("cox", "mgaussian"):
        y = data[[name for name in ("start", "y", "y2", "event") if name in data]]
    offset = np.squeeze(np.outer(np.cos(row), [1, 2] if "y2" in data else 1) / 5)
    others = {"sample_weight": weights, "offset": offset if case["offset"] else None}
    return data.filter(regex="^x"), y, others | {"strata": data.get("stratum")}


def fit_case(family, data, case):
    X, y, others = arguments(family, data, case)
    model = HierarchicalLasso(
        family,
        family_args=ARGS.get(family),
        cv=3,
        rule="1se" if case["tuning"] == "1se" else "min",
        relax=case["relax"],
        penalty_factor={"x1": case["first_factor"]},
        interactions=case["second_order"],
        squares=case["second_order"],
        glmnet_args={"nlambda": 8, "lambda.min.ratio": 0.05},
    )
    if case["tuning"] == "validation":
        held = np.arange(1, len(X) + 1) % 3 == 0
        parts = [X, y, *others.values()]
        X, y, *rest = (None if part is None else part[~held] for part in parts)
        others = dict(zip(others, rest, strict=True))
        others["validation"] = tuple(None if part is None else part[held] for part in parts)
    return model.fit(X, y, **others), (X, y, others)


@pytest.mark.filterwarnings("ignore::hstd_r.RWarning")
@pytest.mark.parametrize("name", DATA)
def test_predictions_are_those_of_plain_r(name, tmp_path):
    family, data = name.partition("-")[0], table(name)
    data.to_csv(tmp_path / "data.csv", index=False, float_format="%.17g")
    grid = GRID[::2] if family == "gaussian" else GRID
    cases = [USUAL | case | {"family": family, "data": tmp_path / "data.csv"} for case in grid]
    results = run_reference("family_parity.R", [], cases, tmp_path)
    for number, (case, expected) in enumerate(zip(cases, results, strict=True)):
        fitted, (X_train, y_train, given) = fit_case(family, data, case)
        fitted.save(tmp_path / "model.json")
        model = load(tmp_path / "model.json")
        X, _, others = arguments(family, data, case)

        def check(model, name, X=X, offset=others["offset"], expected=expected, case=case):
            ours = model.predict(X, offset=offset).ravel(order="F")
            np.testing.assert_allclose(ours, expected[name], RELATIVE, RELATIVE, err_msg=str(case))

        check(model, "predicted")
        if "predicted_between" in expected:
            check(model.at(expected["between"]["lambda"]), "predicted_between")
        if "survival" in expected:
            row = {name: None if v is None else v[1:2] for name, v in others.items()}
            times = expected["survival"].index.astype(float)
            ours = model.predict_survival(X[1:2], times, offset=row["offset"], strata=row["strata"])
            np.testing.assert_allclose(ours.iloc[0], expected["survival"], RELATIVE, 1e-12)
        # Each script takes seconds, so each family has one, and each kind of case some.
        if number == list(DATA).index(name) % len(cases):
            script = model.export_r(X_train, y_train, tmp_path / "export", **given)
            assert rscript(script).endswith("R and hstd_r agree.\n")


def test_theta_is_that_of_glm_nb(tmp_path):
    data = r_data("MASS", "quine")
    model = HierarchicalLasso(
        "negative_binomial", lambdas=0, interactions=False, glmnet_args={"thresh": 1e-14}
    ).fit(data.drop(columns="Days"), data["Days"])
    (tmp_path / "nb.R").write_text("cat(MASS::glm.nb(Days ~ ., MASS::quine)$theta)")
    assert model.family_args_ == {"theta": pytest.approx(float(rscript(tmp_path / "nb.R")), 1e-5)}
