"""How well a model fits some rows: residuals, and calibration."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.bands import band_count
from hstd_r.reporting.plots import canvas
from hstd_r.reporting.plots.canvas import literal, plain_logarithms
from hstd_r.reporting.rows import ShownRows
from hstd_r.reporting.text import shortened, shortened_apart

_EXTREMES = 25
_MAX_LEVELS = 30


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


def plot_calibration(model: FittedModel, table: pd.DataFrame, times: Any, ax: Axes | None) -> Axes:
    """Draw a table of ``evaluate``: against the diagonal if by prediction, else level by level."""
    family = model.family
    ax = canvas.prepared(ax)
    by = str(table.index.name)
    is_diagonal = by == "prediction"
    tables, cut = [table], ""
    if family.outputs is not None:
        tables = [part for _, part in table.groupby(family.output, sort=False)]
    if (count := len(tables[0])) > _MAX_LEVELS:
        cut = f" The {_MAX_LEVELS} largest of {count:,} levels."
        kept = np.sort(np.argsort(-tables[0]["weight"].to_numpy(), kind="stable")[:_MAX_LEVELS])
        tables = [part.iloc[kept] for part in tables]
    # The bars stand in a strip at the foot, behind the rest.
    strip = ax.inset_axes((0, 0, 1, 0.15), sharex=ax, zorder=0, frame_on=False)
    strip.tick_params(which="both", bottom=False, labelbottom=False, left=False, labelleft=False)
    strip.tick_params("y", right=True, labelright=True, labelsize="x-small", colors=canvas.MUTED)
    per_exposure = model.has_offset and family.takes_exposure
    weight = "Exposure" if per_exposure else "Weight" if model.has_weights else "Rows"
    strip.set_ylabel(weight, size="x-small", color=canvas.MUTED)
    strip.yaxis.set_label_position("right")
    keys = []
    for k, (part, colour) in enumerate(zip(tables, canvas.colours(len(tables)), strict=True)):
        at: Any = np.arange(len(part))
        x = (
            part["expected"].to_numpy()
            if is_diagonal
            else at + 0.5 * ((k + 0.5) / len(tables) - 0.5)
        )
        keys += ax.plot(x, part["actual"].to_numpy(), "o", color=colour, markersize=5)
        canvas.bars(ax, x, part["lower"].to_numpy(), part["upper"].to_numpy(), colour)
        if is_diagonal:
            strip.vlines(x, 0, part["weight"], color=canvas.FAINT, linewidth=3)
        else:
            ax.plot(x, part["expected"].to_numpy(), "_-", color=colour, linewidth=0.8, markersize=9)
    names = [] if family.outputs is None else shortened_apart(family.outputs, 20)
    what = shortened(family.observed_label(None if names else model.response), 30)
    what = what if times is None else f"risk by {np.ravel(times)[0]:g}"
    what = f"{what.removeprefix('mean ')} per exposure" if per_exposure else what
    shown = pd.concat(tables)
    values = shown[["actual", "expected"]].to_numpy()
    low, high = np.nanmin(values), np.nanmax(values)
    if 0 < 30 * low < high:
        ax.set(yscale="log", ylim=(low / 1.5 * (low / high) ** 0.22, high * 1.5))
        plain_logarithms(ax.yaxis)
    else:
        # Room for the intervals, unless a few rows make one very wide.
        span = max(high - low, 0.1 * abs(high)) or 1
        bottom = max(np.fmin(shown["lower"].min(), low), low - span / 2)
        top = min(np.fmax(shown["upper"].max(), high), high + span / 2)
        ax.set_ylim(bottom - 0.25 * (top - bottom), top + 0.05 * (top - bottom))
        if not family.least_squares:
            ax.set_yticks(
                [tick for tick in ax.get_yticks()[:-1] if tick >= max(ax.get_ylim()[0], 0)]
            )
    if is_diagonal:
        if ax.get_yscale() == "log":
            ax.set(xscale="log", xlim=(low / 1.5, high * 1.5))
            plain_logarithms(ax.xaxis)
        ax.plot([low, high], [low, high], color=canvas.MUTED, linewidth=0.8, zorder=1)
    else:
        strip.bar(at, tables[0]["weight"], 0.7, color=canvas.FAINT)
        canvas.name_ticks(ax.xaxis, shortened_apart(tables[0].index, 20))
        canvas.remark(ax, f"Dots: actual. Line: expected.{cut}")
    strip.set_ylim(0)
    if names:
        canvas.legend(ax, keys, names)
    across = f"Expected {what}" if is_diagonal else shortened(by, 42)
    ax.set_xlabel(across, **literal(across))
    ax.set_ylabel(f"Actual {what}" if is_diagonal else what[0].upper() + what[1:], **literal(what))
    return ax


def _with_extremes(rows: ShownRows, residuals: Floats) -> np.ndarray:
    order = residuals.argsort()
    return np.union1d(rows.drawn, np.append(order[:_EXTREMES], order[-_EXTREMES:]))


def _residual_label(rows: ShownRows) -> str:
    if not rows.model.family.least_squares:
        return "Deviance residual"
    return "Weighted residual" if np.ptp(rows.weights) else "Residual"
