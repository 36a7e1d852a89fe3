"""The fitted effect of one predictor or a pair, in the user's units, as curves or a surface."""

from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hstd_r.design.frames import Floats
from hstd_r.messages import counted
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.domains import Domain
from hstd_r.reporting.plots import canvas, marks
from hstd_r.reporting.plots.canvas import literal, plain_logarithms, whole_numbers
from hstd_r.reporting.plots.response import Response, outputs_for
from hstd_r.reporting.rows import ShownRows
from hstd_r.reporting.text import shortened, shortened_apart, wrapped

_MAX_LEVELS = 20

DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)))
_MARKERS = "os^D"


def plot_effect(
    model: FittedModel,
    name: Any,
    other: Any,
    ax: Axes | None,
    rows: ShownRows | None = None,
    output: Any = None,
) -> Axes:
    """Draw curves along a range, points along levels, or a surface over two ranges."""
    if isinstance(other, Axes):
        raise ValueError("other must be a column of X. Pass the axes by name, as ax=.")
    domains = [Domain.named(model, one) for one in ([name] if other is None else [name, other])]
    if other is not None and domains[0].name == domains[1].name:
        raise ValueError(f"name and other are both {name!r}. Leave other out to see its square.")
    # A range goes along x, so that the levels become curves.
    domains.sort(key=lambda predictor: not predictor.is_range)
    outputs = outputs_for(model, output)
    limits = (_MAX_LEVELS, len(DASHES) if len(outputs) > 1 else len(canvas.COLOURS))
    domains = [one.at_most(most) for one, most in zip(domains, limits, strict=False)]
    response = Response(model, domains, outputs)
    grid = response.grid()
    located = marks.Located.of(rows, domains) if rows else None

    ax = canvas.prepared(ax, (6.4, 4.2))
    if is_surface := other is not None and domains[1].is_range:
        draw_surface(ax, response, grid, located)
        _name(ax.yaxis, domains[1], 34)
    else:
        draw_curves(ax, response, grid, located)
    _name(ax.xaxis, domains[0], 42)
    remarks = [remark for one in domains if (remark := _remark(one))]
    if empty := int(np.isnan(grid[..., 0]).sum()):
        remarks.append(f"{counted(empty, 'empty cell')} left out")
    has_dots = located and located.rows.outcome and model.family.least_squares and not is_surface
    if located and has_dots and located.far[located.drawn][:, outputs].any():
        remarks.append("far residuals left out")
    canvas.remark(ax, ("; " if len("".join(remarks)) < 50 else "\n").join(remarks))
    return ax


def _remark(predictor: Domain) -> str:
    name = shortened(predictor.name, 20)
    shown = predictor.positions
    if not predictor.used.size:
        return f"{name} is not in the model"
    if len(shown) < len(predictor.levels):
        return f"{len(shown)} of the {len(predictor.levels)} levels of {name}"
    is_cut = predictor.is_range and (shown[0] > predictor.ends[0] or shown[-1] < predictor.ends[1])
    return f"outliers of {name} left out" if is_cut else ""


def _level_names(predictor: Domain) -> list[str]:
    return shortened_apart(map(predictor.written, predictor.positions), 20)


def _name(axis: Any, predictor: Domain, cells: int) -> None:
    name = wrapped(predictor.name, cells)
    axis.set_label_text(name, **literal(name))


def draw_curves(ax: Axes, response: Response, grid: Floats, located: marks.Located | None) -> None:
    """Draw a curve for each output and each level of the second predictor."""
    along = response.domains[0]
    outputs = response.output_names
    levels = [level for other in response.domains[1:] for level in _level_names(other)]
    curves = grid.reshape(len(grid), -1, grid.shape[-1])
    colours = canvas.colours(len(outputs or levels) or 1)
    is_range = along.is_range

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
        colour = colours[output if outputs else level]
        dodge = (j - (count - 1) / 2) * gap
        x = along.positions if is_range else np.arange(len(curves)) + dodge
        [line] = ax.plot(x, curves[:, level, output], **style(level, colour))
        if located and levels and is_range:
            _fade_beyond(ax, line, located.along(level))
        if located and located.rows.outcome:
            marks.partial_residuals(ax, response, located, (level, output), colour, x, gap)
    if not is_range:
        canvas.name_ticks(ax.xaxis, _level_names(along))
        ax.set_xlim(-0.5, len(curves) - 0.5)
    elif located:
        marks.rug(ax, located, colours if levels and not outputs else None)
    else:
        marks.quantile_strip(ax, along, "x")
    if along.looks_whole:
        whole_numbers(ax.xaxis)

    title = shortened(response.domains[-1].name, 20)
    keys = [style(0 if outputs else j, colour) for j, colour in enumerate(colours)]
    if outputs:
        keys += [style(level, canvas.MUTED) for level in range(len(levels))]
        levels = [f"{title} = {level}" for level in levels]
        title = ""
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


def draw_surface(ax: Axes, response: Response, grid: Floats, located: marks.Located | None) -> None:
    """Draw filled contours; for several outputs, the likeliest class or the lines of each."""
    x, y = (domain.positions for domain in response.domains)
    if not response.output_names:
        _bands(ax, x, y, grid[:, :, 0], response)
    elif response.model.family.has_classes:
        _regions(ax, x, y, grid, response.output_names)
    else:
        _lines(ax, x, y, grid, response.output_names)
    if located:
        across, up = located.positions[:, located.drawn]
        size = float(np.clip(150 / np.sqrt(len(up) + 1), 5, 30))
        ax.scatter(
            across,
            up,
            size,
            "white",
            edgecolors="black",
            linewidths=0.3,
            alpha=0.6,
            label="_rug",
            clip_on=False,
            rasterized=len(up) > canvas.MAX_VECTORS,
        )
    else:
        for one, axis in zip(response.domains, "xy", strict=True):
            marks.quantile_strip(ax, one, axis, "#b4bac2")
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def _lines(ax: Axes, x: Floats, y: Floats, grid: Floats, names: list[str]) -> None:
    colours = canvas.colours(len(names))
    for heights, colour in zip(grid.T, colours, strict=True):
        if np.ptp(heights) > 1e-12 * np.abs(heights).max():
            lines = ax.contour(x, y, heights, 5, colors=[colour], linestyles="-", linewidths=1.2)
            ax.clabel(lines, fontsize="x-small")
    canvas.legend(ax, [Line2D([], [], color=colour) for colour in colours], names)


def _bands(ax: Axes, x: Floats, y: Floats, heights: Floats, response: Response) -> None:
    low = heights.min()
    high = heights.max()
    label = response.label
    family = response.model.family
    if high - low <= 1e-12 * abs(high):
        flat = f"{label}: {high:.4g} throughout"
        ax.text(0.5, 0.5, flat, ha="center", transform=ax.transAxes, **literal(flat))
        return
    # Where effects multiply, one corner would take all the colours of an even scale.
    multiplies = (
        family.ratio and family.has_mean and not (family.predicts_probabilities and high > 0.5)
    )
    logarithmic = multiplies and 0 < 8 * low <= high
    choose = round_ratios if logarithmic else ticker.MaxNLocator(10).tick_values
    levels = np.array(choose(low, high))
    colours = colormaps["viridis"](np.linspace(0.05, 0.98, len(levels) - 1))
    bands = ax.contourf(x, y, heights.T, levels, colors=colours)
    inner = levels[(levels > low) & (levels < high)]
    ax.contour(x, y, heights.T, inner, colors="white", linewidths=0.5, linestyles="-", alpha=0.6)
    bar = canvas.colour_bar(ax, bands, label)
    if logarithmic:
        bar.set_ticks(list(levels), labels=[f"{level:g}" for level in levels])


def round_ratios(low: float, high: float) -> Floats:
    """Return about a dozen round numbers, even on a log scale, that enclose a range."""
    first, last = np.floor(np.log10(low)), np.ceil(np.log10(high))
    by_span = {60: (1, 1.5, 2, 3, 5, 7), 1e3: (1, 2, 5), 1e6: (1, 3), np.inf: (1,)}
    steps = next(steps for span, steps in by_span.items() if high / low <= span)
    stride = np.ceil((last - first) / 12)
    levels = np.outer(10 ** np.arange(first, last + stride, stride), steps).ravel()
    return levels[max(np.searchsorted(levels, low) - 1, 0) : np.searchsorted(levels, high) + 1]


def _regions(ax: Axes, x: Floats, y: Floats, response: Floats, classes: list[str]) -> None:
    """Shade each class where it is the likeliest."""
    tints = 0.35 + 0.65 * to_rgba_array(canvas.colours(len(classes)))[:, :3]
    best = np.full(response.shape[:2], response.min() - 1)
    # Each class is painted over the earlier ones that it beats, which leaves no seams.
    for output, tint in enumerate(tints):
        lead = response[:, :, output] - best
        if lead.max() > 0:
            ax.contourf(x, y, lead.T, [0, lead.max() + 1], colors=[tuple(tint)])
        best = np.maximum(best, response[:, :, output])
    keys = [Patch(facecolor=tuple(tint)) for tint in tints]
    canvas.legend(ax, keys, classes, "Likeliest class")
