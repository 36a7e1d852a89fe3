"""The largest parts of a model, a panel each, on one scale."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hstd_r.design.forms import Form, Missing
from hstd_r.design.frames import Floats
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.domains import Domain, empty_cells
from hstd_r.reporting.facts import percent
from hstd_r.reporting.plots import canvas, marks
from hstd_r.reporting.plots.canvas import literal
from hstd_r.reporting.plots.effect import DASHES, round_ratios
from hstd_r.reporting.plots.response import outputs_for
from hstd_r.reporting.rows import ShownRows
from hstd_r.reporting.shapes import knots, usual_positions, with_missing
from hstd_r.reporting.shares import Shares
from hstd_r.reporting.text import shortened, shortened_apart

_COLUMNS = 3
_MAX_PANELS = 9
_MAX_OUTPUTS = 6
_MAX_LEVELS = 12
_MAX_CURVES = 4
_PANEL = (3.5, 2.8)


def plot_shapes(
    model: FittedModel,
    rows: ShownRows | None = None,
    output: Any = None,
    new_figure: Callable[..., Figure] | None = None,
) -> Figure:
    """Draw one output's largest parts, or a row of them for each output; by default with pyplot."""
    shares = Shares.of(model)
    family = model.family
    outputs = outputs_for(model, output)
    ranked = {k: parts for k in outputs[:_MAX_OUTPUTS] if (parts := _largest(shares, k))}
    grid = [(k, parts[:_COLUMNS]) for k, parts in ranked.items()]
    if len(ranked) == 1:
        [(k, parts)] = ranked.items()
        grid = [(k, parts[start : start + _COLUMNS]) for start in range(0, len(parts), _COLUMNS)]
    if new_figure is None:
        from matplotlib import pyplot

        new_figure = pyplot.figure
    columns = max((len(parts) for _, parts in grid), default=1)
    size = (_PANEL[0] * columns + 0.4, _PANEL[1] * max(len(grid), 1))
    figure = new_figure(figsize=size, layout="constrained")
    if not grid:
        canvas.say(figure.add_subplot(), "No term was selected.")
        return figure
    # Responses differ in their units.
    common: Any = "all" if len(ranked) == 1 or family.has_classes else "row"
    panels = figure.subplots(len(grid), columns, sharey=common, squeeze=False)
    drawn: dict[int, list[tuple[Axes, Domain]]] = {}
    for axes, (k, parts) in zip(panels, grid, strict=True):
        for ax, part in zip(axes, parts, strict=False):
            along = _draw(canvas.prepared(ax), shares, part, k, rows)
            drawn.setdefault(k if common == "row" else 0, []).append((ax, along))
        for ax in axes[len(parts) :]:
            ax.remove()
        label = _response(model, k)
        axes[0].set_ylabel(label, **literal(label))
    for alike in drawn.values():
        marks.share_scale(alike)
    for axes, (_, parts) in zip(panels, grid if family.ratio else (), strict=False):
        _ratio_axis(axes[len(parts) - 1], str(family.ratio))
    notes = ["The shares are approximate"] if shares.footing else []
    if len(outputs) > _MAX_OUTPUTS:
        notes.append(f"The first {_MAX_OUTPUTS} of {len(outputs)} outputs; output= draws any one")
    if notes:
        figure.suptitle(". ".join(notes), fontsize="small", color=canvas.MUTED)
    return figure


def _ratio_axis(ax: Axes, name: str) -> None:
    """Mark round ratios on the right of a scale of logarithms."""
    low, high = np.exp(np.clip(ax.get_ylim(), -300, 300))
    even = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values
    ratios = np.array(round_ratios(low, high) if high > 3 * low else even(low, high))
    ratios = ratios[(low <= ratios) & (ratios <= high)]
    right = ax.secondary_yaxis("right", ylabel=name.capitalize())
    right.set_ticks(np.log(ratios), [f"{ratio:g}" for ratio in ratios], fontsize="small")


def _largest(shares: Shares, output: int) -> list[int]:
    not_flat = [part for part in shares.ranked(output) if shares.active_terms(part, output).size]
    return not_flat[:_MAX_PANELS]


def _response(model: FittedModel, output: int) -> str:
    family = model.family
    if family.outputs is None:
        return f"Change in {shortened(family.scale or model.response or 'the prediction', 22)}"
    name = shortened(family.outputs[output], 22)
    return f"Change in the log-odds\nof {name}" if family.has_classes else f"Change in {name}"


def _draw(ax: Axes, shares: Shares, part: int, output: int, rows: ShownRows | None) -> Domain:
    domains = shares.domains(part)
    forms = [shares.forms(part, output, domain) for domain in domains]
    # A range goes along x, or else the factor with more levels; the other variable gives curves.
    room = [len(d.positions) * (f != {Missing()}) for d, f in zip(domains, forms, strict=True)]
    side = int(np.argmax(room))
    along = domains[side]
    points = [_positions(along, forms[side])]
    if shares.is_pair[part]:
        others = usual_positions(shares, part, output, domains[1 - side])
        others = others if len(others) > 1 else domains[1 - side].positions[[0, -1]]
        points.insert(1 - side, others)
    heights = shares.values(part, output, *points) - shares.mean(part, output)
    if shares.is_pair[part]:
        heights[empty_cells(domains, points)] = np.nan
    curves = (heights.T if side else heights).reshape(len(points[side]), -1)
    drawn = _furthest(curves.T, _MAX_CURVES)
    name = shortened(along.name, 24)
    if along.is_range:
        handles = _curves(ax, along, points[side], curves[:, drawn], rows)
    else:
        handles = _levels(ax, along, points[side], curves[:, drawn])
        name += f" ({_MAX_LEVELS} of {len(curves):,} levels)" if len(curves) > _MAX_LEVELS else ""
    if shares.is_pair[part]:
        other = domains[1 - side]
        names = [other.written(at) for at in points[1 - side][drawn]]
        canvas.legend(ax, handles, shortened_apart(names, 15), shortened(other.name, 18), True)
    ax.axhline(0, color=canvas.FAINT, linewidth=0.8, zorder=1)
    ax.margins(y=0.1)
    ax.set_xlabel(name, fontsize="small", **literal(name))
    ax.tick_params(labelsize="small")
    title = f"{shortened(shares.names[part], 30)}  {percent(shares.shares[part, output])}"
    ax.set_title(title, loc="left", fontsize="medium", **literal(title))
    return along


def _positions(domain: Domain, forms: set[Form]) -> np.ndarray:
    """Return the levels, or a range with its corners and then NaN if missing has a term."""
    positions = domain.positions
    if domain.is_range:
        corners = np.clip(knots(forms), positions[0], positions[-1])
        positions = np.union1d(positions, corners)
    return with_missing(positions, forms)


def _furthest(rows: Floats, count: int) -> np.ndarray:
    """Choose the rows that lie furthest from 0, in their order."""
    return np.sort(np.argsort(-np.nan_to_num(np.abs(rows)).max(axis=1), kind="stable")[:count])


def _curves(
    ax: Axes, along: Domain, x: Floats, curves: Floats, rows: ShownRows | None
) -> list[Any]:
    low, high = along.positions[[0, -1]]
    beyond = high + 0.1 * (high - low)
    handles = []
    for curve, colour, dashes in zip(curves.T, canvas.COLOURS, DASHES, strict=False):
        handles += ax.plot(x, curve, color=colour, linestyle=dashes, linewidth=2)
        if np.isnan(x[-1]):
            ax.plot(beyond, curve[-1], "o", color=colour, markerfacecolor="white")
    if np.isnan(x[-1]):
        style: dict[str, Any] = {"fontsize": "x-small", "color": canvas.MUTED, "ha": "center"}
        ax.text(beyond, 0.04, "missing", rotation=90, transform=ax.get_xaxis_transform(), **style)
    if rows:
        marks.rug(ax, marks.Located.of(rows, [along]), None)
    else:
        marks.quantile_strip(ax, along, "x")
    # A timestamp's ticks are long.
    ax.locator_params(axis="x", nbins=2 if abs(low) > 1000 * (high - low) else 5)
    if along.looks_whole:
        canvas.whole_numbers(ax.xaxis)
    return handles


def _levels(ax: Axes, along: Domain, levels: np.ndarray, curves: Floats) -> list[Any]:
    shown = _furthest(curves, _MAX_LEVELS)
    if len(curves) > _MAX_LEVELS:
        shown = shown[np.argsort(np.nan_to_num(curves[shown, -1]), kind="stable")]
    count = curves.shape[1]
    handles = []
    for j, (curve, colour) in enumerate(zip(curves[shown].T, canvas.COLOURS, strict=False)):
        x = np.arange(len(shown)) + 0.15 * (j - (count - 1) / 2)
        ax.vlines(x, 0, np.nan_to_num(curve), color=colour, linewidth=1, alpha=0.5)
        handles += ax.plot(x, curve, "os^D"[j], color=colour)
    names = shortened_apart([along.written(position) for position in levels[shown]], 18)
    canvas.name_ticks(ax.xaxis, names)
    ax.set_xlim(-0.6, len(shown) - 0.4)
    return handles
