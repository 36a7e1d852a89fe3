"""Small models with a curve, a pair, a commoner second level, and codes for missing."""

import functools

import numpy as np
import pandas as pd

from hstd_r import HierarchicalLasso


@functools.cache
def reduced(family):
    """Return a Poisson model with an offset, or a Cox model with strata, and its rows."""
    rng = np.random.default_rng(0)
    rows = 600
    X = pd.DataFrame(
        {
            "dose": rng.lognormal(1.5, 1, rows).round(2),
            "age": rng.normal(size=rows).round(2),
            "sex": rng.choice(["female", "male"], rows, p=[0.3, 0.7]),
            "site": rng.choice(["east", "north", "south", "?"], rows),
        }
    )
    eta = 0.6 * np.log(X["dose"]) + X["age"] * (X["sex"] == "male") - (X["site"] == "north")
    X.loc[:39, "dose"] = -999
    model = HierarchicalLasso(family, guard=True, max_terms=8, missing_values=[-999, "?"], cv=3)
    if family == "poisson":
        return model.fit(X, rng.poisson(np.exp(eta)), offset=rng.normal(0, 0.01, rows)), X
    y = np.column_stack([rng.exponential(3 * np.exp(-eta)), np.ones(rows)])
    return model.fit(X, y, strata=rng.choice(["a", "b"], rows)), X
