"""How a model was chosen: the coefficient path, the loss along it, or the criterion by move."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.terms import term_labels
from hstd_r.messages import counted
from hstd_r.model.fitted import FittedModel, Reduction
from hstd_r.model.lasso_path import LassoPath
from hstd_r.model.searches import Moves, Penalised, ShimGrid
from hstd_r.reporting.plots import canvas
from hstd_r.reporting.plots.canvas import literal, plain_logarithms
from hstd_r.reporting.text import shortened_apart

# Past this, the unnamed lines go into a vector file as one picture.
_MAX_VECTOR_LINES = 150
_MAX_BARS = 20
_LABEL_GAP = 0.062

_MAX_NAMED_MOVES = 25
_BAND = "#d9eaf3"


def plot_path(model: FittedModel, search: LassoPath, ax: Axes | None) -> Axes:
    """Draw every term that ever enters, and name the largest of the chosen model."""
    ax = canvas.prepared(ax)
    lambdas = search.path["lambda"].to_numpy()
    coef = search.path_fits["coef"]
    rows, outputs = np.nonzero(coef.any(axis=1))
    if not rows.size:
        return canvas.say(ax, "No term enters the model at any λ.")
    lines = coef[rows, :, outputs]
    if len(lambdas) == 1:
        names = _names(model, search.other_terms[rows], outputs)
        return _bars(ax, names, lines[:, 0], search.lambda_)
    at_choice = np.abs(lines[:, np.argmin(np.abs(lambdas - search.lambda_))])
    size = at_choice if at_choice.any() else np.abs(lines[:, -1])
    named = np.argsort(-size, kind="stable")[: min(len(canvas.COLOURS), np.count_nonzero(size))]

    ax.axhline(0, color=canvas.MUTED, linewidth=0.6, zorder=1.5)
    _draw_unnamed(ax, lambdas, np.delete(lines, named, axis=0))
    marker = "o" if len(lambdas) <= 10 else ""
    names = _names(model, search.other_terms[rows[named]], outputs[named])
    for line, name, colour in zip(lines[named], names, canvas.COLOURS, strict=False):
        ax.plot(lambdas, line, color=colour, linewidth=1.8, marker=marker, markersize=4, label=name)
    canvas.penalty_axis(ax, lambdas, search.lambda_)
    ax.set_ylabel("Standardized coefficient")
    _name_ends(ax, lambdas[-1], lines[named, -1], names)
    return ax


def _draw_unnamed(ax: Axes, lambdas: Floats, lines: Floats) -> None:
    points = list(np.stack(np.broadcast_arrays(lambdas, lines), axis=-1))
    drawn = LineCollection(points, color=canvas.FAINT, linewidth=0.7, zorder=1)
    drawn.set_rasterized(len(lines) > _MAX_VECTOR_LINES)
    ax.add_collection(drawn)


def _bars(ax: Axes, names: list[str], coef: Floats, lambda_: float) -> Axes:
    """Show a path of one lambda as its largest coefficients."""
    shown = np.argsort(-np.abs(coef), kind="stable")[:_MAX_BARS]
    ax.barh(np.arange(len(shown)), coef[shown], height=0.65, color=canvas.COLOURS[0])
    canvas.name_ticks(ax.yaxis, [names[k] for k in shown])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(0, color=canvas.MUTED, linewidth=0.6)
    ax.set_xlabel(f"Standardized coefficient at the one λ, {lambda_:.3g}", usetex=False)
    if len(shown) < len(coef):
        canvas.remark(ax, f"The largest {len(shown)} of {len(coef):,}")
    return ax


def _names(model: FittedModel, terms: tm.Terms, outputs: np.ndarray) -> list[str]:
    names = term_labels(terms, shortened_apart(model.encoding.labels, 19))
    if model.family.outputs is None:
        return names
    classes = shortened_apart(model.family.outputs, 12)
    return [f"{name} ({classes[output]})" for name, output in zip(names, outputs, strict=True)]


def _name_ends(ax: Axes, x: float, ends: Floats, names: list[str]) -> None:
    """Write each name beside the end of its line, moved just clear of the others."""
    low, high = ax.get_ylim()
    order = np.argsort(ends)
    steps = _LABEL_GAP * np.arange(len(ends))
    wanted = (ends[order] - low) / (high - low) - steps
    # Pushing up from the bottom and down from the top, averaged, spreads a cluster evenly.
    even = (np.maximum.accumulate(wanted) + np.minimum.accumulate(wanted[::-1])[::-1]) / 2
    heights = np.clip(even, 0.02, 0.98 - steps[-1]) + steps
    for line, height in zip(order, heights, strict=True):
        colour = canvas.COLOURS[line]
        leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.6, "linestyle": ":"}
        ax.annotate(
            names[line],
            (x, ends[line]),
            (1.04, height),
            textcoords="axes fraction",
            va="center",
            fontsize="small",
            color=colour,
            arrowprops=leader | {"relpos": (0, 0.5), "patchA": None},
            annotation_clip=False,
            **literal(names[line]),
        )


def plot_tuning(model: FittedModel, ax: Axes | None) -> Axes:
    """Draw what the selector minimised."""
    ax = canvas.prepared(ax)
    search = model.unreduced.search
    if isinstance(search, Moves):
        return _moves(search, ax)
    if isinstance(search, ShimGrid) and search.has_tuning_curve:
        return _grid(search, ax)
    if isinstance(search, LassoPath) and search.has_tuning_curve:
        return _losses(search, search.further_choices(model.settings), ax)
    return canvas.say(ax, "There was one penalty, so nothing was tuned.")


def plot_sizes(model: FittedModel, ax: Axes | None) -> Axes:
    """Draw what a reduction's size costs."""
    ax = canvas.prepared(ax)
    search = model.search
    assert isinstance(search, Reduction)
    sizes, loss, error = (search.sizes[name] for name in ("n_terms", "loss", "difference_se"))
    ax.fill_between(sizes, loss - error, loss + error, color=_BAND, linewidth=0)
    ax.plot(sizes, loss, ".-", color=canvas.COLOURS[0], label="Reduced, ± 1 SE of the difference")
    full = f"The full model, of {counted(search.full_size, 'term')}"
    ax.axhline(search.full_loss, color="0.3", linestyle="--", linewidth=1, label=full)
    chosen = search.size, np.interp(search.size, sizes, loss)
    own = f"This model, of {counted(search.size, 'term')}"
    ax.plot(*chosen, "o", color=canvas.COLOURS[1], markersize=7, label=own)
    # The first terms can gain far more than all the others, and would flatten the rest.
    low = min((loss - error).min(), search.full_loss)
    reach = max(3 * (chosen[1] - low), 0.5 * abs(low))
    if loss.max() > low + reach > low:
        ax.set_ylim(low - 0.05 * reach, low + reach)
    canvas.whole_numbers(ax.xaxis)
    ax.set_xlabel("Terms")
    ax.set_ylabel(f"{search.measure}\n(held out)")
    ax.legend(frameon=False)
    return ax


def _finite(path: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """Return the lambdas, the losses with gaps where a fit ran away, and their standard errors."""
    lambdas, loss, error = (path[name].to_numpy() for name in ("lambda", "loss", "loss_se"))
    known = np.isfinite(loss)
    return lambdas, np.where(known, loss, np.nan), np.where(np.isfinite(error), error, 0.0)


def _finish(search: Penalised, ax: Axes, path: pd.DataFrame) -> None:
    """Mark the choice on the curve that holds it, with that curve's band, and set the axes."""
    lambdas, loss, error = _finite(path)
    # A lambda that was asked for may lie between the path's, or beyond them.
    order = np.argsort(lambdas)
    chosen = np.clip(search.lambda_, min(lambdas), max(lambdas))
    height = np.interp(chosen, lambdas[order], loss[order])
    ax.plot(chosen, height, "o", color=canvas.COLOURS[1], markersize=7, clip_on=False)
    if len(loss) == 1:
        ax.vlines(lambdas, loss - error, loss + error, color=_BAND, linewidth=14, zorder=0)
    elif error.any():
        ax.fill_between(lambdas, loss - error, loss + error, color=_BAND, linewidth=0, zorder=0)
    band = ", ± 1 SE" if error.any() else ""
    ax.set_ylabel(f"{search.measure}\n({search.tuned_by}{band})")
    canvas.penalty_axis(ax, np.unique(search.path["lambda"]), search.lambda_)

    # An overfitted tail can be thousands of times the least loss, and would flatten the rest.
    lambdas, loss, error = _finite(search.path)
    low, high = np.nanmin(loss - error), np.nanmax(loss + error)
    reach = max(np.nanmax((loss + error)[lambdas >= chosen]) - low, 0.2 * abs(low))
    if high > low + 4 * reach > low:
        high = low + 2.5 * reach
        ax.set_ylim(low - 0.1 * reach, high)
    if 0 < 10 * low < high:
        ax.set_yscale("log")
        ax.set_ylim(low / 1.15, high * 1.15)
        plain_logarithms(ax.yaxis)


def _grid(search: ShimGrid, ax: Axes) -> Axes:
    curves = dict(list(search.path.sort_values("lambda").groupby("ratio")))
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
    handles = []
    for (ratio, path), colour in zip(curves.items(), colours, strict=True):
        thickness = 2.4 if ratio == search.ratio else 1.1
        marker = "." if len(path) <= 5 else ""
        handles += ax.plot(*_finite(path)[:2], color=colour, linewidth=thickness, marker=marker)
    names = [f"{ratio:.3g}" + (" (chosen)" if ratio == search.ratio else "") for ratio in curves]
    canvas.legend(ax, handles, names, "Ratio")
    _finish(search, ax, curves[search.ratio])
    return ax


def _losses(search: LassoPath, further: list[str], ax: Axes) -> Axes:
    path = search.path
    lambdas, loss, _ = _finite(path)
    marker = "o" if len(loss) <= 25 else ""
    ax.plot(lambdas, loss, color=canvas.COLOURS[0], linewidth=1.8, marker=marker, markersize=4)
    _finish(search, ax, path)
    small: dict[str, Any] = {"color": canvas.MUTED, "fontsize": "small"}
    above: dict[str, Any] = small | {"transform": ax.get_xaxis_transform(), "ha": "center"}
    for step in np.unique(np.linspace(0, len(lambdas) - 1, 9).round().astype(int)).tolist():
        ax.text(lambdas[step], 1.02, f"{path['n_selected'].iloc[step]:,}", **above)
    choices = ", ".join(further)
    ax.set_title("Terms selected" + (f", at {choices}" if choices else ""), pad=18, **small)
    return ax


def _moves(search: Moves, ax: Axes) -> Axes:
    moves = search.moves
    actions = moves["action"].to_numpy()
    criterion = moves["aic"].to_numpy()
    few = len(moves) <= _MAX_NAMED_MOVES
    ax.plot(criterion, color=canvas.FAINT, linewidth=1.5)
    styles = {
        "start": (canvas.MUTED, "s"),
        "add": (canvas.COLOURS[0], "^"),
        "drop": (canvas.COLOURS[1], "v"),
    }
    handles = {
        action: ax.scatter(
            made, criterion[made], 36 if few else 14, colour, marker=marker, zorder=3
        )
        for action, (colour, marker) in styles.items()
        if (made := np.flatnonzero(actions == action)).size
    }
    canvas.legend(ax, list(handles.values()), list(handles))
    ax.set_ylabel(search.criterion_name)
    ax.set_xlabel("Move")
    if few:
        terms = list(dict.fromkeys(moves["term"].iloc[1:]))
        short = dict(zip(terms, shortened_apart(terms, 26), strict=True))
        steps = zip(actions[1:], moves["term"].iloc[1:], strict=True)
        names = [f"{'+' if action == 'add' else '−'} {short[term]}" for action, term in steps]
        canvas.name_ticks(ax.xaxis, [f"{search.start} model", *names], fontsize="small")
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return ax
