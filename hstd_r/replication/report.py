"""The audit's report, as one HTML page."""

from typing import Any

import pandas as pd

from hstd_r.replication import figures, verdicts
from hstd_r.replication.draws import PAPER_SEED
from hstd_r.replication.methods import method_title
from hstd_r.reporting.html import embedded, render

_SUBJECTS = {
    "1": "Signal-to-noise ratio",
    "2": "Heredity under regular standardization",
    "3": "Sensitivity and specificity",
    "4": "Sensitivity and specificity by kind of term",
    "5": "Test error",
    "6": "A true model that breaks heredity",
    "7": "Signal-to-noise ratio with skewed predictors",
    "8": "Mean and SD against median and IQR",
    "9": "Heredity on the glioblastoma data",
    "10": "Test error on the glioblastoma data",
    "11": "The worked example, before the back-transform",
    "12": "The worked example, on the original scale",
    "13": "Signal-to-noise ratio in the further settings",
    "14": "Results in the further settings",
}
_METRICS = {"mse": "MSE", "msh": "MSH", "snr": "SNR", "msh_percent": "MSH (%)"}
_TERMS_PER_ROW = 10


def page(
    record: dict[str, Any], cells: pd.DataFrame, results: pd.DataFrame, evidence: dict[str, Any]
) -> str:
    """Return the report."""
    drawn = {title: figures.box_plots(results, title) for title in figures.FIGURES}
    shown = cells.assign(shown=[_shown(cell) for cell in cells.to_dict("records")])
    return render(
        "hstd_r.replication",
        "audit.html",
        record=record,
        paper_seed=PAPER_SEED,
        differing=shown[shown["verdict"] == "differs"].to_dict("records"),
        tables=[_table(number, shown[shown["table"] == number]) for number in _SUBJECTS],
        figures={title: figure and embedded(figure) for title, figure in drawn.items()},
        evidence=evidence,
        verdicts=verdicts.VERDICTS,
    )


def _shown(cell: dict) -> str:
    """Write a computed value with one digit more than the paper."""
    if cell["verdict"] == "not_run":
        return "–"
    digits = verdicts.decimals(cell["table"], cell["printed"]) + 1
    return "0" if cell["computed"] == 0 else f"{cell['computed']:.{digits}f}"


def _table(number: str, cells: pd.DataFrame) -> dict[str, Any]:
    records = cells.to_dict("records")
    if number in ("11", "12"):
        starts = range(0, len(records), _TERMS_PER_ROW)
        rows = [{c["terms"]: c for c in records[i : i + _TERMS_PER_ROW]} for i in starts]
        grids = [{"columns": list(row), "rows": {"": row}} for row in rows]
    else:
        grids = [
            _grid([c for c in records if ("reduced" in c["setting"]) == r]) for r in (False, True)
        ]
    return {
        "number": number,
        "subject": _SUBJECTS[number],
        "counts": cells["verdict"].value_counts().to_dict(),
        "grids": [grid for grid in grids if grid["columns"]],
    }


def _grid(records: list[dict]) -> dict[str, Any]:
    """Lay cells out with a column for each setting."""
    rows: dict[str, dict[str, dict]] = {}
    for cell in records:
        metric = _METRICS.get(cell["metric"], cell["metric"])
        kind = "" if cell["terms"] == "all" else f" ({cell['terms']})"
        parts = (method_title(cell["method"]), metric + kind, cell["statistic"])
        rows.setdefault(", ".join(filter(None, parts)), {})[cell["setting"]] = cell
    return {"columns": list(dict.fromkeys(cell["setting"] for cell in records)), "rows": rows}
