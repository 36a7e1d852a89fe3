"""The fitted effect of one predictor or a pair, in the user's units."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.plots import canvas, marks
from hstd_r.reporting.plots.curves import DASHES, draw_curves
from hstd_r.reporting.plots.fonts import literal
from hstd_r.reporting.plots.response import Response, outputs_for
from hstd_r.reporting.plots.surfaces import draw_surface
from hstd_r.reporting.plots.sweeps import Sweep, importance, sweep
from hstd_r.reporting.rows import Rows
from hstd_r.reporting.text import counted, shortened, wrapped

_MOST_LEVELS = 20


def plot_effect(
    model: FittedModel,
    name: Any,
    other: Any,
    ax: Axes | None,
    rows: Rows | None = None,
    output: Any = None,
) -> Axes:
    """Draw curves along a range, points along levels, or a surface over two ranges."""
    if isinstance(other, Axes):
        raise ValueError("other must be a column of X. Pass the axes by name, as ax=.")
    sweeps = [sweep(model, name)] if other is None else [sweep(model, name), sweep(model, other)]
    if other is not None and sweeps[0].name == sweeps[1].name:
        raise ValueError(f"name and other are both {name!r}. Leave other out to see its square.")
    # A range goes along x, so that the levels become curves.
    sweeps.sort(key=lambda predictor: predictor.levels is not None)
    outputs = outputs_for(model, output)
    limits = (_MOST_LEVELS, len(DASHES) if len(outputs) > 1 else len(canvas.COLOURS))
    sweeps = [one.at_most(most, model) for one, most in zip(sweeps, limits, strict=False)]
    response = Response(model, sweeps, outputs)
    grid, located = response.grid(), marks.Located.of(rows, sweeps) if rows else None

    ax = canvas.prepared(ax, (6.4, 4.2))
    if is_surface := other is not None and sweeps[1].levels is None:
        draw_surface(ax, response, grid, located)
        _name(ax.yaxis, sweeps[1], 34)
    else:
        draw_curves(ax, response, grid, located)
    _name(ax.xaxis, sweeps[0], 42)
    remarks = [remark for one in sweeps if (remark := _remark(model, one))]
    if empty := int(np.isnan(grid[..., 0]).sum()):
        remarks.append(f"{counted(empty, 'empty cell')} left out")
    has_dots = located and located.rows.outcome and model.family.least_squares and not is_surface
    if located and has_dots and located.far[located.drawn][:, outputs].any():
        remarks.append("far residuals left out")
    canvas.remark(ax, ("; " if len("".join(remarks)) < 50 else "\n").join(remarks))
    return ax


def _remark(model: FittedModel, predictor: Sweep) -> str:
    name, levels = shortened(predictor.name, 20), predictor.raw_levels
    if not importance(model)[predictor.columns].any():
        return f"{name} is not in the model"
    if levels is not None and len(predictor.positions) < len(levels):
        return f"{len(predictor.positions)} of the {len(levels)} levels of {name}"
    return f"outliers of {name} left out" * predictor.is_cut


def _name(axis: Any, predictor: Sweep, cells: int) -> None:
    name = wrapped(predictor.name, cells)
    axis.set_label_text(name, **literal(name))
