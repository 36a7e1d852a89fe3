"""What kind of fit a model is, in words: its size, its choice, its aliases and its guard."""

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.encoding import MISSING, Guard, Variable, exact_text
from hstd_r.design.guard import columns_by_variable, left_out_as
from hstd_r.design.missing_codes import INFINITE
from hstd_r.design.terms import column_label
from hstd_r.messages import counted
from hstd_r.model.fitted import FittedModel, Reduction, alias_labels
from hstd_r.postfit.base_case import BaseCase
from hstd_r.postfit.domains import Domain
from hstd_r.reporting.text import number, printable

INHERITED = "†"
INHERITED_NOTE = "inherited: there only as a parent, which is no evidence of an effect of its own"
KEPT_NOTE = "kept: in the model because it was asked for, which is no evidence of an effect"

_MAX_REFERENCES = 12

_MAX_LINES = 25
_MAX_ALIASES = 8

_MAX_NAMED = 4
_HEADINGS = ["Column", "In the model", "What was done"]


def inherited_columns(model: FittedModel) -> set[int]:
    """Return the encoded columns whose main effect no output selected."""
    polynomial = model.polynomial
    return set(tm.first(polynomial.basis.terms[~polynomial.coef.any(axis=1)]).tolist())


def headline(model: FittedModel) -> str:
    """Name the estimator and the kind of response."""
    family = printable(model.family.title)
    response = f" of {printable(model.response)}" if model.response else ""
    rows = counted(model.rows, "weighted row" if model.has_weights else "row")
    return f"{model.estimator} ({family}){response}, on {rows}"


def scale_notes(model: FittedModel) -> list[str]:
    """Say what the coefficients are measured in and against, where that is not plain."""
    polynomial = model.polynomial
    notes = []
    if model.family.scale:
        notes.append(f"Coefficients are on the scale of {model.family.scale}.")
    terms = polynomial.basis.terms
    # A reference that has a column of its own is not what the coefficients are measured from.
    factors = [one for one in Domain.in_use(model) if one.variable.levels]
    factors = [one for one in factors if one.reference == one.variable.reference]
    if references := [printable(column_label(one.name, one.reference)) for one in factors]:
        more = ", …" if len(references) > _MAX_REFERENCES else ""
        notes.append(f"Reference levels: {', '.join(references[:_MAX_REFERENCES])}{more}.")
    if not polynomial.basis.hierarchical and (tm.kind(terms) != tm.MAIN).any():
        notes.append(
            "Products are not centred here, so a standardized main effect is the slope where its "
            "partners are 0."
        )
    return notes


def description(model: FittedModel) -> list[str]:
    """Say in sentences how large the model is and how it was chosen."""
    basis = model.basis
    mains, pairs, squares = np.bincount(tm.kind(basis.terms), minlength=3).tolist()
    inherited = len(inherited_columns(model))
    total = model.search.size if isinstance(model.search, Reduction) else len(basis.terms)
    merged = len(basis.terms) - total
    if merged:
        mains -= merged
        inherited = _inherited_terms(model)
    predictors = counted(len(model.encoding.variables), "predictor")
    size = f"{counted(total, 'term')} from {predictors}"
    if len(basis.terms):
        size += f": {counted(mains, 'main effect')}"
        size += f" ({inherited:,} inherited)" if inherited else ""
        size += f", {counted(pairs, 'interaction')}, {counted(squares, 'square')}"
    choice = f"{model.search.choice(model.settings, model.provenance['engine'])}."
    sentences = [f"{size}.", *(["A factor's levels count as one term."] if merged else [])]
    sentences += [*map(printable, choice.split("\n")), *_fit(model)]
    sentences += map(printable, model.constraints.sentences())
    if not basis.hierarchical and not model.search.has_own_heredity:
        sentences.append("Regular standardization: a term may lack its parents.")
    if model.has_offset:
        sentences.append("The offset is added to these terms.")
    if model.settings.get("class_weight") is not None:
        sentences.append("Classes are weighted, so the probabilities are not the observed shares.")
    return sentences


def _inherited_terms(model: FittedModel) -> int:
    """Count the inherited main effects, with a factor as one, and only if all its levels are."""
    encoding = model.encoding
    inherited = inherited_columns(model)
    own = set(tm.columns_in(model.basis.terms).tolist()) - inherited
    factors = {j for j in encoding.sources[list(inherited)].tolist() if encoding.is_factor[j]}
    numbers = sum(not encoding.is_factor[encoding.sources[column]] for column in inherited)
    return numbers + len(factors - set(encoding.sources[list(own)].tolist()))


def _fit(model: FittedModel) -> list[str]:
    if model.explained is None or not np.isfinite(model.explained) or not model.family.has_mean:
        return []
    return [f"Explains {percent(model.explained)} of the {variation(model)} in the training rows."]


def variation(model: FittedModel) -> str:
    """Name what a model explains a share of."""
    return "variance" if model.family.least_squares else "deviance"


def percent(share: float) -> str:
    """Write a share, and never as -0.0%."""
    return f"{round(share, 3) + 0.0:.1%}"


def alias_notes(model: FittedModel) -> list[str]:
    """Return a line for each selected term that has aliases; none if no term has."""
    aliases = alias_labels(model)
    shown = list(aliases)[:_MAX_LINES]
    notes = [printable(f"{a} is aliased with {_some(aliases[a], _MAX_ALIASES)}.") for a in shown]
    if len(aliases) > _MAX_LINES:
        notes.append(f"{len(aliases) - _MAX_LINES:,} more terms have aliases; see summary().")
    return notes


def base_case(base: BaseCase) -> list[str]:
    """Tell the base case, its prediction, and all that is done to a row before the formula."""
    model = base.model
    family = model.family
    values = []
    fills = []
    for one in base.domains:
        name, guard = printable(one.name), one.variable.guard
        value = exact_text(one.base) if one.is_range else one.written(one.base)
        values.append(f"{name} = {printable(value)}")
        if guard and one.variable.levels:
            is_other = guard.fill not in (None, value)
            fills.append(f"{name} = {printable(guard.fill)}" if is_other else "")
    said = [f"Base case: {'; '.join(values) or 'any row'}."]
    if family.has_mean and family.has_intercept:
        means = np.ravel(family.mean(base.eta if family.outputs is None else base.eta[None]))
        names = [family.axis_label(model.response)] if family.outputs is None else family.outputs
        told = [f"{printable(a)} = {number(b)}" for a, b in zip(names, means, strict=True)]
        offset = ", at an offset of 0" if model.has_offset else ""
        said.append(f"Its prediction{offset}: {_some(told, _MAX_ALIASES)}.")
    elif family.has_mean:
        said.append("Hazard ratios are against it.")
    if numbers := _clipped(model):
        said.append(f"First clip {'; '.join(numbers)}.")
    if fills:
        rules = [", ".join(filter(None, fills)), "" if all(fills) else "the base"]
        said.append(f"An unseen level counts as {', and elsewhere as '.join(filter(None, rules))}.")
    return said


def _clipped(model: FittedModel) -> list[str]:
    return [
        f"{printable(v.name)} to {_bounds(v.guard)} ({_fill(v.guard)} if missing{_codes(v.guard)})"
        for v in model.polynomial.used_variables
        if v.guard and v.guard.bounds
    ]


def _codes(guard: Guard) -> str:
    return "".join(f" or {exact_text(code)}" for code in guard.numeric_codes if np.isfinite(code))


def guard_notes(model: FittedModel, in_report: bool, has_terms: bool = True) -> list[str]:
    """Return the lines for a printed model; none if it has no guard."""
    if not model.encoding.guarded:
        return []
    used = model.polynomial.used_variables
    numbers = _clipped(model)
    notes = []
    if 0 < len(numbers) <= _MAX_NAMED:
        notes.append(f"The guard clips {', '.join(numbers)}.")
    elif numbers:
        notes.append(
            f"The guard clips {len(numbers)} numbers, and fills in their medians where missing."
        )
    # Of two levels the guard fills in the commoner, which may have the column or be no reference.
    fills = [
        printable(column_label(one.name, fill))
        for one in Domain.in_use(model)
        if isinstance(fill := one.variable.guard and one.variable.guard.fill, str)
        and not fill == one.reference == one.variable.reference
    ]
    if fills:
        notes.append(f"Of two levels, the commoner stands in for an unseen one: {_some(fills)}.")
    level = f"{'In a longer factor, a' if fills else 'A'} level with no term, or an unseen one,"
    if has_terms and any(v.levels and v.reference is None for v in used):
        notes.append(f"{level} has 0 in all its factor's columns.")
    if lost := [
        printable(v.name) for v in model.encoding.variables if v.guard and v.guard.left_out
    ]:
        notes.append(f"Left out: {_some(lost)}.")
    where = "A table below tells" if in_report else "guards_ and the report tell"
    return [*notes, f"{where} what the guard did to each column."]


def guard_table(model: FittedModel) -> list[list[str]]:
    """Return the report's table, headings first; nothing if the model has no guard."""
    encoding = model.encoding
    compact = model.polynomial.compact.encoding
    if not encoding.guarded:
        return []
    used = dict(zip(compact.variables, columns_by_variable(compact), strict=True))
    rows = [
        [printable(v.name), printable(", ".join(columns.values())), _treatment(v, columns)]
        for v, columns in used.items()
    ]
    idle: dict[str, list[str]] = {}
    for variable, columns in zip(encoding.variables, columns_by_variable(encoding), strict=True):
        if variable not in used:
            reason = "Not selected" if columns else f"Left out: {left_out_as(variable)}"
            idle.setdefault(reason, []).append(printable(variable.name))
    rows += [[", ".join(names), "", f"{reason}."] for reason, names in idle.items()]
    return [_HEADINGS, *rows]


def _treatment(variable: Variable, columns: dict[int, str]) -> str:
    guard = variable.guard
    assert guard is not None
    missing = f"Missing{_rows(guard.missing)}"
    codes = ", ".join(printable(code) for code in guard.codes if code not in INFINITE)
    coded = f"Codes for missing: {codes}. " if codes else ""
    if variable.levels is None:
        flag = f", and {printable(columns[MISSING])} is 1" if MISSING in columns else ""
        clipped = f"Clipped{_rows(guard.clipped)} to {_bounds(guard)}"
        return f"{coded}{missing} counts as {_fill(guard)}{flag}. {clipped}."
    unknown = "Unseen" if guard.missing else "Missing or unseen"
    stand_in = guard.fill if guard.reference is None else guard.reference
    rule = f"counts as {printable(stand_in)}" if variable.reference is not None else "is 0 in all"
    sentences = (
        [f"{missing} is the level {printable(guard.missing_level)}."] if guard.missing else []
    )
    sentences.append(f"{unknown} {rule}.")
    if guard.rare:
        sentences.append(f"Too rare for a column: {_some([printable(v) for v in guard.rare])}.")
    return coded + " ".join(sentences)


def _rows(count: int) -> str:
    return f" ({counted(count, 'row')})" if count else ""


def _bounds(guard: Guard) -> str:
    return f"[{', '.join(exact_text(bound) for bound in guard.bounds)}]"


def _fill(guard: Guard) -> str:
    assert isinstance(guard.fill, float)
    # Digits beyond a ten-thousandth of the range move no prediction that is worked by hand.
    return exact_text(round(guard.fill, 5 - int(np.log10(np.ptp(guard.bounds) or 1))))


def _some(names: list[str], most: int = _MAX_NAMED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
