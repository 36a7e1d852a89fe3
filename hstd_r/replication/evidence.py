"""What this run shows about the four places where the paper's text and its numbers differ."""

from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.replication import appendix, verdicts
from hstd_r.replication.plan import FROM_FULL, SHIM_CUT, Plan


def gather(plan: Plan, results: pd.DataFrame, example: Any) -> dict[str, Any]:
    """Return the evidence on each point; None where the run did not cover it."""
    means = (
        results[results["terms"] == "all"].groupby(["setting", "method", "metric"])["value"].mean()
    )
    cells = verdicts.published("simulations").query("terms == 'all' and statistic == 'mean'")
    printed = {
        (c["setting"], c["method"], c["metric"]): c["printed"] for c in cells.to_dict("records")
    }
    return {
        "start": _stepwise_start(means.to_dict(), printed),
        "table_11": _table_11(plan, example),
        "equation_19": {
            "from_printed": equation_19().to_dict(),
            "unrounded": example.coef_.reindex(["X1", "X1:X3"], fill_value=0.0).to_dict(),
        },
        "shim": _shim_cut(means.to_dict(), printed),
    }


def _stepwise_start(means: dict, printed: dict) -> list[dict] | None:
    if ("1", FROM_FULL, "mse") not in means:
        return None
    return [
        {
            "metric": metric,
            "printed": printed["1", "hierarchical_stepwise", metric],
            "null": means["1", "hierarchical_stepwise", metric],
            "full": means["1", FROM_FULL, metric],
        }
        for metric in ("sensitivity", "specificity", "mse")
    ]


def _table_11(plan: Plan, example: Any) -> list[dict]:
    regular = appendix.fit_example(plan.seed, "regular_lasso")
    readings = {
        "Hierarchical lasso, before the back-transform": example.standardized_coef_,
        "Regular lasso, on the original scale": regular.coef_,
        "Regular lasso, on the standardized scale": regular.standardized_coef_,
    }
    rows = []
    for reading, coef in readings.items():
        table = appendix.agreement("11", coef)
        same = table["verdict"] == "match"
        non_zero = table["printed"] != "0"
        counts = {"all": same.sum(), "non_zero": (same & non_zero).sum(), "of": non_zero.sum()}
        rows.append({"reading": reading, **counts})
    return rows


def equation_19() -> pd.Series:
    """Transform X1's terms back from the paper's rounded inputs alone."""
    labels = ["X1", "X2", "X3", "X1:X2", "X1:X3", "X1^2"]
    terms = tm.from_lists([[0], [1], [2], [0, 1], [0, 2], [0, 0]])
    printed = verdicts.published("appendix3").set_index("term")["table11_standardized"]
    centre, scale = np.array(appendix.PRINTED_MEANS), np.array(appendix.PRINTED_SDS)
    basis = Basis(terms, centre, scale, np.zeros(6), np.ones(6), hierarchical=True)
    _, coef, _ = basis.back_transform(printed[labels].to_numpy(dtype=float), np.zeros(()))
    # X2 and X3 have further children, which the equation leaves aside.
    return pd.Series(coef, index=labels).drop(["X2", "X3"])


def _shim_cut(means: dict, printed: dict) -> list[dict] | None:
    def compared(setting: str, metric: str) -> tuple:
        key = setting, "shim", metric
        return printed[key], means[key], means[setting, SHIM_CUT, metric]

    settings = [s for s, method, metric in means if (method, metric) == (SHIM_CUT, "sensitivity")]
    metrics = ("sensitivity", "specificity")
    return [{"setting": s, **{m: compared(s, m) for m in metrics}} for s in settings] or None
