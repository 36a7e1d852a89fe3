"""The map of the selected pairs and squares."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting import facts
from hstd_r.reporting.plots import canvas
from hstd_r.reporting.text import shortened_apart, width

_MAX_COLUMNS = 36
_MAX_WITH_NUMBERS = 10
_NAME_CELLS = 26
_CELL = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * 0.46


def figure_size(model: FittedModel) -> tuple[float, float]:
    """Return the inches that leave room for the map's cells and names."""
    columns = _columns(*_second_order(model))
    side = float(np.clip(1.6 + 0.3 * len(columns), 3.0, 6.2))
    names = 0.075 * max(map(width, _names(model, columns)), default=0)
    return side + names + 1.6, side + 0.7 * names + 0.6


def plot_interactions(model: FittedModel, ax: Axes | None) -> Axes:
    """Draw the lower triangle over the columns that have a pair or a square."""
    ax = canvas.prepared(ax, figure_size(model))
    terms, values = _second_order(model)
    if not terms.size:
        return canvas.say(ax, "The model has no interaction and no square.")
    columns = _columns(terms, values)
    count = len(columns)
    shown = np.isin(tm.first(terms), columns) & np.isin(tm.second(terms), columns)
    x, y = (np.searchsorted(columns, side(terms[shown])) for side in (tm.first, tm.second))

    ax.add_collection(_cells(*np.triu_indices(count), facecolor="#eceff3", linewidth=0))
    largest = np.abs(values).max()
    signed = model.family.width == 1
    cells = _cells(
        x,
        y,
        array=values[shown],
        cmap="RdBu_r" if signed else "Purples",
        norm=Normalize(-largest if signed else 0, largest),
        edgecolor="#39424e",
        linewidth=0.7,
    )
    ax.add_collection(cells)
    label = "Standardized coefficient" if signed else "Largest |standardized coefficient|"
    canvas.colour_bar(ax, cells, label)
    if count <= _MAX_WITH_NUMBERS:
        for across, down, value in zip(x, y, values[shown], strict=True):
            colour = "white" if abs(value) > 0.6 * largest else "black"
            size = "small" if count <= 6 else "x-small"
            ax.text(across, down, _brief(value), ha="center", va="center", color=colour, size=size)

    names = _names(model, columns)
    style: dict[str, Any] = {"fontsize": "medium" if count <= 12 else "small"}
    canvas.name_ticks(ax.yaxis, names, **style)
    if count > 20:
        style |= canvas.SLANTED | {"rotation": 90}
    canvas.name_ticks(ax.xaxis, names, **style)
    ax.set(xlim=(-0.5, count - 0.5), ylim=(count - 0.5, -0.5))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    notes = []
    if not shown.all():
        notes.append(f"Predictors of the largest terms: {shown.sum():,} of {len(terms):,} terms")
    if facts.inherited_columns(model) & set(columns.tolist()):
        notes.append(f"{facts.INHERITED} the main effect is inherited")
    canvas.remark(ax, "; ".join(notes))
    return ax


def _second_order(model: FittedModel) -> tuple[tm.Terms, Floats]:
    terms = model.basis.terms
    coef = model.polynomial.coef
    values = coef[:, 0] if coef.shape[1] == 1 else np.abs(coef).max(axis=1)
    products = tm.kind(terms) != tm.MAIN
    return terms[products], values[products]


def _columns(terms: tm.Terms, values: Floats) -> np.ndarray:
    """Take the parents of the largest terms, for as long as their names can be read."""
    columns: set[int] = set()
    ranked = terms[np.argsort(-np.abs(values), kind="stable")]
    for parents in zip(tm.first(ranked).tolist(), tm.second(ranked).tolist(), strict=True):
        if len(columns.union(parents)) > _MAX_COLUMNS:
            break
        columns.update(parents)
    return np.array(sorted(columns), dtype=np.intp)


def _names(model: FittedModel, columns: np.ndarray) -> list[str]:
    names = shortened_apart(model.encoding.labels, _NAME_CELLS)
    inherited = facts.inherited_columns(model)
    return [names[j] + (f" {facts.INHERITED}" if j in inherited else "") for j in columns.tolist()]


def _cells(x: np.ndarray, y: np.ndarray, **style: Any) -> PolyCollection:
    return PolyCollection(list(np.column_stack([x, y])[:, None] + _CELL), **style)


def _brief(value: float) -> str:
    if 99.5 <= abs(value) < 1e4:
        text = f"{value:.0f}"
    else:
        text = f"{value:.2g}" if 0.01 <= abs(value) < 99.5 else f"{value:.0e}".replace("e-0", "e-")
    return text.replace("-", "−")
