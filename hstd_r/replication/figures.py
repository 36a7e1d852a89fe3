"""The paper's Figures 1 to 3, drawn anew from the audit's own replicates."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hstd_r.replication.methods import METHODS, method_title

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
            ax.boxplot(
                rows.loc[
                    (rows["metric"] == measure) & (rows["method"] == method), "value"
                ].to_numpy(),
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
