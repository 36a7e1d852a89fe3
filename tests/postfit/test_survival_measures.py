"""A Cox model's measures on new rows, against R's survival package."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from hstd_r import HierarchicalStepwise
from hstd_r.families.base import Outcome
from hstd_r.postfit.survival_measures import expected_risk, observed_risk, survival_measures
from tests.support_parity import run_reference


def draw(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows).round(1)
    time, lost = np.ceil(rng.exponential([8 * np.exp(-x), np.full(rows, 15)]))
    stop = np.minimum(time, lost)
    data = pd.DataFrame(
        {"x": x, "stop": stop, "event": 1 * (time <= lost), "s": np.arange(rows) % 2}
    )
    start = np.floor(stop * rng.random(rows))
    return data.assign(start=start, w=rng.uniform(0.3, 3, rows), o=rng.integers(3, size=rows) / 2)


@cache
def fitted(ties="breslow", stratified=False):
    data = draw(200, 0)
    model = HierarchicalStepwise("cox", family_args={"ties": ties}, keep=["x"], squares=False)
    return model.fit(data[["x"]], data[["stop", "event"]], strata=data.s if stratified else None)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(("ties", "full"), [("breslow", 0), ("breslow", 1), ("efron", 1)])
def test_estimates_and_errors_are_those_of_survival(ties, full, late, tmp_path):
    model, data = fitted(ties, full)._fitted, draw(50, 1)
    data = data if full else data.assign(w=1.0, o=0.0, s=0)
    data = data if late else data.assign(start=0.0)
    y = data[["start"] * late + ["stop", "event"]].to_numpy()
    outcome = Outcome(y, *(data[name].to_numpy() for name in "wos" if full))
    eta = (data.x + data.o).to_numpy()
    data.assign(risk=expected_risk(model, outcome, eta, 5)).to_csv(
        tmp_path / "rows.csv", float_format="%.17g"
    )
    cases = [{"ties": ties, "time": 5}]
    (theirs,) = run_reference("survival_measures.R", [tmp_path / "rows.csv"], cases, tmp_path)
    ours = {
        k.removesuffix("[5]"): v for k, v in survival_measures(model, outcome, eta, [5]).items()
    }
    ours["pooled"] = observed_risk(replace(outcome, strata=None), 5)
    assert len(theirs["estimate"]) == (2 if late else 5)
    for name, value in theirs["estimate"].items():
        assert ours[name].estimate == pytest.approx(value, rel=1e-7), name
        error = np.linalg.norm(ours[name].influence)
        assert error == pytest.approx(theirs["error"][name], rel=1e-5), name
    assert model.family.score(outcome, eta) == ours["concordance"].estimate


def test_the_expected_risk_is_the_survival_curves():
    model, data = fitted("efron", 1), draw(30, 2)
    outcome = Outcome(data[["stop", "event"]].to_numpy(), strata=data.s.to_numpy())
    risk = expected_risk(model._fitted, outcome, model._fitted.linear_predictor(data[["x"]]), 5)
    assert 1 - risk == pytest.approx(model.predict_survival(data[["x"]], [5], strata=data.s)[5])
    with pytest.warns(UserWarning, match="times go up to 999"):
        expected_risk(model._fitted, outcome, np.zeros(30), 999)


@pytest.mark.parametrize(
    ("y", "eta", "name", "reason"),
    [
        ([[1, 0], [6, 0]], [0, 1], "concordance", "no event"),
        ([[1, 0], [6, 1], [6, 1]], [0, 1, 2], "concordance", "outlast"),
        ([[1, 1], [2, 1], [6, 0]], [0.1] * 3, "calibration_slope", "constant"),
        ([[1, 1], [2, 1], [6, 0]], [3, 2, 1], "calibration_slope", "finite"),
        ([[1, 1], [4, 0]], [0, 1], "brier[5]", "ends at time 4"),
        ([[6, 1], [7, 0]], [0, 1], "actual_over_expected[5]", "no event by time 5"),
        ([[0, 2, 1], [1, 7, 0]], [0, 1], "actual_over_expected[5]", "start after"),
    ],
)
def test_what_cannot_be_measured_says_why(y, eta, name, reason):
    outcome = Outcome(np.array(y, float))
    measure = survival_measures(fitted()._fitted, outcome, np.array(eta, float), [5])[name]
    assert np.isnan(measure.estimate)
    assert reason in measure.reason
