"""The guard's rules, column by column."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hstd_r import HierarchicalFeatures
from hstd_r.design.guard import guarded_variables
from tests.support_guard import raw_table


def fitted(**columns):
    return HierarchicalFeatures(guard=True).fit(pd.DataFrame(columns))


def test_guards_tell_what_was_done():
    X, _ = raw_table()
    guards = fitted(**X).guards_
    assert guards["encoded"].to_dict() == {
        "age": ("age",),
        "income": ("income", "income[missing]", "log(income)"),
        "site": ("site[east]", "site[missing]", "site[north]", "site[south]"),
        "smoker": ("smoker[True]",),
    }
    assert guards["missing"].tolist() == X.replace(np.inf, np.nan).isna().sum().tolist()
    assert guards.loc["income", "fill"] == X["income"].median()
    assert guards.loc["site", "rare_levels"] == ("west",)
    assert guards.loc["age", "clipped"] == 1
    assert 75 < guards.loc["age", "upper"] < 95


def test_a_number_is_clipped_a_quarter_of_its_span_beyond_its_percentiles():
    def found(values):
        return fitted(x=values).guards_.loc["x", ["lower", "fill", "upper"]].tolist()

    assert found(np.arange(101) - 0.5) == [-24, 49.5, 123]
    assert found(np.arange(101) + 100) == [76, 150, 224]
    assert found(np.arange(101)) == [0, 50, 124]


def test_a_logarithm_is_shifted_past_zeros_and_never_takes_a_columns_name():
    counts = np.repeat([0, 2, 3, 5, 9, 30, 100], [30, 30, 20, 10, 5, 3, 2])
    assert fitted(n=counts).guards_.loc["n", "log"] == "log(n+2)"
    assert fitted(n=counts - 1).guards_.loc["n", "log"] == ""
    both = fitted(n=counts, **{"log(n+2)": np.arange(100.0)})
    assert both.get_feature_names_out()[:2].tolist() == ["n", "log(`n`+2)"]
    assert both.guards_.loc["n", "log"] == "log(`n`+2)"


def test_a_product_needs_ten_rows_and_two_variables():
    row = np.arange(100)
    names = fitted(x=np.exp(row / 20), few=row % 12 == 0, many=row % 9 == 0).get_feature_names_out()
    pairs = {name for name in names if ":" in name}
    assert pairs == {"x:many[True]", "log(x):many[True]"}


def test_a_column_that_varies_in_one_level_only_has_no_product_with_it():
    row = np.arange(100)
    names = fitted(pool=row < 30, depth=np.where(row < 30, row + 1, 0)).get_feature_names_out()
    assert not [name for name in names if ":" in name]


def test_an_unseen_level_has_no_column_or_is_the_commoner_of_two():
    features = fitted(three=list("abc") * 10, two=list("xyyyy") * 6)
    rows = features.transform(pd.DataFrame({"three": ["new", None], "two": ["new", None]}))
    seen = features.transform(pd.DataFrame({"three": ["a", "b"], "two": "y"}))
    expected = np.asarray(seen)[:, :4].min(axis=0)
    np.testing.assert_array_equal(np.asarray(rows)[:, :4], [expected, expected])


@pytest.mark.parametrize("dtype", ["Int64", "Float32", object])
def test_every_kind_of_missing_number_is_the_same(dtype):
    values = [1, 2, None, 4, 3, None, 2, 5]
    ours, plain = (fitted(x=pd.Series(values, dtype=kind)) for kind in (dtype, float))
    pd.testing.assert_frame_equal(ours.guards_, plain.guards_)


def test_only_the_loss_of_a_whole_variable_is_warned_of():
    size = np.where(np.arange(40) % 4, np.sin(np.arange(40)), np.nan)
    assert fitted(size=size, other=size**2).guards_.loc["other", "encoded"][0] == "other"
    with pytest.warns(UserWarning, match="duplicates of earlier columns: 'copy' "):
        assert fitted(size=size, copy=2 * size).guards_.loc["copy", "kind"] == "left out"


def test_what_would_be_misread_is_still_an_error():
    with pytest.raises(ValueError, match="row 40 is the text 'n/a'"):
        fitted(x=[*(f"{j}.5" for j in range(40)), "n/a"])
    with pytest.raises(ValueError, match="must hold numbers, but row 0 is 'ten'"):
        fitted(x=np.arange(20.0)).transform(pd.DataFrame({"x": ["ten"]}))
    with pytest.warns(UserWarning, match="no values"), pytest.raises(ValueError, match="No column"):
        fitted(x=[np.nan, np.nan])


_SIZES = st.floats(1e-30, 1e30)
_CELLS = _SIZES | _SIZES.map(lambda v: -v) | st.sampled_from([0.0, 1.0, np.nan, np.inf, -np.inf])


@pytest.mark.filterwarnings("ignore:.*a code for missing")
@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.lists(_CELLS, max_size=60), st.booleans(), st.booleans(), st.lists(st.floats(), min_size=1)
)
def test_every_form_of_any_number_is_finite_and_named_apart(training, positive, is_large, later):
    values = np.tile([1.0, *training], 50 if is_large else 1)
    frame = pd.DataFrame({"x": abs(values) if positive else values})
    (variable,) = guarded_variables(frame, hinges=True)
    columns = {}
    for form in variable.encoded:
        column = variable.guard.column(np.append(frame["x"], later), form)
        assert np.isfinite(column).all()
        # A hinge and a piece can both be max(x,0), of which the design keeps one.
        assert np.array_equal(columns.setdefault(variable.label(form), column), column)
    assert is_large or len(columns) == len(variable.encoded)
