"""How large a model's effects are, and for whom, in sentences."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.guard import LOG
from hstd_r.design.names import column_label
from hstd_r.model.changes import reference_level
from hstd_r.model.effects import effects
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.findings import strongest
from hstd_r.reporting.plots.sweeps import importance, sweep
from hstd_r.reporting.rows import Rows
from hstd_r.reporting.text import joined, printable

_MOST_TOLD = 3
_MOST_SUBGROUPS = 50


@dataclass(frozen=True)
class _Step:
    """A row of the effects, the ``length`` of a step that a reader can picture, and its words."""

    label: str
    length: float
    words: str


def effects_of(rows: Rows, by: Any = None) -> pd.DataFrame:
    """Average the effects over the rows. Their y may have selected the model, so it is not used."""
    data = {name: rows.given[name] for name in ("sample_weight", "offset")}
    return effects(rows.model, rows.given["X"], by=by, **data)


def how_large(model: FittedModel, table: pd.DataFrame | None, rows: Rows | None) -> list[str]:
    """Tell the largest average effects; and given rows, how the largest pair makes one differ."""
    if table is not None and table.index.nlevels > 1:
        table = effects_of(rows) if rows else None
    singles, pairs = strongest(model)
    if table is None or not singles:
        return []
    table, what = _one_output(model, table)
    ratio, told = model.family.ratio, []
    for step in (_step(model, source, table) for source in singles[:_MOST_TOLD]):
        if step is None:
            continue
        row = table.loc[step.label]
        if np.isnan(row["effect"]):
            continue
        if not model.family.has_intercept:
            told.append(f"{_ratio(model, row, step)} {step.words}")
        else:
            beside = f" ({ratio} {_ratio(model, row, step)})" if _has_ratio(model, row) else ""
            told.append(f"{_change(row, step)} {step.words}{beside}")
    verb = "changes by" if model.family.has_intercept else "is"
    said = [f"On average, the {what} {verb} {joined(told)}."] if told else []
    if told and (curved := [j for j in singles[:_MOST_TOLD] if _is_curved(model, j)]):
        names = joined([printable(model.encoding.variables[j].name) for j in curved])
        said.append(f"The slope is not the same all along {names}.")
    said += _for_whom(rows, *pairs[0]) if rows and pairs else []
    return [" ".join(said)] if said else []


def _is_curved(model: FittedModel, source: int) -> bool:
    encoding, terms = model.encoding, model.basis.terms
    own = terms[encoding.sources[tm.first(terms)] == source]
    return bool(((tm.kind(own) == tm.SQUARE) | (encoding.forms[tm.first(own)] >= LOG)).any())


def _for_whom(rows: Rows, source: int, partner: int) -> list[str]:
    model, variables = rows.model, rows.model.encoding.variables
    if variables[source].levels and not variables[partner].levels:
        source, partner = partner, source
    if len(variables[partner].levels or ()) > _MOST_SUBGROUPS:
        return []
    table, what = _one_output(model, effects_of(rows, rows.column(partner)))
    if (step := _step(model, source, table, partner)) is None:
        return []
    part, has_ratio = table.loc[step.label].dropna(subset="effect"), _has_ratio(model, table)
    # Under a link every effect differs on the response's scale, and only a pair changes its ratio.
    ranked = part.sort_values(_ratio_column(model) if has_ratio else "effect", kind="stable")
    name, ends = printable(variables[partner].name), []
    for subgroup, row in ranked.iloc[[0, -1] if len(ranked) else []].iterrows():
        size = _ratio(model, row, step) if has_ratio else _change(row, step)
        value = f"{subgroup:g}" if isinstance(subgroup, float) else printable(subgroup)
        ends.append((size, f"{size} where {name} is {value}"))
    if len({size for size, _ in ends}) < 2:
        return []
    what = str(model.family.ratio) if has_ratio else f"change in the {what}"
    return [f"The {what} {step.words} is {ends[0][1]}, and {ends[1][1]}."]


def _one_output(model: FittedModel, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Keep the rows of the output that has the largest coefficients, and name what is predicted."""
    family = model.family
    name = family.axis_label(model.response)
    if family.outputs is not None:
        output = family.outputs[(model.polynomial.coef**2).sum(axis=0).argmax()]
        table, name = table[table[family.output] == output], family.output_label(output)
    return table, printable(name[0].lower() + name[1:])


def _step(
    model: FittedModel, source: int, table: pd.DataFrame, partner: int | None = None
) -> _Step | None:
    """Choose a factor's level that counts most, or a round step along a number."""
    variable, known = model.encoding.variables[source], set(table.index.get_level_values(0))
    one, name = sweep(model, variable.name), printable(variable.name)
    if variable.levels:
        sizes = one.encoded(one.positions) @ importance(model, partner)[one.columns]
        ranked = [variable.levels[k] for k in one.positions[np.argsort(-sizes, kind="stable")]]
        labels = {level: column_label(variable.name, level) for level in variable.levels}
        reference = reference_level(variable)
        level = next((one for one in ranked if one != reference and labels[one] in known), None)
        words = f"for {name} = {printable(level)} against {printable(reference)}"
        return None if level is None else _Step(labels[level], 1.0, words)
    if (label := column_label(variable.name)) not in known:
        return None
    if one.levels and one.raw_levels is not None:
        words = f"for {name} = {one.levels[1]} against {one.levels[0]}"
        return _Step(label, float(np.ptp(one.raw_levels)), words)
    length = 10 ** np.floor(np.log10(np.ptp(one.positions) / 4))
    if one.quantiles is not None and (one.quantiles % 1 == 0).all():
        length = max(length, 1.0)
    return _Step(label, length, f"per {'unit' if length == 1 else f'{length:,g}'} of {name}")


def _ratio_column(model: FittedModel) -> str:
    return str(model.family.ratio).replace(" ", "_")


def _has_ratio(model: FittedModel, table: pd.DataFrame | pd.Series) -> bool:
    return _ratio_column(model) in table


def _ratio(model: FittedModel, row: pd.Series, step: _Step) -> str:
    return f"{row[_ratio_column(model)] ** step.length:#.3g}".rstrip(".")


def _change(row: pd.Series, step: _Step) -> str:
    change = float(f"{row['effect'] * step.length:.3g}")
    return f"{change:+,.10g}".replace("-", "−", change < 0)
