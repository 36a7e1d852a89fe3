"""What a fit found and how large it is, in the few plain sentences that open its report."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hstd_r.design import terms as tm
from hstd_r.design.terms import column_label
from hstd_r.messages import counted, joined
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.domains import Domain
from hstd_r.postfit.effects import effects, round_step
from hstd_r.reporting import facts
from hstd_r.reporting.answers import p_value, which_rows
from hstd_r.reporting.rows import ShownRows
from hstd_r.reporting.shares import Shares
from hstd_r.reporting.text import printable

_LEVEL = 0.05
_MAX_NAMED = 5
_NEGLIGIBLE = 1e-12

_MAX_TOLD = 3
_MAX_SUBGROUPS = 50
_MAX_CHECKED = 30
_FEWEST = 10

_MEASURES = {
    "explained": "The model explains {} of their {}.",
    "rmse": "Its root mean squared error is {}.",
    "mean_error": "Actual less expected averages {}.",
    "actual_over_expected": "The actual total is {} times the expected.",
    "calibration_slope": "The calibration slope is {}; below 1, predictions are too extreme.",
    "auc": "The AUC is {}, where 0.5 is chance.",
    "concordance": "The concordance is {}, where 0.5 is chance.",
    "gini": "The Gini index is {}, where 0 is chance.",
}


def does_it_matter(model: FittedModel, assessment: pd.DataFrame) -> str:
    """Say how well the model predicts, and whether its pairs and squares have a part in that."""
    whole = assessment.loc["model"]
    mains = assessment.loc["main_effects"]
    what = facts.variation(model) if model.family.has_mean else "errors of the null model"
    said = f"On held-out rows the model explains {facts.percent(whole['explained'])} of the {what}"
    measure = model.family.usual_name
    if measure in assessment and not model.family.least_squares:
        said += f" ({measure} {whole[measure]:.2f})"
    said += f", and main effects alone {facts.percent(mains['explained'])}."
    gain = -whole["difference"]
    error = whole["difference_se"]
    if abs(gain) <= 1e-9 * abs(whole["loss"]):
        return f"{said} {_beyond_main_effects(model)} add nothing."
    if not error > 0:
        return said
    if abs(gain) < 2 * error:
        return f"{said} The difference is within two standard errors, and may be chance."
    verdict = "improve" if gain > 0 else "worsen"
    size = f"{abs(gain) / error:.1f} standard errors"
    return f"{said} {_beyond_main_effects(model)} {verdict} the predictions, by {size}."


def _beyond_main_effects(model: FittedModel) -> str:
    """Name what the model has that `assess` leaves out of its main effects."""
    terms = model.basis.terms
    has_hinges = model.encoding.hinges[tm.columns_in(terms)].any()
    has_pairs, has_squares = ((tm.kind(terms) == k).any() for k in (tm.INTERACTION, tm.SQUARE))
    if not has_pairs and (has_hinges or has_squares):
        return "Curves"
    if has_pairs and has_hinges:
        return "Interactions and curves"
    return "Interactions" if has_pairs and not has_squares else "Pairs and squares"


def is_it_real(significance: pd.DataFrame) -> str:
    """Name the terms that hold after selection, the pairs and squares first."""
    found = significance[significance["p_value"] <= _LEVEL].sort_values("p_value", kind="stable")
    is_product = (found["kind"] != "main").to_numpy()
    products = [
        f"{printable(term)} (p {'= ' if p >= 1e-4 else ''}{p_value(p).replace('<', '< ')})"
        for term, p in found["p_value"][is_product].items()
    ]
    said = f"Allowing for the selection and the number of tests, at the {_LEVEL:.0%} level"
    if products:
        said += (
            f" {joined(products, _MAX_NAMED)} {'is' if len(products) == 1 else 'are'} significant."
        )
    else:
        said += " no pair or square is significant, which does not show that there is none."
    if mains := [printable(term) for term in found.index[~is_product]]:
        return f"{said} Significant main effects: {joined(mains, _MAX_NAMED)}."
    return f"{said} No main effect is."


def how_well(model: FittedModel, measures: pd.DataFrame, level: float) -> str:
    """Tell the measures of ``evaluate``; those of several outputs are left to their table."""
    said = [f"These checks are on {which_rows(measures)}."]
    if measures.attrs["is_training"]:
        said.append("They flatter the model: judge it on rows that were held out.")
    kind = f"{level * 100:g}% interval "
    for name, row in measures.dropna().iterrows() if model.family.outputs is None else ():
        if words := _MEASURES.get(str(name)):
            estimate, low, high = map(facts.percent if name == "explained" else _three_digits, row)
            said.append(words.format(f"{estimate} ({kind}{low} to {high})", facts.variation(model)))
            kind = ""
    return " ".join(said)


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def furthest_off(rows: ShownRows) -> tuple[str, list[pd.Series]]:
    """Name the variables with a level or band that is off by more than chance; return them too."""
    model = rows.model
    sources = dict.fromkeys([*strongest(model)[0], *range(len(model.encoding.variables))])
    columns = [
        column.rename(model.encoding.variables[j].name)
        for j in list(sources)[:_MAX_CHECKED]
        if (column := rows.column(j)) is not None
        and (column.dtype.kind in "fiu" or column.nunique() <= _MAX_SUBGROUPS)
    ]
    cells = len(rows.weights) * model.family.width
    found = []
    for column in columns:
        table = rows.evaluate(by=column, level=0.95, times=None)
        gap = table["expected"] - table["actual"]
        reach = np.where(gap > 0, table["upper"], table["lower"]) - table["actual"]
        # In standard errors. A band of one outcome, or of a few rows, tells little of its own.
        is_told = (table["weight"] >= _FEWEST * table["weight"].sum() / cells) & (reach != 0)
        misses = (1.96 * gap / reach).where(is_told).fillna(0).to_numpy()
        if misses.max() > -special.ndtri(_LEVEL / 2 / len(table) / len(columns)):
            row = table.iloc[misses.argmax()]
            of = "" if model.family.outputs is None else f", for {row[model.family.output]}"
            sizes = (
                f"actual {_three_digits(row['actual'])}, expected {_three_digits(row['expected'])}"
            )
            found.append((misses.max(), f"{column.name} (at {row.name}{of}: {sizes})", column))
    found = sorted(found, key=lambda one: -one[0])[:_MAX_TOLD]
    said = f"Of {counted(len(columns), 'variable')} checked by level or band, the model is "
    if not found:
        return f"{said}off on none by more than chance would explain.", []
    worst = joined([printable(words) for _, words, _ in found])
    return f"{said}furthest off on {worst}.", [column for *_, column in found]


def strongest(model: FittedModel) -> tuple[list[int], list[tuple[int, int]]]:
    """Rank the columns of X, and their pairs, by their shares of the variation in the fit."""
    shares = Shares.of(model)
    # The responses differ in their units, but the classes do not.
    sizes = (shares.variances if model.family.has_classes else shares.shares).sum(axis=1)
    order = np.argsort(-sizes, kind="stable")
    ranked = shares.sources[order].tolist()
    # A predictor that acts only through a partner is flat on its own, and is shown in its pair.
    alone = [(j, size) for (j, k), size in zip(ranked, sizes[order], strict=True) if j == k]
    singles = [j for j, size in alone if size > _NEGLIGIBLE * sizes.sum()] or [j for j, _ in alone]
    return singles, [(j, k) for j, k in ranked if j != k]


def what_bends(model: FittedModel) -> list[str]:
    """Say apart what curves and what interactions add to straight lines and levels."""
    shares = Shares.of(model)
    outputs = np.flatnonzero(shares.variances.any(axis=0)).tolist()
    if not outputs:
        return []
    curves = float(np.mean([shares.of_curves(output) for output in outputs]))
    pairs = float(shares.shares[shares.is_pair][:, outputs].sum(axis=0).mean())
    mean = f", averaged over each {model.family.output}" if len(outputs) > 1 else ""
    if not curves + pairs:
        return ["It has only straight lines and levels: no curve and no interaction adds to them."]
    return [
        f"Of the variation in the fit{mean}, straight lines and levels carry "
        f"{_about(1 - curves - pairs)}. Curves add {_about(curves)}, and interactions add "
        f"{_about(pairs)}."
    ]


def _about(share: float) -> str:
    if share < _NEGLIGIBLE:
        return "nothing"
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"about {share:.0%}"


def what_it_holds(model: FittedModel) -> str:
    """Name the predictors and the pairs that count most."""
    singles, pairs = strongest(model)
    if not singles:
        return "No term was selected, so the predictors make no difference to the predictions."
    names = [printable(variable.name) for variable in model.encoding.variables]
    said = f"The model leans most on {joined([names[j] for j in singles[:3]])}."
    if not pairs:
        return f"{said} It has no interaction."
    which = "Its one interaction" if len(pairs) == 1 else "Its largest interaction"
    return f"{said} {which} is between {names[pairs[0][0]]} and {names[pairs[0][1]]}."


@dataclass(frozen=True)
class _Step:
    """A row of the effects, the ``length`` of a step that a reader can picture, and its words."""

    label: str
    length: float
    words: str


def effects_of(rows: ShownRows, by: Any = None) -> pd.DataFrame:
    """Average the effects over the rows. Their y may have selected the model, so it is not used."""
    return effects(rows.model, rows.given["X"], None, by, 0.95, "model", rows.given)


def how_large(model: FittedModel, table: pd.DataFrame | None, rows: ShownRows | None) -> list[str]:
    """Tell the largest average effects; and given rows, how the largest pair makes one differ."""
    if table is not None and table.index.nlevels > 1:
        table = effects_of(rows) if rows else None
    singles, pairs = strongest(model)
    if table is None or not singles:
        return []
    table, what = _one_output(model, table)
    ratio = model.family.ratio
    told = []
    for step in (_step(model, source, table) for source in singles[:_MAX_TOLD]):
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
    shares = Shares.of(model)
    cells = np.ndindex(shares.shares.shape)
    bent = {shares.sources[part, 0] for part, k in cells if shares.is_curved(part, k)}
    if told and (curved := [j for j in singles[:_MAX_TOLD] if j in bent]):
        names = joined([printable(model.encoding.variables[j].name) for j in curved])
        said.append(f"The slope is not the same all along {names}.")
    said += _for_whom(rows, *pairs[0]) if rows and pairs else []
    return [" ".join(said)] if said else []


def _for_whom(rows: ShownRows, source: int, partner: int) -> list[str]:
    model = rows.model
    variables = rows.model.encoding.variables
    if variables[source].levels and not variables[partner].levels:
        source, partner = partner, source
    if len(variables[partner].levels or ()) > _MAX_SUBGROUPS:
        return []
    table, what = _one_output(model, effects_of(rows, rows.column(partner)))
    if (step := _step(model, source, table, partner)) is None:
        return []
    part = table.loc[step.label].dropna(subset="effect")
    has_ratio = _has_ratio(model, table)
    # Under a link every effect differs on the response's scale, and only a pair changes its ratio.
    ranked = part.sort_values(_ratio_column(model) if has_ratio else "effect", kind="stable")
    name = printable(variables[partner].name)
    ends = []
    for subgroup, row in ranked.iloc[[0, -1] if len(ranked) else []].iterrows():
        size = _ratio(model, row, step) if has_ratio else _change(row, step)
        value = f"{subgroup:.12g}" if isinstance(subgroup, float) else printable(subgroup)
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
        table = table[table[family.output] == output]
        name = family.output_label(output)
    return table, printable(name[0].lower() + name[1:])


def _step(
    model: FittedModel, source: int, table: pd.DataFrame, partner: int | None = None
) -> _Step | None:
    """Choose a factor's level that counts most, or a round step along a numeric predictor."""
    domain = Domain(model, source)
    name = printable(domain.name)
    known = set(table.index.get_level_values(0))
    against = f"against {printable(domain.written(domain.base))}"
    if domain.variable.levels:
        ranked = domain.positions[np.argsort(-domain.level_sizes(partner), kind="stable")]
        for level in domain.levels[ranked[ranked != domain.base]]:
            if (label := column_label(domain.name, level)) in known:
                return _Step(label, 1.0, f"for {name} = {printable(level)} {against}")
        return None
    if (label := column_label(domain.name)) not in known:
        return None
    if not domain.is_range:
        words = f"for {name} = {domain.written(1)} {against}"
        return _Step(label, float(np.ptp(domain.ends)), words)
    length = round_step(domain)
    return _Step(label, length, f"per {'unit' if length == 1 else f'{length:,.12g}'} of {name}")


def _ratio_column(model: FittedModel) -> str:
    return str(model.family.ratio).replace(" ", "_")


def _has_ratio(model: FittedModel, table: pd.DataFrame | pd.Series) -> bool:
    return _ratio_column(model) in table


def _ratio(model: FittedModel, row: pd.Series, step: _Step) -> str:
    return f"{row[_ratio_column(model)] ** step.length:#.3g}".rstrip(".")


def _change(row: pd.Series, step: _Step) -> str:
    change = float(f"{row['effect'] * step.length:.3g}")
    return f"{change:+,.10g}".replace("-", "−", change < 0)
