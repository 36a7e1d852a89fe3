"""The audit's two findings, in the words of both the report and the command."""

from typing import Any

import pandas as pd


def state(cells: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Count and word the cells that are held to the digit, and apart from them SHIM's."""
    is_shim = cells["method"] == "shim"
    return {
        "exact": _finding("Outside SHIM", cells[~is_shim], "match to the last printed digit"),
        "shim": _finding(
            "SHIM, for which the authors' grid is unknown",
            cells[is_shim],
            "are within sampling error",
        ),
    }


def _finding(subject: str, cells: pd.DataFrame, agreement: str) -> dict[str, Any]:
    run = int((cells["verdict"] != "not_run").sum())
    differ = int((cells["verdict"] == "differs").sum())
    outcome = f"{run - differ:,} of {run:,} cells {agreement}" if run else "not run"
    return {"run": run, "differ": differ, "statement": f"{subject}: {outcome}."}
