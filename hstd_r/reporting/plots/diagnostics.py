"""How well a model fits some rows: residuals, and calibration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.postfit.bands import band_count
from hstd_r.reporting.plots import canvas
from hstd_r.reporting.plots.canvas import literal, plain_logarithms
from hstd_r.reporting.rows import ShownRows
from hstd_r.reporting.text import shortened, shortened_apart

_EXTREMES = 25


def plot_residuals(rows: ShownRows, residuals: Floats, output: int, ax: Axes) -> Axes:
    """Draw one output's residuals against its fitted values, with their means in bands."""
    model = rows.model
    family = rows.model.family
    fitted = rows.observed_and_expected[1][:, output]
    drawn = _with_extremes(rows, residuals)
    canvas.prepared(ax).axhline(0, color=canvas.MUTED, linewidth=0.6)
    canvas.dots(ax, fitted[drawn], residuals[drawn], canvas.COLOURS[0], len(drawn))
    if family.least_squares:
        groups = rows.grouped(fitted, band_count(len(rows.weights), 2))
        means = (groups.observed - groups.expected)[:, output]
        ax.plot(groups.position, means, color=canvas.COLOURS[1], marker="o", markersize=3)
    elif 0 < 30 * fitted.min() < fitted.max():
        ax.set_xscale("log")
        plain_logarithms(ax.xaxis)
    name = model.response if family.outputs is None else str(family.outputs[output])
    label = shortened(family.axis_label(name), 42)
    ax.set_xlabel(label, **literal(label))
    ax.set_ylabel(_residual_label(rows))
    return ax


def plot_quantiles(rows: ShownRows, residuals: Floats, ax: Axes) -> Axes:
    """Draw the residuals against normal quantiles, with the line through their quartiles."""
    drawn = _with_extremes(rows, residuals)
    quartiles = np.array([0.25, 0.75])
    normal = special.ndtri((residuals.argsort().argsort()[drawn] + 0.5) / len(residuals))
    canvas.dots(canvas.prepared(ax), normal, residuals[drawn], canvas.COLOURS[0], 1)
    first, third = zip(special.ndtri(quartiles), np.quantile(residuals, quartiles), strict=True)
    ax.axline(first, third, color=canvas.MUTED, linewidth=0.8)
    ax.set(xlabel="Normal quantile", ylabel=_residual_label(rows))
    return ax


def plot_calibration(rows: ShownRows, ax: Axes) -> Axes:
    """Draw the observed against the expected mean, in bands of the prediction."""
    family = rows.model.family
    keys = []
    ends = []
    canvas.prepared(ax)
    for output, colour in enumerate(canvas.colours(family.width)):
        # A survival model expects more of a row that lived long, so its rows go by their risk.
        groups = rows.grouped(family.mean(rows.etas)[:, output], band_count(len(rows.weights), 2))
        expected, observed = groups.expected[:, output], groups.observed[:, output]
        ax.plot(expected, observed, "o", color=colour, markersize=5)
        lower, upper = groups.interval
        canvas.bars(ax, expected, lower[:, output], upper[:, output], colour)
        keys.append(Line2D([], [], color=colour, marker="o", linestyle=""))
        ends += [*expected, *observed]
    low, high = min(ends), max(ends)
    if 0 < 30 * low < high:
        limits = np.array([low / 1.5, high * 1.5])
        ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
        plain_logarithms(ax.xaxis)
        plain_logarithms(ax.yaxis)
    else:
        span = max(high - low, 0.1 * high) or 1
        limits = np.array([low - 0.08 * span, high + 0.12 * span])
        ax.set(xlim=limits, ylim=limits)
    ax.plot([0, 1], [0, 1], color=canvas.MUTED, linewidth=0.8, transform=ax.transAxes, zorder=1)
    if family.outputs is not None:
        canvas.legend(ax, keys, shortened_apart(family.outputs, 20))
    what = shortened(family.observed_label(rows.model.response), 30)
    ax.set_xlabel(f"Expected {what}", **literal(what))
    ax.set_ylabel(f"Observed {what}", **literal(what))
    return ax


def _with_extremes(rows: ShownRows, residuals: Floats) -> np.ndarray:
    order = residuals.argsort()
    return np.union1d(rows.drawn, np.append(order[:_EXTREMES], order[-_EXTREMES:]))


def _residual_label(rows: ShownRows) -> str:
    if not rows.model.family.least_squares:
        return "Deviance residual"
    return "Weighted residual" if np.ptp(rows.weights) else "Residual"
