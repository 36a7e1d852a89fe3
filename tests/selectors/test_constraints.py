"""shapes and forbid."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import hstd_r
from hstd_r import HierarchicalFeatures, HierarchicalLasso, HierarchicalLassoClassifier
from hstd_r.estimators.base import fitted_model
from tests.support import response_for, rscript
from tests.support_cli import run
from tests.support_estimators import every_estimator, fresh

pytestmark = pytest.mark.filterwarnings(
    "ignore:The data contradict", "ignore:These rows are unlike"
)

GRADES = ["low", "mid", "high", "top"]
SHAPES = {"dose": "increasing", "size": "decreasing", "grade": "increasing"}
FAMILIES = ("gaussian", "classes", "poisson", "gamma", "cox", "tweedie")


def table(seed, rows=500):
    """Return a table whose truth breaks every direction somewhere, in pairs above all."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"dose": rng.uniform(0, 10, rows), "size": rng.lognormal(size=rows)})
    X["age"] = rng.normal(size=rows)
    X["grade"] = pd.Categorical(rng.choice(GRADES, rows), GRADES, ordered=True)
    X["site"] = rng.choice(["east", "north", "south"], rows)
    rank = X["grade"].cat.codes
    eta = X["dose"] / 5 * (0.6 + X["age"] / 2 - (X["site"] == "north")) + np.sin(X["dose"]) / 2
    eta += np.abs(np.log(X["size"]) - 0.5) / 2 + rank * (0.3 + X["age"] / 4) - 0.7 * (rank == 2)
    for name in ("dose", "age", "site"):
        X[name] = X[name].mask(rng.random(rows) < 0.05)
    return X, eta.to_numpy(), rng


def fit(seed, family, **arguments):
    X, eta, rng = table(seed)
    mean, data = np.exp(eta / 2), {}
    y = {
        "gaussian": eta + rng.normal(0, 0.3, len(X)),
        "classes": rng.logistic(size=len(X)) < 4 * (eta - eta.mean()),
        "poisson": rng.poisson(3 * mean),
        "gamma": rng.gamma(9, mean),
        "tweedie": rng.gamma(9, mean) * (rng.random(len(X)) < 0.9),
        "cox": np.column_stack([rng.exponential(mean**-3), rng.random(len(X)) < 0.9]),
    }[family]
    if seed % 2:
        data = {"sample_weight": rng.integers(0, 4, len(X)), "offset": rng.normal(0, 0.1, len(X))}
    if family == "cox":
        data["strata"] = rng.integers(2, size=len(X))
    arguments = {"guard": True, "cv": 3, "shapes": SHAPES, "max_terms": 14} | arguments
    if family == "classes":
        return HierarchicalLassoClassifier(**arguments).fit(X, y, **data), X, y, data
    return HierarchicalLasso(family, **arguments).fit(X, y, **data), X, y, data


def awkward_rows(rng, rows=3000):
    X = pd.DataFrame(rng.standard_t(1.5, (rows, 3)) * [5, 2, 2], columns=["dose", "size", "age"])
    X["grade"] = rng.choice([*GRADES, "new"], rows)
    X["site"] = rng.choice(["east", "north", "south", "moon"], rows)
    return X.mask(rng.random(X.shape) < 0.1)


def worst_violation(model, rng):
    X, fitted = awkward_rows(rng), fitted_model(model)

    def eta(**columns):
        return fitted.linear_predictor(X.assign(**columns), 0 if fitted.has_offset else None)

    more = rng.exponential(size=len(X)) ** 3
    falls = [eta() - eta(dose=X["dose"] + more), eta(size=X["size"] + more) - eta()]
    falls += [eta(grade=a) - eta(grade=b) for a, b in itertools.pairwise(GRADES)]
    return np.max(falls)


@pytest.mark.parametrize("seed", range(12))
def test_no_possible_row_breaks_a_direction(seed):
    model, *_ = fit(seed, FAMILIES[seed // 2], max_terms=[14, 25, None, "auto"][seed % 4])
    assert worst_violation(model, np.random.default_rng(seed)) < 1e-9
    assert "dose" in model.summary(by="variable").index


def test_the_free_model_does_and_a_monotone_variable_has_pairs():
    rng = np.random.default_rng(0)
    assert worst_violation(fit(0, "gaussian", shapes=None)[0], rng) > 0.5
    assert "dose:age" in fit(0, "gaussian")[0].summary(by="variable").index


@pytest.mark.parametrize("family", ["gaussian", "classes"])
def test_an_independent_solver_finds_the_same_fit(family):
    model, X, _, _ = fit(0, family, shapes={"dose": "increasing"}, max_terms=10)
    fitted = fitted_model(model)

    def columns(rows):
        return np.column_stack(
            [np.ones(len(rows)), fitted.basis.matrix(fitted.encoding.encode(rows))]
        )

    # Every combination of knots, bounds, levels and missing, with no cleverness.
    guards = model.guards_
    points = {n: sorted([g.lower, g.upper, *g.knots]) for n, g in guards[:3].iterrows()}
    points |= {"age": [*points["age"], np.nan], "grade": [*GRADES, "new"]}
    points["site"] = ["east", "north", "south", "moon", None]
    grid = pd.MultiIndex.from_product(list(points.values()), names=list(points)).to_frame(False)
    by_dose = columns(grid).reshape(len(points["dose"]), -1, 1 + len(model.coef_))
    rises = np.unique(np.diff(by_dose, axis=0).reshape(-1, by_dose.shape[2]).round(12), axis=0)
    design, full = columns(X), fitted.unreduced.linear_predictor(X)

    def loss(coef):
        eta = design @ coef
        if family == "gaussian":
            return np.mean((eta - full) ** 2)
        return np.mean(np.logaddexp(0, eta) - special.expit(full) * eta)

    held = optimize.LinearConstraint(rises, 0)
    start = np.zeros(design.shape[1])
    found = optimize.minimize(
        loss, start, method="SLSQP", constraints=held, tol=1e-14, options={"maxiter": 999}
    )
    assert_allclose(fitted.linear_predictor(X), design @ found.x, atol=1e-3)
    assert optimize.minimize(loss, start).fun < found.fun - 1e-4


@pytest.mark.parametrize(("seed", "family"), [(0, "gaussian"), (1, "poisson"), (2, "cox")])
def test_r_the_file_and_the_print_have_the_constraints(seed, family, tmp_path):
    model, X, y, data = fit(seed, family, forbid=["size", ("age", "site")])
    assert rscript(model.export_r(X, y, tmp_path, **data)).count("R and hstd_r agree") == 2
    model.save(tmp_path / "model.json")
    loaded = hstd_r.load(tmp_path / "model.json")
    loaded.report(tmp_path / "fit.html")
    for text in (" ".join(str(loaded).split()), (tmp_path / "fit.html").read_text()):
        assert "dose is increasing, size is decreasing and grade is increasing" in text
        assert "Forbidden: any pair with size and age:site" in text


def test_a_contradicted_direction_is_named_with_its_cost():
    X, _, rng = table(0)
    y = X["size"].clip(upper=3) - X["dose"].fillna(5) / 3 + rng.normal(size=len(X))
    shapes = {"dose": "increasing", "size": "increasing"}
    with pytest.warns(UserWarning, match=r"'dose' is increasing.* by \d\d\.\d% \(SE") as caught:
        model = HierarchicalLasso(guard=True, cv=5, shapes=shapes).fit(X, y)
    assert len(caught) == 1 and not hasattr(model, "at")


@every_estimator
@pytest.mark.parametrize("guard", [False, True])
def test_linear_and_forbid_work_on_every_estimator(kind, guard):
    X, eta, rng = table(0, 200)
    X = X[["dose", "size", "age"]].fillna(1.0)
    y = eta + X["size"] * X["age"] + np.log(X["size"]) + rng.normal(0, 0.3, len(X))
    model = fresh(kind).set_params(guard=guard, shapes={"size": "linear"}, forbid=[("age", "size")])
    terms = model.fit(X, response_for(kind, y)).coef_.index
    parts = [term.split(":") for term in terms]
    assert {part for own in parts for part in own if "size" in part} <= {"size"}
    assert not any("size" in term and "age" in term for term in terms)


def test_a_name_covers_every_form_for_every_estimator():
    X, _, _ = table(0)
    features = HierarchicalFeatures(guard=True, squares=False, interactions=[("size", "grade")])
    assert "log(size):grade[top]" in features.fit(X).get_feature_names_out()
    names = HierarchicalFeatures(guard=True, forbid="size").fit(X).get_feature_names_out()
    assert "log(size)^2" in names and not any("size" in name and ":" in name for name in names)


def test_resamples_keep_the_constraints():
    model, X, y, _ = fit(0, "gaussian", forbid=["age"], max_terms=6)
    found = hstd_r.stability(model, X, y, n_subsamples=2)
    assert not any(":" in name and "age" in name for name in found.index[found["frequency"] > 0])


def test_the_command_takes_them(tmp_path):
    X, eta, _ = table(0)
    X.assign(y=eta).to_csv(tmp_path / "rows.csv", index=False)
    shapes = [word for pair in SHAPES.items() for word in ("--shape", "=".join(pair))]
    usual = "fit", tmp_path / "rows.csv", "--target", "y", "--folds", 3, "--max-terms", 8, *shapes
    assert "--guard" in run(*usual).err and "--levels" in run(*usual, "--guard").err
    flags = "--guard", "--levels", f"grade={','.join(GRADES)}", "--forbid", "age:dose,site"
    assert run(*usual, *flags, "--save", tmp_path / "model.json").code == 0
    model = hstd_r.load(tmp_path / "model.json")
    assert worst_violation(model, np.random.default_rng(0)) < 1e-9
    assert model.forbid == ["age:dose", "site"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shapes": {"doze": "linear"}}, "not a column of X. Did you mean 'dose'"),
        ({"shapes": {"dose": "up"}}, "Use increasing, decreasing or linear"),
        ({"shapes": {"site": "increasing"}}, "no order.*ordered=True"),
        ({"shapes": {"grade": "linear"}}, "Give each a number"),
        ({"shapes": {"size": "increasing"}, "guard": False}, "needs guard=True"),
        ({"forbid": [("dose", "aeg")]}, "forbid names 'aeg'"),
        ({"forbid": [("dose", "dose")]}, "squares"),
        ({"forbid": "age", "keep": ["dose:age"]}, "take it out of one or the other"),
        ({"shapes": {"size": "linear"}, "keep": ["log(size)"]}, "take it out of one or the other"),
        ({"shapes": SHAPES, "keep": ["dose^2"]}, "take it out of one or the other"),
        ({"shapes": SHAPES, "family": "mgaussian"}, "one response"),
    ],
)
def test_bad_constraints_are_refused_before_any_fit(arguments, message):
    X, eta, _ = table(0)
    y = np.column_stack([eta, eta**2]) if "family" in arguments else eta
    with pytest.raises(ValueError, match=message):
        HierarchicalLasso(**{"guard": True} | arguments)._validate(X.ffill().bfill(), y)


def test_only_the_lasso_is_monotone():
    X, eta, _ = table(0)
    with pytest.raises(ValueError, match="Only the lasso"):
        hstd_r.HierarchicalStepwise(guard=True, shapes=SHAPES).fit(X, eta)
