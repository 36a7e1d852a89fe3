"""One model has one reference level for a factor, wherever it is shown."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from hstd_r import HierarchicalLasso
from hstd_r.estimators.base import fitted_model
from hstd_r.postfit.domains import Domain
from tests.reporting.test_page import Page

ROWS = 400
SITES = {"east": 0.0, "north": 1.0, "south": -1.0, "west": 2.0}


def table():
    """South is the commonest site, and smokers are commoner than others."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "x": rng.normal(size=ROWS),
            "site": rng.choice(list(SITES), ROWS, p=[0.15, 0.2, 0.45, 0.2]),
            "smoker": rng.choice(["no", "yes"], ROWS, p=[0.3, 0.7]),
        }
    )
    eta = 0.5 * X["x"] + X["site"].map(SITES) + (X["smoker"] == "yes")
    return X, eta + 0.3 * rng.normal(size=ROWS)


@pytest.mark.parametrize(
    ("options", "orders", "heavy", "site", "smoker"),
    [
        ({}, {}, None, "east", "no"),
        ({"guard": True}, {}, None, "south", "yes"),
        ({"guard": True}, {}, "west", "west", "yes"),
        ({"guard": True}, {"site": [*SITES][::-1], "smoker": ["yes", "no"]}, None, "west", "yes"),
        ({"guard": True, "max_terms": 4}, {"site": [*SITES][::-1]}, None, "west", "yes"),
    ],
)
def test_all_readings_have_one_reference(tmp_path, options, orders, heavy, site, smoker):
    X, y = table()
    X = X.astype({name: pd.CategoricalDtype(order) for name, order in orders.items()})
    weights = None if heavy is None else 1.0 + 9 * (X["site"] == heavy)
    times = np.column_stack([np.exp(-y), np.ones(ROWS)])
    model = HierarchicalLasso("cox", interactions=False, **options).fit(X, times, weights)
    shapes = model.summary(by="variable")["shape"]
    effects = model.effects(X)
    report = " ".join(Page(model, tmp_path, X=X).text)
    assert effects.attrs["references"] == [f"site[{site}]", f"smoker[{smoker}]"]
    for name, reference in {"site": site, "smoker": smoker}.items():
        assert shapes[name].startswith(f"against {reference};")
        printed = re.findall(rf"(?m)^{name} .* against (\w+);", str(model))
        printed += re.findall(rf"Reference levels:.* {name}\[(\w+)\]", str(model))
        assert set(printed) == {reference}
        assert set(re.findall(rf"for {name} = \w+ against (\w+)", report)) == {reference}
        label = model.plot_effect(name, ax=Figure().add_subplot()).get_ylabel()
        assert label.endswith(f"against\n{name} = {reference}")
        other = next(level for level in X[name] if level != reference)
        ends = [model.predict(X.assign(**{name: level})).mean() for level in (reference, other)]
        assert effects.loc[f"{name}[{other}]", "effect"] == pytest.approx(ends[1] - ends[0])


def test_the_optimum_leaves_an_unused_variable_at_its_base():
    X, y = table()
    model = HierarchicalLasso(guard=True, lambdas=1e6).fit(X, y)
    best = model.optimum("max")
    assert best[["site", "smoker"]].tolist() == ["south", "yes"]
    assert best["x"] == Domain.named(fitted_model(model), "x").centre


def test_missing_is_no_reference_however_common():
    X, y = table()
    X["site"] = X["site"].where(X["site"] != "south")
    X.loc[:60, "site"] = "west"
    model = HierarchicalLasso(guard=True, lambdas=0.01).fit(X, y)
    assert model.effects(X).attrs["references"][0] == "site[west]"


def test_the_print_says_what_an_unseen_one_of_two_levels_counts_as():
    X, y = table()
    model = HierarchicalLasso(guard=True, max_terms=8).fit(X, y)
    assert "smoker = yes." in str(model) and "An unseen level counts as the base." in str(model)
    row = X[:1]
    assert model.predict(row.assign(smoker="new")) == model.predict(row.assign(smoker="yes"))
