"""A small table with every flaw that the guard is for."""

import numpy as np
import pandas as pd


def raw_table(rows=240, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.normal(50, 10, rows).round(1),
            "income": rng.lognormal(3, 1, rows).round(2),
            "site": rng.choice(["east", "north", "south"], rows),
            "smoker": rng.random(rows) < 0.3,
        }
    )
    slope = np.where(X["site"] == "north", 0.15, 0.0)
    bend = 0.2 * np.maximum(X["age"] - 50, 0)
    y = np.log(X["income"]) + slope * (X["age"] - 50) + bend + X["smoker"]
    y = pd.Series(y + rng.normal(0, 0.5, rows), name="y")
    X.loc[::17, "income"] = np.nan
    X.loc[5::29, "site"] = None
    X.loc[1, "site"], X.loc[2, "age"], X.loc[3, "age"] = "west", 9999.0, np.inf
    return X, y
