"""The one-page report of a fitted model, with its pictures."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hstd_r.design import terms as tm
from hstd_r.model.fitted import FittedModel, Reduction
from hstd_r.model.lasso_path import LassoPath
from hstd_r.postfit.domains import Domain
from hstd_r.reporting import answers, findings
from hstd_r.reporting.by_variable import Reading
from hstd_r.reporting.facts import guard_table
from hstd_r.reporting.findings import effects_of, how_large, strongest
from hstd_r.reporting.html import embedded, render
from hstd_r.reporting.plots import diagnostics, interactions
from hstd_r.reporting.plots.effect import plot_effect
from hstd_r.reporting.plots.marks import share_scale
from hstd_r.reporting.plots.search import plot_path, plot_sizes, plot_tuning
from hstd_r.reporting.plots.shapes import plot_shapes
from hstd_r.reporting.plots.survival import plot_survival
from hstd_r.reporting.rows import ShownRows
from hstd_r.reporting.table import tabulate_terms
from hstd_r.reporting.text import printable, shortened
from hstd_r.storage.files import write_atomically

_MAX_PARTS = 20
_MAX_EFFECTS = 4
_MAX_RESPONSES = 4
_WIDE = (8.4, 4.4)
_HALF = (5.4, 3.7)


def write_report(
    model: FittedModel,
    path: str | os.PathLike[str],
    rows: ShownRows | None = None,
    by: str | None = None,
    **given: Any,
) -> None:
    """Write the page, the same whatever matplotlib style the session has chosen.

    ``given`` holds any of the frames ``assessment``, ``significance`` and ``effects``.
    ``by`` is a column that gets a plot of actual against expected in any case.
    """
    if Path(path).suffix.lower() in (".pdf", ".docx", ".xlsx", ".csv", ".png"):
        raise ValueError(f"The report is an HTML page, so {path} would not open. End it in .html.")
    frames = {kind: f for kind, f in given.items() if answers.checked(f, kind) is not None}
    opening = [" ".join([findings.what_it_holds(model), *findings.what_bends(model)])]
    if rows:
        model.require_offset(rows.given["offset"])
    if rows and "effects" not in frames:
        frames = {"effects": effects_of(rows), **frames}
    opening += how_large(model, frames.get("effects"), rows)
    if "assessment" in frames:
        opening.append(findings.does_it_matter(model, frames["assessment"]))
    if "significance" in frames:
        opening.append(findings.is_it_real(frames["significance"]))
    checks, measures, compared = [], None, []
    if rows and rows.outcome:
        try:
            measures = rows.evaluate()
            off, columns = findings.furthest_off(rows)
            # A plot of risks is for one time.
            times = (rows.asked.get("times") or [None])[-1]
            shown = {column.name: column for column in columns if column.name != by}
            for one in (*dict.fromkeys(["prediction", by or "prediction"]), *shown.values()):
                compared.append((rows.evaluate(by=one, times=times), times))
            checks = [findings.how_well(model, measures, rows.asked.get("level", 0.95)), off]
            if model.has_groups and rows.asked.get("groups") is None:
                checks.append("These checks ignore the fit's groups, so they may be too sure.")
            opening.insert(0, f"This page checks the model on {answers.which_rows(measures)}.")
        except ValueError as error:
            checks = [printable(f"The model cannot be judged on these rows. {error}")]
    is_small = isinstance(model.search, Reduction)
    with matplotlib.style.context("default"):
        plots = pictures(model, rows, compared)
    page = render(
        "hstd_r.reporting",
        "report.html",
        is_small=is_small,
        lookups=answers.lookups(model) if is_small else [],
        family=model.family,
        has_offset=model.has_offset,
        tuning_caption=model.search.tuning_caption,
        opening=opening,
        checks=checks,
        measures=None if measures is None else answers.tabulate(measures),
        answers=[answers.tabulate(frame) for frame in frames.values()],
        has_rows=rows is not None,
        has_outcome=bool(rows and rows.outcome),
        has_quantiles=model.coverage is not None,
        has_class_weights=model.settings.get("class_weight") is not None,
        has_dots=model.family.least_squares,
        reading=Reading.of(model, _MAX_PARTS, ratios=model.family.ratio is not None),
        table=tabulate_terms(model, in_report=True),
        guards=guard_table(model),
        whole=tabulate_terms(model, whole=True, in_report=True),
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


def pictures(
    model: FittedModel, rows: ShownRows | None, compared: Any = ()
) -> dict[str, list[Markup]]:
    """Draw the plots that apply, under the names by which the template places them.

    ``compared`` holds tables of actual against expected, each with its time or None.
    """
    names = ("path", "tuning", "interactions", "effects", "pairs", "survival", "residuals")
    axes: dict[str, list[Axes]] = {name: [] for name in (*names, "calibration", "shapes", "sizes")}

    def draw(group: str, plot: Callable[..., Axes], label: str, size: Any = _HALF) -> Axes:
        figure = Figure(figsize=size, layout="constrained")
        figure.set_label(printable(label))
        axes[group].append(plot(ax=figure.add_subplot()))
        return axes[group][-1]

    if len(model.basis.terms):
        shapes = plot_shapes(model, rows, new_figure=Figure)
        shapes.set_label("The shapes of the largest variables and pairs")
        axes["shapes"].append(shapes.axes[0])
    if isinstance(model.search, Reduction):
        draw("sizes", partial(plot_sizes, model), "The held-out loss at each size", _WIDE)
    elif model.search.has_tuning_curve:
        if isinstance(model.search, LassoPath):
            draw("path", partial(plot_path, model, model.search), "The coefficient path", _WIDE)
        draw("tuning", partial(plot_tuning, model), "The tuning curve", _WIDE)
    # A small model's pairs are in its look-up tables.
    if not axes["sizes"] and (tm.kind(model.basis.terms) != tm.MAIN).any():
        plot = partial(interactions.plot_interactions, model)
        size = interactions.figure_size(model)
        draw("interactions", plot, "The map of interactions and squares", size)
    _effects(model, rows, draw)
    if model.baseline is not None:
        data: dict[str, Any] = {
            name: rows and rows.given[name] for name in ("X", "offset", "strata")
        }
        if model.family.strata_names and data["strata"] is None:
            data = dict.fromkeys(data)
        draw("survival", partial(plot_survival, model, **data), "Survival curves", _WIDE)
    if rows and rows.outcome:
        _diagnostics(rows, draw)
    for k, (table, times) in enumerate(compared):
        label = f"Actual against expected by {table.index.name}" if k else "Calibration"
        draw("calibration", partial(diagnostics.plot_calibration, model, table, times), label)
    return {group: [embedded(ax.figure) for ax in drawn] for group, drawn in axes.items()}  # type: ignore[arg-type]


def _responses(model: FittedModel) -> list[Any]:
    """Return the outputs that need plots of their own: responses differ in their units."""
    outputs = model.family.outputs
    return [None] if outputs is None or model.family.has_classes else [*outputs[:_MAX_RESPONSES]]


def _effects(model: FittedModel, rows: ShownRows | None, draw: Callable[..., Axes]) -> None:
    (singles, pairs) = strongest(model)
    responses = _responses(model)
    most = _MAX_EFFECTS if len(responses) == 1 else _MAX_EFFECTS // 2
    names = [variable.name for variable in model.encoding.variables]
    for output in responses:
        plot = partial(plot_effect, model, rows=rows, output=output)
        on = "" if output is None else f" on {output}"
        own = [Domain(model, j) for j in singles[:most]]
        axes = [
            draw("effects", partial(plot, a.name, None), f"The effect of {a.name}{on}") for a in own
        ]
        if own:
            # Side by side on one scale, a small effect looks small.
            share_scale(list(zip(axes, own, strict=True)))
        for j, k in pairs[:most]:
            label = f"The effect of {names[j]} and {names[k]}{on}"
            draw("pairs", partial(plot, names[j], names[k]), label)


def _diagnostics(rows: ShownRows, draw: Callable[..., Axes]) -> None:
    family = rows.model.family
    assert rows.outcome is not None
    residuals = family.residuals(rows.outcome, rows.etas)
    for j, output in enumerate(_responses(rows.model) if residuals is not None else ()):
        own = np.asarray(residuals)[:, j]
        of = "" if output is None else f" of {output}"
        plot = partial(diagnostics.plot_residuals, rows, own, j)
        draw("residuals", plot, f"Residuals against fitted values{of}")
        if family.least_squares:
            plot = partial(diagnostics.plot_quantiles, rows, own)
            draw("residuals", plot, f"Normal quantiles of the residuals{of}")
