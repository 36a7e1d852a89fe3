"""The audit's report: one HTML page, with the paper's Figures 1 to 3 drawn anew."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hstd_r.replication import verdicts
from hstd_r.replication.methods import METHODS, method_title
from hstd_r.replication.settings import PAPER_SEED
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

_COLOURS = dict(zip(METHODS, ("#4f93c9", "#d5e6f4", "#e08a3c", "#f8e0c9", "#9aa5b1"), strict=True))
_NINE = [str(number) for number in range(1, 10)]
_LAST_SIX = [f"R{number}" for number in range(4, 10)]

FIGURES = {
    "Figure 1. Sensitivity in Settings 1 to 9": (_NINE, ["sensitivity"]),
    "Figure 2. Specificity in Settings 1 to 9": (_NINE, ["specificity"]),
    "Figure 3. Sensitivity and specificity in Settings R4 to R9": (
        _LAST_SIX,
        ["sensitivity", "specificity"],
    ),
}


def page(
    record: dict[str, Any], cells: pd.DataFrame, results: pd.DataFrame, evidence: dict[str, Any]
) -> str:
    """Return the report."""
    drawn = {title: box_plots(results, title) for title in FIGURES}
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


def box_plots(results: pd.DataFrame, title: str) -> Figure | None:
    """Draw a figure with a panel for each setting, or return None if the run lacks one."""
    settings, measures = FIGURES[title]
    rows = results[
        results["setting"].isin(settings)
        & results["metric"].isin(measures)
        & results["method"].isin(METHODS)
        & (results["terms"] == "all")
    ]
    if set(rows["setting"]) != set(settings):
        return None
    methods = [method for method in METHODS if method in set(rows["method"])]
    figure = Figure(figsize=(9, 0.5 + 0.75 * len(settings)), layout="constrained")
    figure.set_label(title)
    panels = figure.subplots(len(settings) // 3, 3, sharey=True)
    for ax, setting in zip(panels.flat, settings, strict=True):
        _panel(ax, rows[rows["setting"] == setting], measures, methods)
        ax.set_title(f"Setting {setting}", fontsize=10)
    for ax in panels[:, 0]:
        ax.set_ylabel(measures[0].capitalize() if len(measures) == 1 else "Share of terms")
    keys = [Patch(fc=_COLOURS[m], ec="#1c2430", lw=0.7, label=method_title(m)) for m in methods]
    figure.legend(handles=keys, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure


def _panel(ax: Axes, rows: pd.DataFrame, measures: Sequence[str], methods: Sequence[str]) -> None:
    stride = len(methods) + 1
    for group, measure in enumerate(measures):
        for place, method in enumerate(methods):
            own = rows[(rows["metric"] == measure) & (rows["method"] == method)]
            ax.boxplot(
                own["value"].to_numpy(),
                positions=[group * stride + place],
                widths=0.7,
                patch_artist=True,
                manage_ticks=False,
                boxprops={"facecolor": _COLOURS[method], "linewidth": 0.7},
                medianprops={"color": "#1c2430", "linewidth": 1.6},
                flierprops={"markersize": 3, "markeredgewidth": 0.6},
            )
    named = measures if len(measures) > 1 else []
    middles = [group * stride + (len(methods) - 1) / 2 for group in range(len(named))]
    ax.set_xticks(middles, [measure.capitalize() for measure in named])
    ax.set(ylim=(-0.04, 1.04), xlim=(-0.8, len(measures) * stride - 1.2), axisbelow=True)
    ax.tick_params(axis="x", length=0)
    ax.grid(axis="y", color="#e6e9ee")
    ax.spines[["top", "right"]].set_visible(False)
