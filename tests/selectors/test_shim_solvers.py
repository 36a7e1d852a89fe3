"""SHIM's two solvers, against the mathematics and against plain R."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from hstd_r import Shim
from hstd_r.bridge.calls import call
from hstd_r.replication import draw
from tests.support import REFERENCE, example, keeps_heredity, parents_of, r_data, rscript


def expand(X):
    pairs = {f"{a}:{b}": X[a] * X[b] for a, b in combinations(X, 2)}
    return pd.DataFrame({**X, **pairs, **{f"{a}^2": X[a] ** 2 for a in X}})


def standardize(values, weights):
    centred = values - np.average(values, axis=0, weights=weights)
    scale = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return centred / scale, scale


def boston():
    frame = r_data("MASS", "Boston")
    return frame[["crim", "nox", "rm", "dis", "tax", "lstat"]], frame["medv"]


DATA = {
    "centred": lambda: draw("6", 1, seed=1).train,
    "collinear": boston,
    "wide": lambda: example(rows=40, columns=10),
}


class Objective:
    """The objective of docs/shim.md in beta and gamma, computed from the rows."""

    def __init__(self, X, y, lambda_, ratio, weights=None):
        self.weights = np.ones(len(y)) if weights is None else weights
        self.x, x_scale = standardize(expand(X), self.weights)
        self.y, y_scale = standardize(y, self.weights)
        self.unit = y_scale / pd.Series(x_scale, self.x.columns)
        self.mains = len(X.columns)
        self.parents = [X.columns.get_indexer(parents_of(term)) for term in self.x][self.mains :]
        size = ratio * lambda_
        factors = [size**2 if len(jk) == 2 else 0.3 * size for jk in self.parents]
        self.penalty = lambda_ * np.array([1] * self.mains + factors)

    def heritage(self, values):
        return np.array([1] * self.mains + [values[jk].prod() for jk in self.parents])

    def parameters(self, coef):
        return np.divide(coef, self.heritage(coef), out=np.zeros(len(coef)), where=coef != 0)

    def fitted(self, parameters):
        return self.x.to_numpy() @ (parameters * self.heritage(parameters))

    def mean(self, values):
        return np.average(values, weights=self.weights)

    def __call__(self, parameters):
        residual = self.y - self.fitted(parameters)
        return self.mean(residual**2) / 2 + self.penalty @ np.abs(parameters)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("data", DATA)
def test_exact_meets_the_optimality_conditions_in_each_coordinate(data, weighted):
    X, y = DATA[data]()
    weights = np.random.default_rng(0).uniform(0, 3, len(y)) if weighted else None
    model = Shim(lambdas=[0.03, 0.06], ratios=[0.4, 2], cv=3).fit(X, y, weights)
    objective = Objective(X, y, model.lambda_, model.ratio_, weights)
    coef = model.coef_.reindex(objective.x.columns, fill_value=0) / objective.unit
    at = objective.parameters(coef.to_numpy())
    assert at[objective.mains :].any() and not at.all()
    assert keeps_heredity(model.coef_)

    residual = objective.y - objective.fitted(at)
    for value, penalty, step in zip(at, objective.penalty, np.eye(len(at)), strict=True):
        # The fit is linear in each single parameter, so this difference is its derivative.
        column = objective.fitted(at + step) - objective.fitted(at)
        pull = objective.mean(column * residual)
        miss = abs(pull - penalty * np.sign(value)) if value else abs(pull) - penalty
        assert miss <= 1e-6 * np.sqrt(objective.mean(column**2))
    assert objective.mean(y - model.predict(X)) == pytest.approx(0, abs=1e-8)


def solve(objective, start, rounds):
    first, second = (np.array([jk[end] + 1 for jk in objective.parents]) for end in (0, -1))
    terms = call("shim_terms", columns=len(start), first=first, second=second)
    x, y = objective.x.to_numpy(), objective.y.to_numpy()
    moments = call("shim_moments", x=x, y=y, weights=objective.weights)
    return call(
        "shim_exact_solve",
        moments=moments,
        terms=terms,
        penalty=objective.penalty,
        coef=start,
        rounds=rounds,
    )


@pytest.mark.parametrize("lambda_", [0.003, 0.03, 0.15])
@pytest.mark.parametrize("data", DATA)
def test_the_objective_never_rises(data, lambda_):
    objective = Objective(*DATA[data](), lambda_, ratio=0.5)
    coef = np.random.default_rng(1).normal(0, 0.3, len(objective.penalty))
    values = [objective(objective.parameters(coef))]
    for _ in range(300):
        fit = solve(objective, coef, rounds=1)
        coef = fit["coef"]
        values.append(objective(objective.parameters(coef)))
        if fit["converged"][0]:
            break
    assert fit["converged"][0]
    assert np.diff(values).max() < 1e-12
    assert values[-1] < values[0]


def test_exact_says_when_it_runs_out_of_rounds():
    objective = Objective(*boston(), 0.003, ratio=0.5)
    start = np.full(len(objective.penalty), 0.3)
    assert not solve(objective, start, rounds=1)["converged"][0]
    assert solve(objective, start, rounds=1000)["converged"][0]


@pytest.mark.parametrize(("replicate", "mse"), [(1, 69.942), (2, 71.632), (3, 79.441)])
def test_lqa_gives_the_test_errors_of_an_independent_implementation(replicate, mse):
    data = draw("4", replicate)
    model = Shim("lqa").fit(*data.train, validation=data.validation)
    X, y = data.test
    assert np.mean((y - model.predict(X)) ** 2) == pytest.approx(mse, abs=5e-4)
    assert len(model.path_) == 13 * 9
    assert keeps_heredity(model.coef_)


@pytest.mark.parametrize(("lambda_", "t"), [(60, 0.5), (400, 0.8), (1500, 0.3)])
def test_lqa_equals_the_iteration_in_plain_r_down_to_its_stored_zeros(lambda_, t, tmp_path):
    X, y = draw("4", 1, seed=1).train
    X.assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    printed = rscript(REFERENCE / "shim_lqa.R", tmp_path / "data.csv", lambda_, t)
    expected = pd.Series(np.array(printed.split(), dtype=float), expand(X).columns)
    expected = expected[expected.abs() > 1e-10]
    coef = Shim("lqa", lambdas=lambda_, ratios=(1 - t) / t).fit(X, y).coef_
    assert coef.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(coef, expected, rtol=1e-4)


def test_a_point_that_does_not_converge_is_marked_and_warned_of():
    data = draw("4", 1)
    path = Shim("lqa").fit(*data.train, validation=data.validation).path_
    cycling = path[~path["converged"]].iloc[0]
    with pytest.warns(ConvergenceWarning, match="did not converge at the chosen lambda"):
        Shim("lqa", lambdas=cycling["lambda"], ratios=cycling["ratio"]).fit(*data.train)


def test_lqa_cuts_no_real_term_whose_units_make_it_tiny():
    X, y = draw("6", 1, seed=1).train
    plain, tiny = (Shim("lqa", lambdas=1000, ratios=0.5).fit(X * unit, y) for unit in (1, 1e12))
    np.testing.assert_allclose(tiny.predict(X * 1e12), plain.predict(X), atol=1e-3)
    assert keeps_heredity(tiny.coef_)
