"""A tall Gaussian fit from condensed rows is glmnet's fit on all of them."""

import numpy as np
import pandas as pd
import pytest

from hstd_r import HierarchicalLasso
from hstd_r.selectors import engines
from tests.support import example


@pytest.mark.filterwarnings("ignore:No row has one of")
@pytest.mark.parametrize(
    ("settings", "weighted"),
    [
        ({}, False),
        ({"l1_ratio": 0.4, "keep": ["d"], "second_order_penalty": 2}, True),
        ({"standardization": "regular"}, True),
        ({"glmnet_args": {"standardize": False, "upper.limits": 3}}, False),
    ],
)
def test_the_path_is_that_of_the_whole_design(settings, weighted, monkeypatch):
    X, y = example(22_000, columns=11)
    # Two levels that never meet give a product that is constant under regular standardization.
    X["early"], X["late"] = X.index < 3000, X.index > 15_000
    y += 1e4 + 2 * X["early"] * X["a"]
    weights, offset = (X.index % 4, X["e"] ** 2) if weighted else (None, None)
    held_out = (X[::50], y[::50] + 1, None, offset[::50] if weighted else None)

    def fit():
        return HierarchicalLasso(**settings).fit(X, y, weights, offset=offset, validation=held_out)

    with monkeypatch.context() as patch:
        patch.delattr(engines, "fit_glmnet")
        condensed = fit()
    monkeypatch.setattr(engines, "condensing_pays", lambda *_: False)
    whole = fit()
    pd.testing.assert_frame_equal(condensed.path_, whole.path_, rtol=1e-9, atol=1e-12)
    pd.testing.assert_series_equal(condensed.coef_, whole.coef_, rtol=1e-8, atol=0)
    np.testing.assert_allclose(condensed.predict(X, offset=offset), whole.predict(X, offset=offset))
