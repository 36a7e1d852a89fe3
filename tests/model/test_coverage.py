"""What a model remembers of where its training rows lay."""

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from hstd_r import HierarchicalSelector, load
from hstd_r.estimators.base import fitted_model
from hstd_r.model.coverage import SHARES
from tests.support import example

X, Y = example(columns=3)


def test_quantiles_of_a_long_table_are_near_those_of_all_its_rows():
    long = pd.DataFrame({"a": np.arange(20_000.0), "b": np.resize([0.0, 1.0], 20_000)})
    coverage = fitted_model(
        HierarchicalSelector(Ridge()).fit(long, np.sqrt(np.arange(20_000)))
    ).coverage
    np.testing.assert_allclose(coverage.quantiles[0] / 20_000, SHARES, atol=0.02)
    assert coverage.two_valued == {1}


def test_rows_of_no_weight_fill_no_cell_and_a_file_keeps_it_all(tmp_path):
    data = X.assign(f=np.resize(list("uvw"), 120), g=np.resize([2, 5], 120))
    weights = 1.0 - ((data["f"] == "v") & (data["g"] == 5))
    model = HierarchicalSelector(Ridge(), interactions=False).fit(data, Y, weights)
    model.save(tmp_path / "model.json")
    kept, loaded = (fitted_model(m).coverage for m in (model, load(tmp_path / "model.json")))
    np.testing.assert_array_equal(kept.quantiles, loaded.quantiles)
    for coverage in (kept, loaded):
        assert np.argwhere(coverage.empty_cells((3, 4), (3, 2))).tolist() == [[1, 1]]
        assert np.argwhere(coverage.empty_cells((4, 3), (2, 3))).tolist() == [[1, 1]]
