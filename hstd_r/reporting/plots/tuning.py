"""How a model was chosen: the loss along the penalty, or the criterion along the moves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from hstd_r.design.frames import Floats
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting import facts
from hstd_r.reporting.plots import canvas
from hstd_r.reporting.plots.ticks import plain_logarithms
from hstd_r.reporting.text import shortened_apart

_MOST_NAMED_MOVES = 25
_BAND = "#d9eaf3"


def plot_tuning(model: FittedModel, ax: Axes | None) -> Axes:
    """Draw what the selector minimised."""
    method = model.search.method
    if method == "other":
        raise ValueError(
            f"{model.estimator} has no tuning curve of its own. Look at the attributes of "
            "its estimator_."
        )
    ax = canvas.prepared(ax)
    if method == "stepwise":
        return _moves(model, ax)
    if not model.search.is_tuned:
        return canvas.say(ax, "There was one penalty, so nothing was tuned.")
    return _grid(model, ax) if method == "shim" else _losses(model, ax)


def _finite(path: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """Return the lambdas, the losses with gaps where a fit ran away, and their standard errors."""
    lambdas, loss, error = (path[name].to_numpy() for name in ("lambda", "loss", "loss_se"))
    known = np.isfinite(loss)
    return lambdas, np.where(known, loss, np.nan), np.where(np.isfinite(error), error, 0.0)


def _finish(model: FittedModel, ax: Axes, path: pd.DataFrame) -> None:
    """Mark the choice on the curve that holds it, with that curve's band, and set the axes."""
    lambdas, loss, error = _finite(path)
    # A lambda that was asked for may lie between the path's, or beyond them.
    order, chosen = np.argsort(lambdas), np.clip(model.search.lambda_, min(lambdas), max(lambdas))
    ax.plot(
        chosen,
        np.interp(chosen, lambdas[order], loss[order]),
        "o",
        color=canvas.COLOURS[1],
        markersize=7,
        clip_on=False,
    )
    if len(loss) == 1:
        ax.vlines(lambdas, loss - error, loss + error, color=_BAND, linewidth=14, zorder=0)
    elif error.any():
        ax.fill_between(lambdas, loss - error, loss + error, color=_BAND, linewidth=0, zorder=0)
    band = ", ± 1 SE" if error.any() else ""
    ax.set_ylabel(f"{model.search.measure}\n({model.search.tuned_by}{band})")
    canvas.penalty_axis(ax, np.unique(model.search.path["lambda"]), model.search.lambda_)

    # An overfitted tail can be thousands of times the least loss, and would flatten the rest.
    lambdas, loss, error = _finite(model.search.path)
    low, high = np.nanmin(loss - error), np.nanmax(loss + error)
    reach = max(np.nanmax((loss + error)[lambdas >= chosen]) - low, 0.2 * abs(low))
    if high > low + 4 * reach > low:
        high = low + 2.5 * reach
        ax.set_ylim(low - 0.1 * reach, high)
    if 0 < 10 * low < high:
        ax.set_yscale("log")
        ax.set_ylim(low / 1.15, high * 1.15)
        plain_logarithms(ax.yaxis)


def _grid(model: FittedModel, ax: Axes) -> Axes:
    curves = dict(list(model.search.path.sort_values("lambda").groupby("ratio")))
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
    handles = []
    for (ratio, path), colour in zip(curves.items(), colours, strict=True):
        thickness = 2.4 if ratio == model.search.ratio else 1.1
        marker = "." if len(path) <= 5 else ""
        handles += ax.plot(*_finite(path)[:2], color=colour, linewidth=thickness, marker=marker)
    names = [f"{ratio:.3g}" + " (chosen)" * (ratio == model.search.ratio) for ratio in curves]
    canvas.legend(ax, handles, names, "Ratio")
    _finish(model, ax, curves[model.search.ratio])
    return ax


def _losses(model: FittedModel, ax: Axes) -> Axes:
    path = model.search.path
    lambdas, loss, _ = _finite(path)
    marker = "o" if len(loss) <= 25 else ""
    ax.plot(lambdas, loss, color=canvas.COLOURS[0], linewidth=1.8, marker=marker, markersize=4)
    _finish(model, ax, path)
    above: dict[str, Any] = {
        "transform": ax.get_xaxis_transform(),
        "color": canvas.MUTED,
        "size": "small",
    }
    for step in np.unique(np.linspace(0, len(lambdas) - 1, 9).round().astype(int)).tolist():
        ax.text(lambdas[step], 1.02, f"{path['n_selected'].iloc[step]:,}", ha="center", **above)
    choices = ", ".join(facts.further_choices(model))
    ax.set_title(
        "Terms selected" + f", at {choices}" * bool(choices),
        fontsize="small",
        color=canvas.MUTED,
        pad=18,
    )
    return ax


def _moves(model: FittedModel, ax: Axes) -> Axes:
    moves = model.search.moves
    actions, criterion = moves["action"].to_numpy(), moves["aic"].to_numpy()
    few = len(moves) <= _MOST_NAMED_MOVES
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
    ax.set_ylabel(facts.criterion(model))
    ax.set_xlabel("Move")
    if few:
        terms = list(dict.fromkeys(moves["term"].iloc[1:]))
        short = dict(zip(terms, shortened_apart(terms, 26), strict=True))
        steps = zip(actions[1:], moves["term"].iloc[1:], strict=True)
        names = [f"{'+' if action == 'add' else '−'} {short[term]}" for action, term in steps]
        canvas.name_ticks(ax.xaxis, [f"{model.search.start} model", *names], fontsize="small")
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return ax
