"""A fitted model as a table, for a terminal and for HTML."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.terms import INTERCEPT
from hstd_r.messages import counted
from hstd_r.model.fitted import FittedModel, Reduction, term_table
from hstd_r.reporting import facts
from hstd_r.reporting.by_variable import Reading
from hstd_r.reporting.facts import alias_notes, guard_notes
from hstd_r.reporting.text import folded, number, padded, printable, width

_MAX_ROWS = 150
_LARGEST_SHOWN = 25
# One long name should not push every other row's numbers off the screen.
_WIDEST_NAME = 56
_MAX_REDUCED_ROWS = 40
_MAX_LEVELS = 6
_MAX_PARTS = 12
_LINE = 100


@dataclass(frozen=True)
class Row:
    """One line of the table, as text. ``label`` is the class, in a multiclass model."""

    label: str
    term: str
    coef: str
    standardized: str = ""
    entered: str = ""


@dataclass(frozen=True)
class Table:
    """The rows to show, and what is said around them. ``by`` is what their labels are.

    The ``reading`` by variable comes before the rows, or in their place.
    """

    headline: str
    description: list[str]
    rows: list[Row]
    notes: list[str]
    by: str | None
    omitted: int
    cautions: list[str]
    reading: Reading | None = None


def tabulate(model: FittedModel) -> Table:
    """Lay a model out for printing. The guard's terms overlap, so it is read by variable."""
    table = tabulate_terms(model)
    is_reduced = isinstance(model.search, Reduction)
    if not (model.encoding.guarded or is_reduced) or not len(model.basis.terms):
        return table
    reading = Reading.of(model, _MAX_PARTS)
    if is_reduced:
        return replace(table, reading=reading)
    pointer = (
        f"summary() lists the {counted(len(model.basis.terms), 'term')}, "
        'summary(by="variable") every shape, and plot_shapes() draws them.'
    )
    notes = [*alias_notes(model), *guard_notes(model, False, has_terms=False), pointer]
    return replace(table, rows=[], notes=notes, omitted=0, reading=reading)


def tabulate_terms(model: FittedModel, whole: bool = False, in_report: bool = False) -> Table:
    """Lay the terms out. Unless ``whole``, a long table keeps the largest and their parents."""
    summary = term_table(model)
    shown = summary
    if not whole and isinstance(model.search, Reduction) and len(summary) > _MAX_REDUCED_ROWS:
        shown = summary[_few_levels(model, summary)]
    if not whole and len(shown) > _MAX_ROWS:
        shown = shown[_largest(model, shown)]
    family = model.family
    intercepts = model.original[1]
    if family.outputs is None:
        rows = _rows(shown, intercepts[0] if family.has_intercept else None, "")
    else:
        rows = []
        outputs = shown[family.output].to_numpy()
        for label, intercept in zip(family.outputs, intercepts, strict=True):
            rows += _rows(shown[outputs == label], intercept, printable(label))
    by = None if family.outputs is None else family.output
    notes = []
    if (shown["entered"] == "inherited").any():
        notes.append(f"{facts.INHERITED} {facts.INHERITED_NOTE}.")
    if (shown["entered"] == "kept").any():
        notes.append(f"{facts.KEPT_NOTE}.")
    notes += alias_notes(model)
    notes += facts.scale_notes(model) if rows else []
    notes += guard_notes(model, in_report)
    omitted = len(summary) - len(shown)
    if omitted and isinstance(model.search, Reduction):
        notes.append(
            f"Not shown: {counted(omitted, 'smaller row')}, such as a long factor's levels."
        )
    elif omitted:
        notes.append(
            f"Only the largest terms and their parents are shown; {omitted:,} rows are not. Those "
            "can offset what is shown, so read an effect from effects() or a plot."
        )
    cautions = [printable(" ".join(caution.split())) for caution in model.cautions]
    return Table(
        facts.headline(model), facts.description(model), rows, notes, by, omitted, cautions
    )


def _terms(model: FittedModel, summary: pd.DataFrame) -> tuple[tm.Terms, np.ndarray]:
    """Return each row's term, and a code for its output."""
    terms = model.basis.terms[pd.Index(model.polynomial.labels).get_indexer(summary.index)]
    return terms, pd.factorize(summary.get(model.family.output, np.zeros(len(terms))))[0]


def _few_levels(model: FittedModel, summary: pd.DataFrame) -> np.ndarray:
    """Mark all rows but a factor's smaller levels that are the parent of nothing."""
    terms, outputs = _terms(model, summary)
    sources = model.encoding.sources[tm.first(terms)]
    products = terms[tm.kind(terms) != tm.MAIN]
    is_spare = model.encoding.is_factor[sources] & ~np.isin(terms, tm.with_parents(products))
    sizes = pd.Series(summary["standardized_coef"].abs().to_numpy()).where(is_spare)
    ranks = sizes.groupby([sources, outputs]).rank("first", ascending=False)
    return ~(ranks > _MAX_LEVELS).to_numpy()


def _largest(model: FittedModel, summary: pd.DataFrame) -> np.ndarray:
    terms, outputs = _terms(model, summary)
    top = np.argsort(-summary["standardized_coef"].abs().to_numpy(), kind="stable")[:_LARGEST_SHOWN]
    shown = np.zeros(len(terms), dtype=bool)
    for output in np.unique(outputs[top]):
        wanted = tm.with_parents(terms[top][outputs[top] == output])
        shown |= (outputs == output) & np.isin(terms, wanted)
    return shown


def _rows(summary: pd.DataFrame, intercept: float | None, label: str) -> list[Row]:
    rows = [] if intercept is None else [Row(label, INTERCEPT, number(intercept))]
    columns = (summary[name] for name in ("coef", "standardized_coef", "entered"))
    for term, coef, standardized, entered in zip(summary.index, *columns, strict=True):
        marked = f"{entered} {facts.INHERITED}" if entered == "inherited" else entered
        rows.append(Row(label, printable(term), number(coef), number(standardized), marked))
    return rows


def as_text(table: Table) -> str:
    """Write a table in aligned columns. A very long name gets a line of its own."""
    header = Row(table.by or "", "term", "coef", "standardized", "entered")
    rows = [header, *table.rows] if table.rows else []
    names = [row.term for row in rows]
    if table.by:
        widest = max((width(row.label) for row in rows), default=0)
        names = [f"{padded(row.label, widest)}  {row.term}" for row in rows]
    room = max((width(name) for name in names if width(name) <= _WIDEST_NAME), default=0)
    coefs = max((len(row.coef) for row in rows), default=0)
    lines = []
    for name, row in zip(names, rows, strict=True):
        start = padded(name, room) if width(name) <= room else f"{name}\n{' ' * room}"
        lines.append(
            f"{start}  {row.coef:>{coefs}}  {row.standardized:>12}  {row.entered}".rstrip()
        )
    notes = table.notes + (["summary() has them all."] if table.omitted else [])
    cautions = [f"Warning: {caution}" for caution in table.cautions]
    opening = [table.headline, *table.description]
    parts = [opening, lines, notes, cautions]
    if table.reading:
        notes = table.reading.notes + notes
        opening, notes, cautions = (
            [line for sentence in part for line in folded(sentence, _LINE)]
            for part in (opening, notes, cautions)
        )
        parts = [opening, table.reading.as_text(_LINE), lines, notes, cautions]
    return "\n\n".join("\n".join(part) for part in parts if part)
