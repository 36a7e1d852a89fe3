"""The look-up tables give the model's own predictions."""

import numpy as np
import pytest

from hstd_r import HierarchicalLasso
from hstd_r.estimators.base import fitted_model
from hstd_r.postfit.lookup import pair_grid
from tests.support import example, response_for
from tests.support_formula import case, every_case


def looked_up(tables, row):
    """Add the rows that match a case, of which every table must have exactly one."""
    own = tables["variable"].map(row) == tables["value"]
    other = tables["partner"].isna() | (tables["partner"].map(row) == tables["partner_value"])
    found = tables[(own & other) | tables["value"].isna()]
    assert len(found) == len(tables.drop_duplicates(["variable", "partner"]))
    return found


def listed_cases(tables, count):
    rng = np.random.default_rng(0)
    single = tables[tables["partner"].isna() & tables["value"].notna()]
    choices = single.groupby("variable")["value"].unique()
    return [{name: rng.choice(at) for name, at in choices.items()} for _ in range(count)]


def eta_of(model, rows, cases):
    fitted = fitted_model(model)
    X = rows.iloc[[0] * len(cases)].reset_index(drop=True)
    for variable in fitted.polynomial.used_variables:
        absent = variable.missing_level if variable.levels else "missing"
        cells = [each[variable.name] for each in cases]
        X[variable.name] = [np.nan if cell == absent else cell for cell in cells]
    return fitted.polynomial.predict(fitted.encoding.align(X, True, "the model"))


@pytest.fixture(scope="module")
def counts():
    X, y = example(400)
    X["d"] = np.where(X["d"] + y > 7, "high", "low")
    return HierarchicalLasso("poisson", lambdas=0.02).fit(X, response_for("poisson", y)), X


@pytest.mark.filterwarnings("ignore::UserWarning")
@every_case
def test_the_matching_rows_add_up_to_the_linear_predictor(name):
    model, rows = case(name)
    tables = model.tabulate()
    assert len(tables) < 60_000
    cases = [tables.attrs["base"], *listed_cases(tables, 4)]
    expected = eta_of(model, rows, cases)
    for k, own in enumerate(np.split(np.arange(len(tables)), expected.shape[1])):
        found = [looked_up(tables.iloc[own], each)["effect"] for each in cases]
        assert not found[0].iloc[1:].any()
        assert [each.sum() for each in found] == pytest.approx(expected[:, k], rel=1e-7, abs=1e-7)


def test_points_double_the_rate_within_their_stated_rounding(counts):
    model, X = counts
    tables = model.tabulate(points=20)
    cases = listed_cases(tables, 30)
    rates = np.exp(eta_of(model, X, cases)[:, 0])
    found = [looked_up(tables, each) for each in cases]
    assert [each["ratio"].prod() for each in found] == pytest.approx(rates)
    moved = np.abs(np.log([2 ** (each["points"].sum() / 20) for each in found] / rates))
    assert moved.max() <= np.log(tables.attrs["rounding"]) < 4 * moved.max()


def test_a_curve_has_enough_values_to_interpolate(counts):
    model, X = counts
    coarse, fine = (
        tables.query("variable == 'c' and partner.isna()")[["value", "effect"]].astype(float)
        for tables in (model.tabulate(), model.tabulate(values={"c": X["c"]}))
    )
    error = np.interp(fine["value"], coarse["value"], coarse["effect"]) - fine["effect"]
    assert error.abs().max() < 0.01 * np.ptp(fine["effect"])


def test_a_pair_is_a_grid_of_the_given_values(counts):
    tables = counts[0].tabulate(values={"a": [4, 2], "b": range(3)})
    rows = tables.query("variable == 'a' and partner == 'b'")
    grid = pair_grid(rows)
    assert (grid.index.tolist(), grid.columns.tolist()) == ([2, 4], [0, 1, 2])
    assert grid.loc[4, 1] == rows.query("value == 4 and partner_value == 1")["effect"].item()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [1]}, "must be a dict"),
        ({"values": {"z": [1]}}, "not a column of X"),
        ({"values": {"a": []}}, "is empty"),
        ({"values": {"a": ["old"]}}, r"values\['a'\]"),
        ({"values": {"d": ["mid"]}}, "Choose from the levels"),
        ({"values": {"a": range(1001), "b": range(1001)}}, "list fewer values"),
        ({"points": 0}, "above 0"),
        ({"points": "20"}, "points must"),
    ],
)
def test_bad_arguments_are_refused(counts, arguments, message):
    with pytest.raises(ValueError, match=message):
        counts[0].tabulate(**arguments)


def test_points_need_something_that_doubles():
    with pytest.raises(ValueError, match="log or logit link"):
        case("stepwise").model.tabulate(points=20)
