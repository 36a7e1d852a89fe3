"""Every route to the held-out losses gives the installed cv.glmnet's, by family and measure."""

import numpy as np
import pytest
from distributed import Client
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.model_selection import PredefinedSplit

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier, RWarning
from hstd_r.estimators.base import fitted_model
from hstd_r.selectors import parallel
from hstd_r.selectors.lasso import engines, scoring
from tests.support import example, has_efron, response_for
from tests.support_parity import run_reference

pytestmark = pytest.mark.filterwarnings("ignore:(Only|Option|Too few):hstd_r.RWarning")

ERRORS = ["deviance", "mse", "mae"]
MEASURES = {
    **dict.fromkeys(["gaussian", "mgaussian", "poisson", "gamma"], ERRORS),
    **dict.fromkeys(["tweedie", "negative_binomial"], ERRORS),
    **dict.fromkeys(["binomial", "shares"], (*ERRORS, "class", "auc")),
    "multinomial": [*ERRORS, "class"],
    **dict.fromkeys(["cox", "strata", *["efron"] * has_efron()], ("deviance", "C")),
}
FIELDS = ("family", "measure", "grouped", "alignment", "folds")
GRID = [(family, measure, 1, "lambda", 3) for family in MEASURES for measure in MEASURES[family]]
POOLINGS = [
    ("gaussian", "mae", 0, "fraction", 4),
    ("gaussian", "auc", 1, "lambda", 4),
    ("gaussian", "mse", 1, "lambda", 100),
    ("binomial", "auc", 1, "lambda", 25),
    ("multinomial", "class", 0, "lambda", 4),
    ("multinomial", "mse", 1, "fraction", 4),
    ("cox", "deviance", 0, "fraction", 4),
    ("cox", "deviance", 0, "lambda", 25),
]
CASES = GRID + POOLINGS
FIRST_MEASURES = [case for case in GRID if case[1] == "deviance"]


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: "-".join(map(str, case)))


@pytest.fixture(scope="module")
def data():
    X, y = example(240, columns=3)
    rng = np.random.default_rng(1)
    y += rng.normal(0, 4, len(y))
    frame = X.assign(
        **{name: response_for(name, y) for name in ("binomial", "poisson", "multinomial")},
        gaussian=y,
        gamma=rng.gamma(3, np.exp(y / 20)),
        shares=rng.binomial(4, 1 / (1 + np.exp(-y / 10))) / 4,
        weight=rng.uniform(0.5, 2, len(y)),
        offset=rng.normal(0, 0.2, len(y)),
        stratum=rng.integers(2, size=len(y)),
    )
    time, event = response_for("cox", y).T
    return frame.assign(time=np.ceil(10 * time), event=event)


@pytest.fixture(scope="module")
def expected(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("measures")
    data.to_csv(folder / "data.csv")
    cases = [dict(zip(FIELDS, case, strict=True)) for case in CASES]
    results = run_reference("cv_measures.R", [folder / "data.csv"], cases, folder)
    return dict(zip(CASES, results, strict=True))


def fit(data, case, **parameters):
    name, measure, grouped, alignment, folds = case
    family = {"strata": "cox", "efron": "cox", "shares": "binomial"}.get(name, name)
    model = HierarchicalLassoClassifier()
    if name not in ("binomial", "multinomial"):
        args = {"negative_binomial": {"theta": 2}, "efron": {"ties": "efron"}}.get(name)
        model = HierarchicalLasso(family, family_args=args)
    arguments = {"nlambda": 6, "lambda.min.ratio": 0.05, "type.measure": measure}
    arguments |= {"grouped": bool(grouped), "alignment": alignment}
    model.set_params(cv=data.index % folds, rule="1se", glmnet_args=arguments)
    columns = {"cox": ["time", "event"], "mgaussian": ["gaussian", "gamma"]}
    columns |= dict.fromkeys(["tweedie", "negative_binomial"], "poisson")
    return model.set_params(**parameters).fit(
        data[["a", "b", "c"]],
        data[columns.get(family, name)],
        data["weight"],
        offset=None if family in ("multinomial", "mgaussian") else data["offset"],
        strata=data["stratum"] if name == "strata" else None,
    )


def check(model, wanted, within=1e-9):
    assert_allclose(model.path_["loss"], wanted["loss"], rtol=within)
    assert_allclose(model.path_["loss_se"], wanted["se"], rtol=30 * within)
    measure = fitted_model(model).search.measure
    assert model.lambda_ == pytest.approx(wanted["lambda"][measure], rel=1e-6)


@over(CASES)
def test_in_turn(data, expected, case):
    check(fit(data, case), expected[case])


@over(GRID)
def test_on_workers_with_a_splitter(data, expected, case, monkeypatch):
    monkeypatch.setattr(parallel, "_SECONDS_FOR_FORKS", 0)
    check(fit(data, case, n_jobs=2, cv=PredefinedSplit(data.index % 3)), expected[case])


def test_on_dask(data, expected):
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        with parallel_config("dask"):
            for case in FIRST_MEASURES:
                check(fit(data, case, n_jobs=2), expected[case])
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@over([case for case in GRID if case[0] != "mgaussian"])
def test_screened(data, expected, case):
    model = fit(data, case, engine="screened")
    assert model.provenance_["engine"] == "screened"
    check(model, expected[case], within=2e-2 if case[1] == "class" else 1e-3)


@over([case for case in CASES if case[0] == "gaussian" and case[-1] < 10])
def test_by_the_gram_matrix(data, expected, case, monkeypatch):
    monkeypatch.setattr(engines, "_MIN_GRAM_CELLS", 0)
    monkeypatch.setattr(engines, "DenseEngine", type(None))
    check(fit(data, case), expected[case])


@over([GRID[0], ("cox", "deviance", 1, "lambda", 3)])
def test_a_glmnet_that_scores_otherwise_warns_and_tunes_by_itself(
    data, expected, case, monkeypatch
):
    """Our own rule is changed, which is all that a change in glmnet's can look like."""
    pool = scoring.pool
    monkeypatch.setattr(scoring, "pool", lambda losses, weights: pool(2 * losses, weights))
    monkeypatch.setattr(scoring, "_verdicts", {})
    with pytest.warns(RWarning, match="cv.glmnet itself tunes this fit"):
        check(fit(data, case), expected[case])
    with pytest.warns(RWarning, match="It cannot tune such a fit"):
        fit(data, case, guard=True)
