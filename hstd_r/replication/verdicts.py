"""The paper's printed cells, the rules by which a computed value is judged, and the findings."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.replication.methods import standard_error, term_counts
from hstd_r.replication.settings import SETTINGS

KEY = ["setting", "method", "metric", "terms", "statistic"]
COLUMNS = ["table", *KEY, "printed", "computed", "verdict"]
VERDICTS = ("match", "within_error", "differs", "not_run")

_FOLDER = Path(__file__).with_name("published")
# 0.7675 is printed as 0.768.
_TIES = 1e-9


def published(name: str) -> pd.DataFrame:
    """Read a file of printed figures, as text: the digits tell the precision."""
    return pd.read_csv(_FOLDER / f"{name}.csv", dtype=str, keep_default_na=False)


def decimals(table: str, printed: str) -> int:
    """Return the decimals that a cell stands for. The paper drops trailing zeros."""
    return max(2 if table == "1" else 3, len(printed.partition(".")[2]))


def matches(table: str, printed: str, computed: float) -> bool:
    """Tell whether a value is within half a unit of the last printed digit."""
    return abs(computed - float(printed)) <= 0.5 * 10.0 ** -decimals(table, printed) + _TIES


def simulation_cells(results: pd.DataFrame, tables: set[str]) -> pd.DataFrame:
    """Judge every printed cell of the simulations; those outside ``tables`` are not run."""
    cells = published("simulations")
    statistics = results.groupby(KEY[:-1])["value"].agg(
        mean="mean", median="median", se=standard_error
    )
    computed = {
        (*key, name): value for name, column in statistics.items() for key, value in column.items()
    }
    keys = list(cells[KEY].itertuples(index=False, name=None))
    printed = dict(zip(keys, cells["printed"], strict=True))
    cells["computed"] = [
        computed.get(key, np.nan) if table in tables else np.nan
        for key, table in zip(keys, cells["table"], strict=True)
    ]
    cells["verdict"] = [
        _verdict(cell, printed.get((*key[:-1], "se")))
        for key, cell in zip(keys, cells.to_dict("records"), strict=True)
    ]
    return cells


def _verdict(cell: dict, printed_se: str | None) -> str:
    if np.isnan(cell["computed"]):
        return "not_run"
    if cell["method"] == "shim":
        return "within_error" if _is_within_error(cell, float(str(printed_se))) else "differs"
    return "match" if matches(cell["table"], cell["printed"], cell["computed"]) else "differs"


def _is_within_error(cell: dict, se: float) -> bool:
    """Judge SHIM, whose grid was not published, by the paper's own standard errors."""
    printed = float(cell["printed"])
    computed = cell["computed"]
    if cell["statistic"] == "se":
        return printed / 2 <= computed <= printed * 2
    if cell["statistic"] == "mean":
        return abs(computed - printed) <= 2 * se
    # A median's standard error is √(π/2) that of the mean, and a share moves by whole terms.
    true, false = term_counts(SETTINGS[cell["setting"]])
    one_term = {"sensitivity": 1 / true.sum(), "specificity": 1 / false.sum(), "mse": 0.0}
    return abs(computed - printed) <= 2 * np.sqrt(np.pi / 2) * se + one_term[cell["metric"]]


def glioblastoma_cells() -> pd.DataFrame:
    """List Tables 9 and 10, which need data that is not public."""
    cells = published("glioblastoma")
    extra = {"setting": cells["genes"] + " genes", "terms": "all", "computed": np.nan}
    return cells.assign(**extra, verdict="not_run")[COLUMNS]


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
