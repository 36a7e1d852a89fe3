"""A fitted model as a table, for a terminal and for HTML."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.encoding import MISSING
from hstd_r.design.terms import INTERCEPT
from hstd_r.messages import counted
from hstd_r.model.fitted import FittedModel, Reduction, term_table
from hstd_r.postfit.base_case import BaseCase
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
_BASE = "(Base case)"


@dataclass(frozen=True)
class Row:
    """One line of the table, as text. ``label`` is the class, in a multiclass model."""

    label: str
    term: str
    coef: str
    beside: str = ""
    entered: str = ""


@dataclass(frozen=True)
class Table:
    """The rows to show, and what is said around them. ``by`` is what their labels are.

    The ``reading`` by variable comes before the rows, or in their place. A reduced model's rows
    are about the case that ``base`` tells. ``beside`` heads the column after the coefficients.
    """

    headline: str
    description: list[str]
    rows: list[Row]
    notes: list[str]
    by: str | None
    omitted: int
    cautions: list[str]
    reading: Reading | None = None
    base: list[str] = field(default_factory=list)
    beside: str = "standardized"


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
    family = model.family
    base = BaseCase.of(model) if isinstance(model.search, Reduction) else None
    summary = term_table(model)
    summary["code"] = model.basis.terms[
        pd.Index(model.polynomial.labels, dtype=object).get_indexer(summary.index)
    ]
    by = None if family.outputs is None else family.output
    summary["place"] = pd.Index(family.outputs, dtype=object).get_indexer(summary[by]) if by else 0
    summary["beside"] = summary["standardized_coef"].map(number)
    shown = summary = _about(base, summary) if base else summary
    if not whole and base and len(summary) > _MAX_REDUCED_ROWS:
        shown = summary[_few_levels(model, summary)]
    if not whole and len(shown) > _MAX_ROWS:
        shown = shown[_largest(shown)]
    rows = []
    for place, label in enumerate(
        map(printable, [""] if family.outputs is None else family.outputs)
    ):
        if base:
            rows.append(Row(label, _BASE, f"{base.eta[place]:.5g}"))
        elif family.has_intercept:
            rows.append(Row(label, INTERCEPT, number(model.original[1][place])))
        rows += _rows(shown[shown["place"] == place], label)
    cautions = [printable(" ".join(caution.split())) for caution in model.cautions]
    omitted = len(summary) - len(shown)
    table = Table(facts.headline(model), facts.description(model), rows, [], by, omitted, cautions)
    if base:
        notes = _formula_notes(model, shown, omitted)
        return replace(table, notes=notes, base=facts.base_case(base), beside=family.ratio or "")
    notes = []
    if (shown["entered"] == "inherited").any():
        notes.append(f"{facts.INHERITED} {facts.INHERITED_NOTE}.")
    if (shown["entered"] == "kept").any():
        notes.append(f"{facts.KEPT_NOTE}.")
    notes += alias_notes(model)
    notes += facts.scale_notes(model) if rows else []
    notes += guard_notes(model, in_report)
    if omitted:
        notes.append(
            f"Only the largest terms and their parents are shown; {omitted:,} rows are not. Those "
            "can offset what is shown, so read an effect from effects() or a plot."
        )
    return replace(table, notes=notes)


def _about(base: BaseCase, summary: pd.DataFrame) -> pd.DataFrame:
    """Rewrite the rows about the base case, with ratios, and remarks only where they are needed."""
    model = base.model
    at, places = np.indices(base.coef.shape).reshape(2, -1)
    table = pd.DataFrame({"code": base.terms[at], "place": places, "coef": base.coef.ravel()})
    table = table.merge(summary.drop(columns="coef"), "left", ["code", "place"])
    table.index = pd.Index(base.labels, dtype=object)[at]
    table = table[table["entered"].notna() | (table["coef"] != 0)]
    table = table.fillna({"standardized_coef": 0.0, "entered": "inherited"})
    table["entered"] = table["entered"].replace("selected", "")
    table["beside"] = table["coef"].map(_ratio) if model.family.ratio else ""
    if "aliases" in table:
        is_aliased = table["aliases"].fillna("") != ""
        table.loc[is_aliased, "entered"] = "aliased; see summary()"
    # A kept number spans its whole range, so it overlaps its other forms and is no slope alone.
    terms = table["code"].to_numpy()
    encoding, columns = model.encoding, tm.first(terms)
    sources = encoding.sources[columns]
    is_own = (sources == encoding.sources[tm.second(terms)]) & ~encoding.is_factor[sources]
    is_own &= encoding.codes[columns] != MISSING
    for source in sources[is_own & np.isin(terms, model.kept)]:
        if len(set(terms[curve := is_own & (sources == source)])) > 1:
            table.loc[curve, ["beside", "entered"]] = "", "part of one curve: read its shape"
    return table


def _ratio(coef: float) -> str:
    """Write exp(coef), with enough digits to tell it from 1."""
    digits = int(np.clip(2 - np.floor(np.log10(abs(coef) or 1)), 3, 9))
    with np.errstate(over="ignore"):
        return f"{np.exp(coef):.{digits}f}" if abs(coef) < 2 else number(np.exp(coef))


def _formula_notes(model: FittedModel, shown: pd.DataFrame, omitted: int) -> list[str]:
    total = model.family.scale or "the prediction"
    remarks = {
        f"{facts.INHERITED} is there only as a parent.": (shown["entered"] == "inherited").any(),
        "A kept term was asked for.": (shown["entered"] == "kept").any(),
        f"Not shown: {counted(omitted, 'row')}; see tabulate().": omitted,
    }
    notes = [
        f"Add up coef × term for {total}; a:b is a product, and a[level] is 1 or 0.",
        " ".join(remark for remark, is_needed in remarks.items() if is_needed),
    ]
    return list(filter(None, notes))


def _few_levels(model: FittedModel, summary: pd.DataFrame) -> np.ndarray:
    """Mark all rows but a factor's smaller levels that are the parent of nothing."""
    terms, outputs = summary["code"].to_numpy(), summary["place"].to_numpy()
    sources = model.encoding.sources[tm.first(terms)]
    products = terms[tm.kind(terms) != tm.MAIN]
    is_spare = model.encoding.is_factor[sources] & ~np.isin(terms, tm.with_parents(products))
    sizes = pd.Series(summary["standardized_coef"].abs().to_numpy()).where(is_spare)
    ranks = sizes.groupby([sources, outputs]).rank("first", ascending=False)
    return ~(ranks > _MAX_LEVELS).to_numpy()


def _largest(summary: pd.DataFrame) -> np.ndarray:
    terms, outputs = summary["code"].to_numpy(), summary["place"].to_numpy()
    top = np.argsort(-summary["standardized_coef"].abs().to_numpy(), kind="stable")[:_LARGEST_SHOWN]
    shown = np.zeros(len(terms), dtype=bool)
    for output in np.unique(outputs[top]):
        wanted = tm.with_parents(terms[top][outputs[top] == output])
        shown |= (outputs == output) & np.isin(terms, wanted)
    return shown


def _rows(summary: pd.DataFrame, label: str) -> list[Row]:
    rows = []
    for term, coef, beside, entered in summary[["coef", "beside", "entered"]].itertuples():
        marked = f"{entered} {facts.INHERITED}" if entered == "inherited" else entered
        rows.append(Row(label, printable(term), number(coef), beside, marked))
    return rows


def as_text(table: Table) -> str:
    """Write a table in aligned columns. A very long name gets a line of its own."""
    header = Row(table.by or "", "term", "coef", table.beside, "" if table.base else "entered")
    rows = [header, *table.rows] if table.rows else []
    names = [row.term for row in rows]
    if table.by:
        widest = max((width(row.label) for row in rows), default=0)
        names = [f"{padded(row.label, widest)}  {row.term}" for row in rows]
    room = max((width(name) for name in names if width(name) <= _WIDEST_NAME), default=0)
    coefs = max((len(row.coef) for row in rows), default=0)
    besides = max((len(row.beside) for row in rows), default=0)
    lines = []
    for name, row in zip(names, rows, strict=True):
        start = padded(name, room) if width(name) <= room else f"{name}\n{' ' * room}"
        lines.append(
            f"{start}  {row.coef:>{coefs}}  {row.beside:>{besides}}  {row.entered}".rstrip()
        )
    notes = table.notes + (["summary() has them all."] if table.omitted and not table.base else [])
    cautions = [f"Warning: {caution}" for caution in table.cautions]
    opening = [table.headline, *table.description]
    base = [line for sentence in table.base for line in folded(sentence, _LINE, "; ")]
    parts = [opening, base, lines, notes, cautions]
    if table.reading:
        notes = table.reading.notes + notes
        opening, notes, cautions = (
            [line for sentence in part for line in folded(sentence, _LINE)]
            for part in (opening, notes, cautions)
        )
        parts = [opening, base, table.reading.as_text(_LINE), lines, notes, cautions]
    return "\n\n".join("\n".join(part) for part in parts if part)
