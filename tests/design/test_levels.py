"""One idea of a level, in Python and in the command; and batches that are unlike the fit's rows."""

import datetime

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hstd_r import HierarchicalLasso, load
from tests.support_cli import run

ROWS = 300
NOISE = np.random.default_rng(0).normal(size=(2, ROWS))


def fitted(levels, guard=True, dtype=object):
    """Fit y = x + 5, -5 or 0 by level."""
    s = pd.Series(np.resize(np.array(levels, object), ROWS), dtype=dtype)
    X = pd.DataFrame({"x": NOISE[0], "s": s})
    y = X["x"] + np.resize([5, -5, 0][: len(levels)], ROWS) + NOISE[1] / 10
    return HierarchicalLasso(guard=guard, cv=3).fit(X, y)


def at(levels):
    return pd.DataFrame({"x": 0.0, "s": pd.Series(levels, dtype=object)})


@pytest.mark.parametrize("levels", [["missing", None, "ok"], ["(missing)", "missing", None]])
def test_a_level_called_missing_is_not_a_missing_value(levels, tmp_path):
    fitted(levels).save(tmp_path / "model.json")
    model = load(tmp_path / "model.json")
    assert_allclose(model.predict(at(levels)), [5, -5, 0], atol=0.2)
    assert model.effects(at(levels), by="s").index.levels[1].nunique() == 3


def test_a_missing_value_is_not_the_users_level_called_missing():
    model = fitted(["missing", "low", "ok"])
    assert model.predict(at([None])) == model.predict(at(["never seen"]))


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize(
    ("levels", "dtype", "spelled"),
    [
        (["north", "south", "east"], object, ["North", " SOUTH", "East"]),
        ([True, False], bool, ["TRUE", "no"]),
        ([1, 2, 3], "category", ["1.0", "02", "3.00"]),
    ],
)
def test_python_and_the_command_match_the_same_spellings(levels, dtype, spelled, guard, tmp_path):
    model = fitted(levels, guard, dtype)
    with pytest.warns(UserWarning, match="'s' spells its levels otherwise") as caught:
        found = model.predict(at(spelled))
    assert len(caught) == 1
    assert_allclose(found, model.predict(at(levels)))
    model.save(tmp_path / "model.json")
    at(spelled).to_csv(tmp_path / "new.csv", index=False)
    printed = run("predict", tmp_path / "model.json", tmp_path / "new.csv")
    assert_allclose(printed.table()["prediction"], found)


@pytest.fixture(scope="module")
def compass():
    return fitted(["north", "south", "east"])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"s": np.resize(["N", "S", "E"], 60)}, r"'s' is unseen \('N', 'S', 'E'\) in 60 of 60"),
        ({"s": np.resize(["N", "south", "east"], 60)}, r"'s' is unseen \('N'\) in 20 of 60"),
        ({"s": None}, "'s' is missing in 60"),
        ({"x": 1000 * NOISE[0, :60]}, "'x' is clipped"),
        ({"x": np.resize([-999, 0, 0], 60), "s": "N"}, "'x' is clipped.*; 's' is unseen"),
    ],
)
def test_a_batch_that_has_drifted_is_warned_of_once(compass, change, said):
    with pytest.warns(UserWarning, match=said) as caught:
        compass.predict(at(["north"] * 60).assign(**change))
    assert len(caught) == 1


def test_the_command_warns_of_drift(compass, tmp_path):
    compass.save(tmp_path / "model.json")
    at(["N", "S", "E"]).to_csv(tmp_path / "new.csv", index=False)
    printed = run("predict", tmp_path / "model.json", tmp_path / "new.csv")
    assert printed.err.count("'s' is unseen ('N', 'S', 'E')") == 1


def test_a_few_odd_rows_stay_quiet(compass):
    assert np.isfinite(compass.predict(at(["west"]).assign(x=1e9))).all()
    assert np.isfinite(compass.predict(at(["west", None] * 4 + ["north"] * 92))).all()


@pytest.mark.parametrize("order", [["placebo", "drug"], ["none", "low", "high"]])
def test_a_declared_order_is_that_of_effects_and_plots(order):
    dose = np.resize(order, ROWS)
    X = pd.DataFrame({"x": NOISE[0], "arm": pd.Categorical(dose, order)})
    y = X["x"] + 2 * X["arm"].cat.codes + NOISE[1] / 10
    model = HierarchicalLasso(guard=True, cv=3).fit(X, y)
    effects = model.effects(X)["effect"]
    wanted = [f"arm[{level}]" for level in order[1:]]
    assert list(effects.index[-len(wanted) :]) == wanted
    assert_allclose(effects[wanted], 2 * np.arange(1, len(order)), atol=0.1)
    ax = model.plot_effect("arm", ax=Figure().add_subplot(), X=X, y=y)
    assert [label.get_text() for label in ax.get_xticklabels()] == order
    assert_allclose(np.diff(ax.lines[0].get_ydata()), 2, atol=0.1)
    as_text = HierarchicalLasso(guard=True, cv=3).fit(X.assign(arm=dose), y)
    assert_allclose(model.predict(X), as_text.predict(X), rtol=0, atol=0)


DAYS = pd.date_range("2020-01-01", periods=ROWS)


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS.date,
        DAYS.astype(str),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        [datetime.time(k // 60, k % 60) for k in range(ROWS)],
    ],
)
def test_the_line_that_turns_a_date_into_a_number_works(dates):
    X = pd.DataFrame({"x": NOISE[0], "when": dates})
    with pytest.warns(UserWarning, match="For a trend: ") as caught:
        HierarchicalLasso(guard=True, lambdas=0.1).fit(X, NOISE[1])
    exec(str(caught[0].message).partition("For a trend: ")[2], {"X": X, "pd": pd})
    assert X["when"].dtype == float and (np.diff(X["when"]) > 0).all()
