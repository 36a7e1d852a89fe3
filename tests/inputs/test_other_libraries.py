"""polars, pyarrow and sparse input give the fit that pandas does."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier
from hstd_r.design import memory
from tests.support import example, response_for

X, Y = example()
X["site"] = pd.Categorical(["s", "n", "e"] * 40, ["s", "n", "e"])
X["smoker"], X["arm"] = X["d"] > 3, ["p", "q"] * 60
Y += 3 * (X["site"] == "n") + 2 * X["smoker"]


def in_polars(frame):
    converted = pl.from_pandas(frame)
    return converted.cast({"site": pl.Enum(["s", "n", "e"])}) if "site" in frame else converted


every_library = pytest.mark.parametrize("convert", [in_polars, pa.table])


@every_library
def test_names_and_categories_are_kept(convert):
    others = convert(pd.DataFrame({"y": Y, "w": 1.0 + X.index % 3, "o": X["d"]}))
    ours = HierarchicalLasso(lambdas=0.1).fit(
        convert(X), others["y"], others["w"], offset=others["o"]
    )
    expected = HierarchicalLasso(lambdas=0.1).fit(X, Y, 1.0 + X.index % 3, offset=X["d"])
    pd.testing.assert_series_equal(ours.coef_, expected.coef_)
    assert "site[n]" in ours.coef_
    predicted = ours.predict(convert(X.iloc[:, ::-1]), offset=others["o"])
    np.testing.assert_array_equal(predicted, expected.predict(X, offset=X["d"]))


@every_library
def test_cox_finds_the_time_by_its_name(convert):
    time, event = response_for("cox", Y).T
    y = convert(pd.DataFrame({"status": event, "time": time}))
    expected = HierarchicalLasso("cox", lambdas=0.1).fit(X, np.column_stack([time, event]))
    ours = HierarchicalLasso("cox", lambdas=0.1).fit(convert(X), y)
    pd.testing.assert_series_equal(ours.coef_, expected.coef_)


def test_a_polars_response_that_is_still_in_x_is_warned_of():
    frame = in_polars(X.assign(y=Y))
    with pytest.warns(UserWarning, match="X contains the response 'y'"):
        HierarchicalLasso(lambdas=0.1).fit(frame, frame["y"])


@every_library
def test_nulls_are_refused_and_labels_stay_labels(convert):
    with pytest.raises(ValueError, match="'a' has 1 missing"):
        HierarchicalLasso().fit(convert(X.assign(a=X["a"].where(X.index > 0))), Y.to_numpy())
    y = convert(pd.DataFrame({"y": response_for("binomial", Y)}))["y"]
    assert HierarchicalLassoClassifier(lambdas=0.1).fit(X, y).classes_.tolist() == ["no", "yes"]


def test_a_sparse_matrix_is_made_dense_if_it_fits(monkeypatch):
    dense = X[list("abcd")].clip(3).to_numpy() - 3
    ours, expected = (
        HierarchicalLasso(lambdas=0.1).fit(x, Y) for x in (sparse.csr_array(dense), dense)
    )
    pd.testing.assert_series_equal(ours.coef_, expected.coef_)
    monkeypatch.setattr(memory, "total_memory", lambda: 10**8)
    with pytest.raises(ValueError, match="sparse X of 100,000 rows × 1,000 columns needs about"):
        HierarchicalLasso().fit(sparse.csr_array((100_000, 1000)), np.arange(100_000))
