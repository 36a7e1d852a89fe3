"""The coefficient path."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.names import term_labels
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.plots import canvas
from hstd_r.reporting.plots.fonts import literal
from hstd_r.reporting.text import shortened_apart

# Past this, the unnamed lines go into a vector file as one picture.
_MOST_VECTOR_LINES = 150
_MOST_BARS = 20
_LABEL_GAP = 0.062


def plot_path(model: FittedModel, ax: Axes | None) -> Axes:
    """Draw every term that ever enters, and name the largest of the chosen model."""
    method = model.search.method
    if method != "lasso":
        other = "plot_interactions" if method == "other" else "plot_tuning"
        raise ValueError(f"{model.estimator} has no coefficient path. Try {other}().")
    ax = canvas.prepared(ax)
    lambdas, coef = model.search.path["lambda"].to_numpy(), model.search.path_fits["coef"]
    rows, outputs = np.nonzero(coef.any(axis=1))
    if not rows.size:
        return canvas.say(ax, "No term enters the model at any λ.")
    lines = coef[rows, :, outputs]
    if len(lambdas) == 1:
        return _bars(model, ax, rows, outputs, lines[:, 0])
    at_choice = np.abs(lines[:, np.argmin(np.abs(lambdas - model.search.lambda_))])
    size = at_choice if at_choice.any() else np.abs(lines[:, -1])
    named = np.argsort(-size, kind="stable")[: min(len(canvas.COLOURS), np.count_nonzero(size))]

    ax.axhline(0, color=canvas.MUTED, linewidth=0.6, zorder=1.5)
    _draw_unnamed(ax, lambdas, np.delete(lines, named, axis=0))
    marker = "o" if len(lambdas) <= 10 else ""
    names = _names(model, rows[named], outputs[named])
    for line, name, colour in zip(lines[named], names, canvas.COLOURS, strict=False):
        ax.plot(lambdas, line, color=colour, linewidth=1.8, marker=marker, markersize=4, label=name)
    canvas.penalty_axis(ax, lambdas, model.search.lambda_)
    ax.set_ylabel("Standardized coefficient")
    _name_ends(ax, lambdas[-1], lines[named, -1], names)
    return ax


def _draw_unnamed(ax: Axes, lambdas: Floats, lines: Floats) -> None:
    points = list(np.stack(np.broadcast_arrays(lambdas, lines), axis=-1))
    drawn = LineCollection(points, color=canvas.FAINT, linewidth=0.7, zorder=1)
    drawn.set_rasterized(len(lines) > _MOST_VECTOR_LINES)
    ax.add_collection(drawn)


def _bars(
    model: FittedModel, ax: Axes, rows: np.ndarray, outputs: np.ndarray, coef: Floats
) -> Axes:
    """Show a path of one lambda as its largest coefficients."""
    shown = np.argsort(-np.abs(coef), kind="stable")[:_MOST_BARS]
    ax.barh(np.arange(len(shown)), coef[shown], height=0.65, color=canvas.COLOURS[0])
    canvas.name_ticks(ax.yaxis, _names(model, rows[shown], outputs[shown]))
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(0, color=canvas.MUTED, linewidth=0.6)
    ax.set_xlabel(
        f"Standardized coefficient at the one λ, {model.search.lambda_:.3g}", usetex=False
    )
    if len(shown) < len(coef):
        canvas.remark(ax, f"The largest {len(shown)} of {len(coef):,}")
    return ax


def _names(model: FittedModel, rows: np.ndarray, outputs: np.ndarray) -> list[str]:
    terms = tm.from_lists([model.search.path_fits["terms"][row] for row in rows])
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
