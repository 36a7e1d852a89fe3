"""The effect of two numbers, over the plane."""

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hstd_r.design.frames import Floats
from hstd_r.reporting.plots import canvas, marks
from hstd_r.reporting.plots.fonts import literal
from hstd_r.reporting.plots.response import Response


def draw_surface(ax: Axes, response: Response, grid: Floats, located: marks.Located | None) -> None:
    """Draw filled contours; for several outputs, the likeliest class or the lines of each."""
    x, y = (sweep.positions for sweep in response.sweeps)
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
            rasterized=len(up) > canvas.MOST_VECTORS,
        )
    else:
        for sweep, axis in zip(response.sweeps, "xy", strict=True):
            marks.quantile_strip(ax, sweep, axis, "#b4bac2")
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def _lines(ax: Axes, x: Floats, y: Floats, grid: Floats, names: list[str]) -> None:
    colours = canvas.colours(len(names))
    for heights, colour in zip(grid.T, colours, strict=True):
        if np.ptp(heights) > 1e-12 * np.abs(heights).max():
            lines = ax.contour(x, y, heights, 5, colors=[colour], linestyles="-", linewidths=1.2)
            ax.clabel(lines, fontsize="x-small")
    canvas.legend(ax, [Line2D([], [], color=colour) for colour in colours], names)


def _bands(ax: Axes, x: Floats, y: Floats, heights: Floats, response: Response) -> None:
    low, high, label, family = heights.min(), heights.max(), response.label, response.model.family
    if high - low <= 1e-12 * abs(high):
        flat = f"{label}: {high:.4g} throughout"
        ax.text(0.5, 0.5, flat, ha="center", transform=ax.transAxes, **literal(flat))
        return
    # Where effects multiply, one corner would take all the colours of an even scale.
    multiplies = (
        family.ratio and family.has_mean and not (family.predicts_probabilities and high > 0.5)
    )
    logarithmic = multiplies and 0 < 8 * low <= high
    levels = (
        _ratios(low, high)
        if logarithmic
        else np.array(ticker.MaxNLocator(10).tick_values(low, high))
    )
    colours = colormaps["viridis"](np.linspace(0.05, 0.98, len(levels) - 1))
    bands = ax.contourf(x, y, heights.T, levels, colors=colours)
    inner = levels[(levels > low) & (levels < high)]
    ax.contour(x, y, heights.T, inner, colors="white", linewidths=0.5, linestyles="-", alpha=0.6)
    bar = canvas.colour_bar(ax, bands, label)
    if logarithmic:
        bar.set_ticks(list(levels), labels=[f"{level:g}" for level in levels])


def _ratios(low: float, high: float) -> Floats:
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
