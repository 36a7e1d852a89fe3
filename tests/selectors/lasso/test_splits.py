"""Held-out losses against plain R: on any splits, and of one lambda."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, RepeatedKFold, ShuffleSplit, TimeSeriesSplit

from hstd_r.selectors.lasso.cv import fit_lasso
from tests.support import example, response_for
from tests.support_parity import run_reference
from tests.support_screened import lasso

SPLITTERS = {
    "time": TimeSeriesSplit(2, gap=3),
    "repeated": RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    "single": ShuffleSplit(1, test_size=0.3, random_state=0),
    "folds": KFold(3),
}
CASES = [
    dict(zip(("family", "splitter", "lambda", "gamma"), case, strict=True))
    for case in [
        ("gaussian", "time", np.nan, 0.5),
        ("gaussian", "single", np.nan, 1),
        ("gaussian", "folds", 0.2, 0),
        ("binomial", "repeated", np.nan, 1),
        ("binomial", "folds", 0.08, 0.5),
        ("poisson", "time", np.nan, 1),
        ("poisson", "single", 0.1, 1),
        ("multinomial", "repeated", np.nan, 1),
        ("multinomial", "folds", 0.05, 0.5),
        ("mgaussian", "time", 0.2, 1),
        ("gamma", "time", np.nan, 1),
        ("gamma", "folds", 0.1, 0.5),
        ("cox", "repeated", np.nan, 1),
        ("cox", "folds", 0.1, 0.5),
        ("cox", "single", 5.0, 1),
        ("strata", "time", 0.1, 1),
    ]
]


@pytest.fixture(scope="module")
def data():
    X, y = example(240, columns=3)
    rng = np.random.default_rng(1)
    y += rng.normal(0, 4, len(y))
    frame = X.assign(
        **{name: response_for(name, y) for name in ("binomial", "poisson", "multinomial")},
        gaussian=y,
        gamma=rng.gamma(3, np.exp(y / 20)),
        weight=rng.uniform(0.5, 2, len(y)),
        offset=rng.normal(0, 0.2, len(y)),
        stratum=rng.integers(2, size=len(y)),
    )
    frame[["time", "event"]] = response_for("cox", y)
    return frame


@pytest.fixture(scope="module")
def expected(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("splits")
    data.to_csv(folder / "data.csv")
    splits = [
        (name, number, tested, row + 1)
        for name, splitter in SPLITTERS.items()
        for number, split in enumerate(splitter.split(data))
        for tested, rows in enumerate(split)
        for row in rows
    ]
    pd.DataFrame(splits, columns=["splitter", "split", "tested", "row"]).to_csv(folder / "cv.csv")
    return run_reference("split_losses.R", [folder / "data.csv", folder / "cv.csv"], CASES, folder)


@pytest.mark.parametrize("engine", ["dense", "screened"])
@pytest.mark.parametrize("number", range(len(CASES)), ids=[str([*c.values()]) for c in CASES])
def test_the_losses_are_plain_rs(data, expected, number, engine):
    case, wanted = CASES[number], expected[number]
    family = {"strata": "cox"}.get(case["family"], case["family"])
    y = data[{"cox": ["time", "event"], "mgaussian": ["gaussian", "gamma"]}.get(family, family)]
    arguments = {"thresh": 1e-14, "nlambda": 8, "lambda.min.ratio": 0.05}
    if case["gamma"] < 1:
        arguments["gamma"] = [case["gamma"], 1]
    model = lasso(
        family,
        "dense" if family == "mgaussian" else engine,
        arguments,
        relax=case["gamma"] < 1,
        cv=SPLITTERS[case["splitter"]],
        lambdas=None if np.isnan(case["lambda"]) else case["lambda"],
        second_order_penalty=[1, 2],
    )
    problem, options = model._validate(
        data[["a", "b", "c"]],
        y,
        sample_weight=data["weight"],
        offset=None if family in ("multinomial", "mgaussian") else data["offset"],
        strata=data["stratum"] if case["family"] == "strata" else None,
    )
    fit = fit_lasso(problem, replace(options, penalties_to_try=(1.0,)))
    path, tuning = fit.path, fit.tuning
    tolerance = 1e-8 if engine == "dense" else 1e-5
    assert_allclose(path.lambdas, wanted["lambda"], rtol=1e-9)
    assert_allclose(tuning.loss[0], wanted["loss"], rtol=tolerance)
    if case["splitter"] == "single":
        assert tuning.loss_se is None
    else:
        assert_allclose(tuning.loss_se[0], wanted["loss_se"], rtol=100 * tolerance)
