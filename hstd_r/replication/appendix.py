"""Appendix 3, the paper's worked example: Setting 1, replicate 2."""

from typing import Any

import numpy as np
import pandas as pd

from hstd_r.replication import verdicts
from hstd_r.replication.methods import fit_method, paper_estimator
from hstd_r.replication.settings import PAPER_SEED, draw

TABLES = {"11": ("table11_standardized", "standardized_coef"), "12": ("table12_original", "coef")}

# The training means and SDs of X1 to X3, as printed.
PRINTED_MEANS = (0.03898826, -0.02594940, -0.01980965)
PRINTED_SDS = (1.0283163, 0.9127104, 0.9451362)


def fit_example(seed: int = PAPER_SEED, method: str = "hierarchical_lasso") -> Any:
    """Fit the example from nothing but the seed."""
    data = draw("1", 2, seed)
    return fit_method(paper_estimator(method, "mean_sd", "step"), data.train, data.validation)


def agreement(table: str, coef: pd.Series) -> pd.DataFrame:
    """Set coefficients beside a table, by term. A printed 0 means a term that is not selected."""
    source = verdicts.published("appendix3")
    printed = source[TABLES[table][0]].tolist()
    computed = coef.reindex(source["term"], fill_value=0.0).tolist()
    same = [
        verdicts.matches(table, text, value) and (float(text) == 0) == (value == 0)
        for text, value in zip(printed, computed, strict=True)
    ]
    verdict = np.where(same, "match", "differs")
    return pd.DataFrame(
        {"terms": source["term"], "printed": printed, "computed": computed, "verdict": verdict}
    )


def cells(model: Any) -> pd.DataFrame:
    """Judge Tables 11 and 12 against the fitted example."""
    labels = {"setting": "1", "method": "hierarchical_lasso", "statistic": "value"}
    parts = [
        agreement(table, getattr(model, f"{metric}_")).assign(table=table, metric=metric, **labels)
        for table, (_, metric) in TABLES.items()
    ]
    return pd.concat(parts, ignore_index=True)[verdicts.COLUMNS]
