"""Bands heed the weights: a row of weight 3 counts as three rows."""

import numpy as np
import pandas as pd

from hstd_r import HierarchicalLasso
from hstd_r.families.gaussian import Gaussian
from hstd_r.postfit.bands import actual_against_expected
from tests.support import example


def test_weighted_rows_get_the_bands_of_repeated_rows():
    x, observed, expected = np.random.default_rng(0).normal(size=(3, 200, 1))
    counts = np.where(x[:, 0] > 0, 5, 1)
    weighted = actual_against_expected(Gaussian(), (observed, expected), counts / 7, x[:, 0], 6)
    x, observed, expected = (part.repeat(counts, axis=0) for part in (x, observed, expected))
    repeated = actual_against_expected(Gaussian(), (observed, expected), x[:, 0] ** 0, x[:, 0], 6)
    for name in ("position", "observed", "expected"):
        np.testing.assert_allclose(getattr(weighted, name), getattr(repeated, name))


def test_subgroups_are_cut_at_weighted_quartiles():
    X, y = example()
    model = HierarchicalLasso(lambdas=0.1).fit(X, y)
    counts = np.where(X["a"] > X["a"].median(), 4, np.arange(len(X)) % 2)
    repeated = model.effects(X.loc[X.index.repeat(counts)], "a")
    pd.testing.assert_frame_equal(model.effects(X, "a", sample_weight=counts), repeated)
