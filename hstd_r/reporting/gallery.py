"""The pictures of a report."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hstd_r.design import terms as tm
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.findings import strongest
from hstd_r.reporting.html import embedded
from hstd_r.reporting.plots import diagnostics, interactions
from hstd_r.reporting.plots.effect import plot_effect
from hstd_r.reporting.plots.path import plot_path
from hstd_r.reporting.plots.survival import plot_survival
from hstd_r.reporting.plots.ticks import plain_logarithms
from hstd_r.reporting.plots.tuning import plot_tuning
from hstd_r.reporting.rows import Rows
from hstd_r.reporting.text import printable

_MOST_EFFECTS = 4
_MOST_RESPONSES = 4
_WIDE = (8.4, 4.4)
_HALF = (5.4, 3.7)


def pictures(model: FittedModel, rows: Rows | None) -> dict[str, list[Markup]]:
    """Draw the plots that apply, under the names by which the template places them."""
    names = ("path", "tuning", "interactions", "effects", "pairs", "survival", "residuals")
    axes: dict[str, list[Axes]] = {name: [] for name in (*names, "calibration")}

    def draw(group: str, plot: Callable[..., Axes], label: str, size: Any = _HALF) -> Axes:
        figure = Figure(figsize=size, layout="constrained")
        figure.set_label(printable(label))
        axes[group].append(plot(ax=figure.add_subplot()))
        return axes[group][-1]

    method = model.search.method
    if method == "lasso" and model.search.is_tuned:
        draw("path", partial(plot_path, model), "The coefficient path", _WIDE)
    if method == "stepwise" or (method != "other" and model.search.is_tuned):
        draw("tuning", partial(plot_tuning, model), "The tuning curve", _WIDE)
    if (tm.kind(model.basis.terms) != tm.MAIN).any():
        plot, size = partial(interactions.plot_interactions, model), interactions.figure_size(model)
        draw("interactions", plot, "The map of interactions and squares", size)
    _effects(model, rows, draw)
    if model.baseline is not None:
        data: dict[str, Any] = {
            name: rows and rows.given[name] for name in ("X", "offset", "strata")
        }
        if model.family.args.get("strata") and data["strata"] is None:
            data = dict.fromkeys(data)
        draw("survival", partial(plot_survival, model, **data), "Survival curves", _WIDE)
    if rows and rows.outcome:
        _diagnostics(rows, draw)
    return {group: [embedded(ax.figure) for ax in drawn] for group, drawn in axes.items()}  # type: ignore[arg-type]


def _responses(model: FittedModel) -> list[Any]:
    """Return the outputs that need plots of their own: responses differ in their units."""
    outputs = model.family.outputs
    return [None] if outputs is None or model.family.has_classes else [*outputs[:_MOST_RESPONSES]]


def _effects(model: FittedModel, rows: Rows | None, draw: Callable[..., Axes]) -> None:
    (singles, pairs), responses = strongest(model), _responses(model)
    most = _MOST_EFFECTS if len(responses) == 1 else _MOST_EFFECTS // 2
    names = [variable.name for variable in model.encoding.variables]
    for output in responses:
        plot = partial(plot_effect, model, rows=rows, output=output)
        on = "" if output is None else f" on {output}"
        _share_scale(
            [
                draw("effects", partial(plot, names[j], None), f"The effect of {names[j]}{on}")
                for j in singles[:most]
            ]
        )
        for j, k in pairs[:most]:
            label = f"The effect of {names[j]} and {names[k]}{on}"
            draw("pairs", partial(plot, names[j], names[k]), label)


def _share_scale(effects: list[Axes]) -> None:
    """Give plots that stand side by side one scale, so that a small effect looks small."""
    limits = [limit for ax in effects for limit in ax.get_ylim()]
    for ax in effects:
        ax.set_ylim(min(limits), max(limits))
        if ax.get_yscale() == "log":
            plain_logarithms(ax.yaxis)


def _diagnostics(rows: Rows, draw: Callable[..., Axes]) -> None:
    family = rows.model.family
    assert rows.outcome is not None
    residuals = family.residuals(rows.outcome, rows.predictors)
    for j, output in enumerate(_responses(rows.model) if residuals is not None else ()):
        own, of = np.asarray(residuals)[:, j], "" if output is None else f" of {output}"
        plot = partial(diagnostics.plot_residuals, rows, own, j)
        draw("residuals", plot, f"Residuals against fitted values{of}")
        if family.least_squares:
            plot = partial(diagnostics.plot_quantiles, rows, own)
            draw("residuals", plot, f"Normal quantiles of the residuals{of}")
    if not family.least_squares:
        draw("calibration", partial(diagnostics.plot_calibration, rows), "Calibration")
