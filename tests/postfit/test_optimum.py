"""The best setting: on known surfaces, and against a search of a grid."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

from hstd_r import HierarchicalLasso, HierarchicalSelector
from hstd_r.postfit import optimum
from tests.support import example
from tests.support_estimators import fit
from tests.support_guard import raw_table


def grid(**columns):
    return pd.DataFrame(itertools.product(*columns.values()), columns=list(columns))


def exact(X, y, **options):
    return HierarchicalSelector(LinearRegression(), **options).fit(X, y)


SQUARE = grid(a=np.linspace(-2, 2, 5), b=np.linspace(10, 14, 5))


@pytest.mark.parametrize("standardization", ["hierarchical", "regular"])
@pytest.mark.parametrize(
    ("surface", "goal", "best", "shape", "on_bound"),
    [
        (
            "-(a - 0.3) ** 2 - (b - 11.5) ** 2 + (a - 0.3) * (b - 11.5)",
            "max",
            [0.3, 11.5],
            "peak",
            [],
        ),
        ("(a - 0.3) ** 2 + (b - 11.5) ** 2", "min", [0.3, 11.5], "bowl", []),
        ("-(a - 0.3) ** 2 - (b - 11.5) ** 2", "min", [-2, 14], "peak", ["a", "b"]),
        ("-(a - 5) ** 2 - (b - 11.5) ** 2", "max", [2, 11.5], "peak", ["a"]),
        ("(a - 0.1) ** 2 - (b - 11.5) ** 2", "max", [-2, 11.5], "saddle", ["a"]),
        ("-(a - b / 2 + 6) ** 2 + b", "max", [1, 14], "ridge", ["b"]),
        ("a - b", "max", [2, 10], "plane", ["a", "b"]),
    ],
)
def test_known_surfaces(surface, goal, best, shape, on_bound, standardization):
    model = exact(SQUARE, SQUARE.eval(surface), standardization=standardization)
    found = model.optimum(goal)
    assert found.to_dict() == pytest.approx(dict(zip("ab", best, strict=True)))
    assert (found.attrs["shape"], found.attrs["on_bound"]) == (shape, on_bound)
    assert found.attrs["prediction"] == pytest.approx(
        model.predict(found.to_frame().T)[0], abs=1e-9
    )
    assert shape in str(found)
    assert ("on a bound" in str(found)) == bool(on_bound)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([1, -1]))
def test_no_point_of_a_grid_is_better_and_climbing_finds_the_same(seed, sign):
    def box(count):
        side = np.linspace(0, 1, count)
        return grid(a=side, b=side, c=side, f=list("pqr"), g=[False, True])

    model = exact(box(3), np.random.default_rng(seed).normal(size=162))
    goal = "max" if sign > 0 else "min"
    found = model.optimum(goal)
    height = model.predict(found.to_frame().T)[0]
    assert found.attrs["exhaustive"]
    assert found[["a", "b", "c"]].between(0, 1).all()
    assert sign * height >= (sign * model.predict(box(11))).max() - 1e-12
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(optimum, "_MAX_CELLS", 0)
        climbed = model.optimum(goal).attrs
    assert not climbed["exhaustive"]
    assert climbed["prediction"] == pytest.approx(height, abs=1e-9)


def test_bounds_narrow_widen_and_hold():
    X = grid(a=np.linspace(-2, 2, 5), f=list("pqr"))
    model = exact(
        X,
        -((X["a"] - X["f"].map({"p": -1, "q": 0, "r": 3})) ** 2)
        + 0.5 * (X["f"] > "p")
        + 0.25 * (X["f"] == "r"),
    )
    for bounds, best in [
        (None, [0, "q"]),
        ({"a": (None, 9)}, [3, "r"]),
        ({"a": -1.5}, [-1.5, "p"]),
        ({"f": "r"}, [2, "r"]),
        ({"f": ["p", "r"]}, [-1, "p"]),
    ]:
        assert model.optimum("max", bounds).tolist() == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize(
    ("goal", "bounds", "message"),
    [
        ("best", None, "goal must be one of"),
        ("max", [0, 1], "must be a dict"),
        ("max", {"A": 1}, "Did you mean 'a'"),
        ("max", {"a": (1, 0)}, "from 1 down to 0"),
        ("max", {"a": (0, np.inf)}, "all finite"),
        ("max", {"f": "z"}, "one or more of 'p', 'q'"),
    ],
)
def test_bad_arguments(goal, bounds, message):
    X = grid(a=[0, 1, 2, 3], f=list("pq"))
    with pytest.raises(ValueError, match=message):
        exact(X, np.arange(8)).optimum(goal, bounds)


@pytest.mark.parametrize("guard", [False, True])
def test_rows_of_weight_zero_do_not_widen_the_search(guard):
    X = grid(a=np.arange(30.0), b=[0.0, 1.0, 2.0])
    model = HierarchicalLasso(lambdas=0.1, interactions=False, squares=False, guard=guard)
    model.fit(X, X["a"] + 9 * X["b"], sample_weight=1.0 * X["a"].between(5, 20))
    assert [model.optimum(goal).tolist() for goal in ("min", "max")] == [[5, 0], [20, 2]]


def test_unused_columns_get_usual_values_and_several_outputs_are_refused():
    X, y = example()
    found = HierarchicalLasso(lambdas=1e6).fit(X, y).optimum("max", {"d": (5, 6)})
    assert found.tolist() == pytest.approx([*X.mean()[:3], 5])
    assert found.attrs["unused"] == list("abcd")
    assert found.attrs["prediction"] == pytest.approx(y.mean())
    with pytest.raises(ValueError, match="one for each class"):
        fit("multinomial", X, y).optimum("max")


@pytest.mark.parametrize("goal", ["max", "min"])
def test_a_guarded_model_is_searched_in_raw_values(goal):
    X, y = raw_table()
    model = HierarchicalLasso(lambdas=0.02, guard=True).fit(
        X, y - (X["age"].clip(0, 80) - 55).abs() / 3
    )
    found, sign = model.optimum(goal), 1 if goal == "max" else -1
    height = model.predict(found.to_frame().T)[0]
    assert height == pytest.approx(found.attrs["prediction"])
    ages, incomes = np.linspace(30, 70, 41), np.geomspace(3, 150, 20)
    box = grid(age=ages, income=incomes, site=["east", "north", "south"], smoker=[False, True])
    assert sign * height >= (sign * model.predict(box)).max() - 1e-9


def test_an_optimum_that_no_mixture_can_have_is_warned_of():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.dirichlet([1, 1, 1], 300), columns=list("pqs")).assign(t=rng.random(300))
    y = X[list("pqs")] @ [5, 6, 4] + 12 * X["p"] * X["q"] + rng.normal(0, 0.1, 300)
    model = HierarchicalLasso(cv=3).fit(X, y)
    with pytest.warns(UserWarning, match="'p', 'q', 's' have an exact linear relation"):
        model.optimum("max")
    assert model.optimum("max", {"p": 0.4, "q": 0.5, "s": 0.1})["p"] == 0.4


@pytest.mark.parametrize("guard", [False, True])
def test_a_column_of_whole_numbers_gets_the_best_whole_number(guard):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"n": rng.integers(0, 9, 300), "x": rng.random(300), "idle": np.arange(300) % 4}
    )
    y = -((X["n"] - 3.4) ** 2) - 9 * (X["x"] - 0.5) ** 2 + rng.normal(0, 0.1, 300)
    model = HierarchicalLasso(guard=guard, cv=3, rule="1se").fit(X, y)
    best = model.optimum("max")
    assert best["n"] == 3 and best["idle"] % 1 == 0 and 0.4 < best["x"] < 0.6
    assert best.attrs["prediction"] == pytest.approx(model.predict(best.to_frame().T)[0])
    assert model.optimum("max", {"n": 2.5})["n"] == 2.5
