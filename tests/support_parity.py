"""Running a grid of cases through a plain R script, and comparing a model with what it gave."""

import numpy as np
import pandas as pd

from tests.support import REFERENCE, read_exactly, rscript

RELATIVE = 1e-8


def run_reference(script, arguments, cases, folder):
    """Return, for each case, the script's named values by what they are."""
    pd.DataFrame(cases).rename_axis("case").to_csv(folder / "cases.csv")
    rscript(script, *arguments, folder / "cases.csv", folder / "results.csv", cwd=REFERENCE)
    results = read_exactly(folder / "results.csv", keep_default_na=False, dtype={"term": str})
    return [
        {what: rows.set_index("term")["value"] for what, rows in case.groupby("what")}
        for _, case in results.groupby("case")
    ]


def assert_same_coefficients(model, expected, case):
    coef = pd.DataFrame(model.coef_)
    for k, intercept in enumerate(np.atleast_1d(model.intercept_)):
        ours, theirs = coef.iloc[:, k], expected[f"coef{k}"]
        ours = ours[ours != 0]
        assert ["(Intercept)", *ours.index] == theirs.index.tolist(), case
        np.testing.assert_allclose([intercept, *ours], theirs, rtol=RELATIVE, err_msg=str(case))
