"""The one-page report of a fitted model."""

import os
from pathlib import Path
from typing import Any

import matplotlib.style

from hstd_r.model.fitted import FittedModel
from hstd_r.reporting import answers, findings, sizes
from hstd_r.reporting.gallery import pictures
from hstd_r.reporting.guards import guard_table
from hstd_r.reporting.html import render
from hstd_r.reporting.rows import Rows
from hstd_r.reporting.table import tabulate
from hstd_r.reporting.text import printable, shortened
from hstd_r.storage.files import write_atomically


def write_report(
    model: FittedModel, path: str | os.PathLike[str], rows: Rows | None = None, **given: Any
) -> None:
    """Write the page, the same whatever matplotlib style the session has chosen.

    ``given`` holds any of the frames ``assessment``, ``significance`` and ``effects``.
    """
    if Path(path).suffix.lower() in (".pdf", ".docx", ".xlsx", ".csv", ".png"):
        raise ValueError(f"The report is an HTML page, so {path} would not open. End it in .html.")
    frames = {kind: f for kind, f in given.items() if answers.checked(f, kind) is not None}
    opening = [findings.what_it_holds(model)]
    if rows:
        model.require_offset(rows.given["offset"])
    if rows and "effects" not in frames:
        frames = {"effects": sizes.effects_of(rows), **frames}
    opening += sizes.how_large(model, frames.get("effects"), rows)
    if "assessment" in frames:
        opening.append(findings.does_it_matter(model, frames["assessment"]))
    if "significance" in frames:
        opening.append(findings.is_it_real(frames["significance"]))
    with matplotlib.style.context("default"):
        plots = pictures(model, rows)
    page = render(
        "hstd_r.reporting",
        "report.html",
        method=model.search.method,
        opening=opening,
        answers=[answers.tabulate(frame) for frame in frames.values()],
        has_rows=rows is not None,
        has_outcome=bool(rows and rows.outcome),
        has_quantiles=model.coverage is not None,
        has_class_weights=model.settings.get("class_weight") is not None,
        has_dots=model.family.least_squares,
        table=tabulate(model, in_report=True),
        guards=guard_table(model),
        whole=tabulate(model, whole=True, in_report=True),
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
