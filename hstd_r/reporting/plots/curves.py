"""An effect as curves along a range, or as points along levels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hstd_r.design.frames import Floats
from hstd_r.reporting.plots import canvas, marks
from hstd_r.reporting.plots.fonts import literal
from hstd_r.reporting.plots.response import Response
from hstd_r.reporting.plots.ticks import plain_logarithms, whole_numbers
from hstd_r.reporting.text import shortened

DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)))
_MARKERS = "os^D"


def draw_curves(ax: Axes, response: Response, grid: Floats, located: marks.Located | None) -> None:
    """Draw a curve for each output and each level of the second predictor."""
    along, outputs = response.sweeps[0], response.output_names
    levels = [level for other in response.sweeps[1:] for level in other.levels or ()]
    curves = grid.reshape(len(grid), -1, grid.shape[-1])
    colours, is_range = canvas.colours(len(outputs or levels) or 1), along.raw_levels is None

    def style(level: int, colour: Any) -> dict[str, Any]:
        # Levels that the model treats alike lie on one curve, and show through each other's gaps.
        form = level % len(DASHES)
        if is_range:
            return {"color": colour, "linestyle": DASHES[form], "linewidth": 2}
        point = {"marker": _MARKERS[form], "markersize": 7.5, "markeredgecolor": "white"}
        return {"color": colour, "linestyle": "", "zorder": 3, **point}

    if response.is_ratio:
        ax.set_yscale("log")
    count = curves[0].size
    gap = 0.0 if is_range else min(0.25 if located else 0.12, 0.7 / count)
    for j, (level, output) in enumerate(np.ndindex(curves.shape[1:])):
        colour, dodge = colours[output if outputs else level], (j - (count - 1) / 2) * gap
        x = along.positions if is_range else np.arange(len(curves)) + dodge
        [line] = ax.plot(x, curves[:, level, output], **style(level, colour))
        if located and levels and is_range:
            _fade_beyond(ax, line, located.along(level))
        if located and located.rows.outcome:
            marks.partial_residuals(ax, response, located, (level, output), colour, x, gap)
    if along.levels is not None:
        canvas.name_ticks(ax.xaxis, along.levels)
        ax.set_xlim(-0.5, len(curves) - 0.5)
    elif located:
        marks.rug(ax, located, colours if levels and not outputs else None)
    else:
        marks.quantile_strip(ax, along, "x")
    if along.quantiles is not None and is_range and not (along.quantiles % 1).any():
        whole_numbers(ax.xaxis)

    title = shortened(response.sweeps[-1].name, 20)
    keys = [style(0 if outputs else j, colour) for j, colour in enumerate(colours)]
    if outputs:
        keys += [style(level, canvas.MUTED) for level in range(len(levels))]
        levels, title = [f"{title} = {level}" for level in levels], ""
    if outputs or levels:
        canvas.legend(ax, [Line2D([], [], **key) for key in keys], outputs + levels, title)
    _response_axis(ax, response)


def _fade_beyond(ax: Axes, line: Line2D, rows: Floats) -> None:
    """Show a level's curve in full only over the range of its rows."""
    if np.isfinite(rows).any():
        x, y = np.array(line.get_data())
        inner = np.clip(x, np.nanmin(rows), np.nanmax(rows))
        [strong] = ax.plot(inner, np.interp(inner, x, y))
        strong.update_from(line)
    line.set_alpha(0.25)


def _response_axis(ax: Axes, response: Response) -> None:
    ax.set_ylabel(response.label, **literal(response.label))
    ax.grid(axis="y", color=canvas.FAINT, linewidth=0.5, alpha=0.6)
    ax.margins(y=0.1)
    if response.is_ratio:
        ax.axhline(1, color=canvas.MUTED, linewidth=0.6, zorder=1)
        plain_logarithms(ax.yaxis)
    elif response.model.family.predicts_probabilities:
        # A rare event is seen against 0, and a nearly certain one against 1.
        low, high = ax.dataLim.intervaly
        ends = np.array([0 if low < 0.5 else 1 - 1.1 * (1 - low), 1 if high > 0.5 else 1.1 * high])
        ax.set_ylim(*ends + np.array([-0.06, 0.02]) * (np.ptp(ends) or 1))
