"""The one-page report of a fitted model."""

import os
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hstd_r.design import terms as tm
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting import facts
from hstd_r.reporting.guards import guard_table
from hstd_r.reporting.html import embedded, render
from hstd_r.reporting.plots import interactions
from hstd_r.reporting.plots.canvas import plain_logarithms
from hstd_r.reporting.plots.effect import plot_effect
from hstd_r.reporting.plots.path import plot_path
from hstd_r.reporting.plots.tuning import plot_tuning
from hstd_r.reporting.table import tabulate
from hstd_r.reporting.text import printable, shortened
from hstd_r.storage.files import write_atomically

_MOST_EFFECTS = 4
_MOST_PAIRS = 4
_WIDE = (8.4, 4.4)
_HALF = (5.4, 3.7)


def write_report(model: FittedModel, path: str | os.PathLike[str]) -> None:
    """Write the page, the same whatever matplotlib style the session has chosen."""
    if Path(path).suffix.lower() in (".pdf", ".docx", ".xlsx", ".csv", ".png"):
        raise ValueError(f"The report is an HTML page, so {path} would not open. End it in .html.")
    with matplotlib.style.context("default"):
        plots = _plots(model)
    page = render(
        "hstd_r.reporting",
        "report.html",
        method=model.search.method,
        table=tabulate(model),
        guards=guard_table(model),
        whole=tabulate(model, whole=True),
        parameters={
            name: shortened(" ".join(repr(value).split()), 300)
            for name, value in sorted(model.settings.items())
        },
        provenance={
            printable(name): printable(value)
            for name, value in model.provenance.items()
            if value is not None
        },
        **plots,
    )
    write_atomically(path, page)


def _plots(model: FittedModel) -> dict[str, Any]:
    method = model.search.method
    axes: dict[str, Axes | None] = dict.fromkeys(("path", "tuning", "interactions"))
    if method == "lasso" and model.search.is_tuned:
        axes["path"] = plot_path(model, _new_axes(_WIDE, "The coefficient path"))
    if method == "stepwise" or (method != "other" and model.search.is_tuned):
        axes["tuning"] = plot_tuning(model, _new_axes(_WIDE, "The tuning curve"))
    if (tm.kind(model.basis.terms) != tm.MAIN).any():
        ax = _new_axes(interactions.figure_size(model), "The map of interactions and squares")
        axes["interactions"] = interactions.plot_interactions(model, ax)
    names, couples = _largest_effects(model)
    effects = [
        plot_effect(model, name, None, _new_axes(_HALF, f"The effect of {name}")) for name in names
    ]
    _share_scale(effects)
    pairs = [
        plot_effect(model, name, other, _new_axes(_HALF, f"The effect of {name} and {other}"))
        for name, other in couples
    ]
    return {name: ax and _image(ax) for name, ax in axes.items()} | {
        "effects": [_image(ax) for ax in effects],
        "pairs": [_image(ax) for ax in pairs],
    }


def _new_axes(size: tuple[float, float], label: str) -> Axes:
    figure = Figure(figsize=size, layout="constrained")
    figure.set_label(printable(label))
    return figure.add_subplot()


def _image(ax: Any) -> Markup:
    return embedded(ax.figure)


def _share_scale(effects: list[Axes]) -> None:
    """Give plots that stand side by side one scale, so that a small effect looks small."""
    limits = [limit for ax in effects for limit in ax.get_ylim()]
    for ax in effects:
        ax.set_ylim(min(limits), max(limits))
        if ax.get_yscale() == "log":
            plain_logarithms(ax.yaxis)


def _largest_effects(model: FittedModel) -> tuple[list[str], list[tuple[str, str]]]:
    """Name the predictors, and the pairs, whose terms have the largest coefficients."""
    polynomial = model.polynomial
    encoding, size = polynomial.encoding, np.abs(polynomial.coef).max(axis=1)
    ranked = polynomial.basis.terms[np.argsort(-size, kind="stable")]
    left, right = (
        [encoding.variables[source].name for source in encoding.sources[side(ranked)]]
        for side in (tm.first, tm.second)
    )
    couples = list(zip(left, right, strict=True))
    # A predictor that acts only through a partner is flat on its own, and is shown in its pair.
    alone = [one for one, other in couples if one == other]
    selected = alone[: len(alone) - len(facts.inherited_columns(model))] or alone or left
    pairs = dict.fromkeys(couple for couple in couples if couple[0] != couple[1])
    return list(dict.fromkeys(selected))[:_MOST_EFFECTS], list(pairs)[:_MOST_PAIRS]
