"""The fitted effect of one predictor or a pair, in the user's units."""

from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hstd_r.design.frames import Floats
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.plots import canvas
from hstd_r.reporting.plots.fonts import literal
from hstd_r.reporting.plots.response import Sweep, fitted_response, in_model, sweep
from hstd_r.reporting.text import shortened, shortened_apart, wrapped

_MOST_LEVELS = 20
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)))
_MARKERS = "os^D"


def plot_effect(model: FittedModel, name: Any, other: Any, ax: Axes | None) -> Axes:
    """Draw curves along a range, points along levels, or a surface over two ranges."""
    if isinstance(other, Axes):
        raise ValueError("other must be a column of X. Pass the axes by name, as ax=.")
    whole = [sweep(model, name)] if other is None else [sweep(model, name), sweep(model, other)]
    if other is not None and whole[0].name == whole[1].name:
        raise ValueError(f"name and other are both {name!r}. Leave other out to see its square.")
    # A range goes along x, so that the levels become curves.
    whole.sort(key=lambda predictor: predictor.levels is not None)
    by_class = model.family.width > 1
    limits = (_MOST_LEVELS, len(_DASHES) if by_class else len(canvas.COLOURS))
    sweeps = [predictor.at_most(most) for predictor, most in zip(whole, limits, strict=False)]
    response, label = fitted_response(model, sweeps)

    ax = canvas.prepared(ax, (6.4, 4.2))
    if other is None or sweeps[1].levels is not None:
        _curves(ax, model, sweeps, response, label)
    else:
        x, y = (predictor.values[:, 0] for predictor in sweeps)
        if by_class:
            _regions(ax, x, y, response, shortened_apart(model.family.outputs, 20))
        else:
            _surface(ax, x, y, response[:, :, 0], label, not model.family.has_intercept)
        _name_range(ax.yaxis, sweeps[1], 34)
    _name_range(ax.xaxis, sweeps[0], 42)
    canvas.remark(ax, "; ".join(_remarks(model, whole, sweeps)))
    return ax


def _remarks(model: FittedModel, whole: list[Sweep], shown: list[Sweep]) -> list[str]:
    remarks = []
    for full, part in zip(whole, shown, strict=True):
        name = shortened(full.name, 20)
        if not in_model(model, full):
            remarks.append(f"{name} is not in the model")
        elif len(part.values) < len(full.values):
            remarks.append(f"{len(part.values)} of the {len(full.values)} levels of {name}")
    return remarks


def _name_range(axis: Any, predictor: Sweep, cells: int) -> None:
    name = wrapped(predictor.name, cells)
    axis.set_label_text(name, **literal(name))
    if predictor.levels is None:
        # Years should read 2020, not 20 + 2e3.
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))


def _colours(count: int) -> list[Any]:
    if count <= len(canvas.COLOURS):
        return list(canvas.COLOURS[:count])
    return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def _curves(
    ax: Axes, model: FittedModel, sweeps: list[Sweep], response: Floats, label: str
) -> None:
    along = sweeps[0]
    levels = [level for other in sweeps[1:] for level in other.levels or ()]
    classes = shortened_apart(model.family.outputs, 20) if response.shape[-1] > 1 else []
    curves = response.reshape(len(response), -1, response.shape[-1])
    colours = _colours(len(classes or levels) or 1)

    def style(level: int, colour: Any) -> dict[str, Any]:
        # Levels that the model treats alike lie on one curve, and show through each other's gaps.
        form = level % len(_DASHES)
        if along.levels is None:
            return {"color": colour, "linestyle": _DASHES[form], "linewidth": 2}
        return {"color": colour, "linestyle": "", "marker": _MARKERS[form]}

    count = curves[0].size
    dodges = (np.arange(count) - (count - 1) / 2) * min(0.12, 0.7 / count)
    for dodge, (level, output) in zip(dodges, np.ndindex(curves.shape[1:]), strict=True):
        x = along.values[:, 0] if along.levels is None else np.arange(len(curves)) + dodge
        ax.plot(x, curves[:, level, output], **style(level, colours[output if classes else level]))
    if along.levels is not None:
        canvas.name_ticks(ax.xaxis, along.levels)
        ax.set_xlim(-0.5, len(curves) - 0.5)
        ax.margins(y=0.15)

    title = shortened(sweeps[-1].name, 20)
    keys = [style(0 if classes else j, colour) for j, colour in enumerate(colours)]
    if classes:
        keys += [style(level, canvas.MUTED) for level in range(len(levels))]
        levels, title = [f"{title} = {level}" for level in levels], ""
    if classes or levels:
        canvas.legend(ax, [Line2D([], [], **key) for key in keys], classes + levels, title)
    ax.set_ylabel(label, **literal(label))
    ax.grid(axis="y", color=canvas.FAINT, linewidth=0.5, alpha=0.6)
    if not model.family.has_intercept:
        ax.set_yscale("log")
        ax.axhline(1, color=canvas.MUTED, linewidth=0.6, zorder=1)
        canvas.plain_logarithms(ax.yaxis)
    elif model.family.predicts_probabilities:
        ax.set_ylim(-0.02, 1.02)


def _surface(ax: Axes, x: Floats, y: Floats, response: Floats, label: str, ratio: bool) -> None:
    low, high = response.min(), response.max()
    if high - low <= 1e-12 * abs(high):
        ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        flat = f"{label}: {high:.4g} throughout"
        ax.text(0.5, 0.5, flat, ha="center", transform=ax.transAxes, **literal(flat))
        return
    logarithmic = ratio and high / low >= 8
    levels = (
        _ratios(low, high)
        if logarithmic
        else np.array(ticker.MaxNLocator(10).tick_values(low, high))
    )
    colours = colormaps["viridis"](np.linspace(0.05, 0.98, len(levels) - 1))
    bands = ax.contourf(x, y, response.T, levels, colors=colours)
    inner = levels[(levels > low) & (levels < high)]
    ax.contour(x, y, response.T, inner, colors="white", linewidths=0.5, linestyles="-", alpha=0.6)
    bar = canvas.colour_bar(ax, bands, label)
    if logarithmic:
        bar.set_ticks(list(levels), labels=[f"{level:g}" for level in levels])


def _ratios(low: float, high: float) -> Floats:
    """Return about a dozen round numbers, even on a log scale, that enclose a range."""
    first, last = np.floor(np.log10(low)), np.ceil(np.log10(high))
    steps = (1, 2, 5) if high / low < 1e3 else (1, 3) if high / low < 1e6 else (1,)
    stride = np.ceil((last - first) / 12)
    levels = np.outer(10 ** np.arange(first, last + stride, stride), steps).ravel()
    return levels[max(np.searchsorted(levels, low) - 1, 0) : np.searchsorted(levels, high) + 1]


def _regions(ax: Axes, x: Floats, y: Floats, response: Floats, classes: list[str]) -> None:
    """Shade each class where it is the likeliest."""
    tints = 0.35 + 0.65 * to_rgba_array(_colours(len(classes)))[:, :3]
    best = np.full(response.shape[:2], response.min() - 1)
    # Each class is painted over the earlier ones that it beats, which leaves no seams.
    for output, tint in enumerate(tints):
        lead = response[:, :, output] - best
        if lead.max() > 0:
            ax.contourf(x, y, lead.T, [0, lead.max() + 1], colors=[tuple(tint)])
        best = np.maximum(best, response[:, :, output])
    keys = [Patch(facecolor=tuple(tint)) for tint in tints]
    canvas.legend(ax, keys, classes, "Likeliest class")
