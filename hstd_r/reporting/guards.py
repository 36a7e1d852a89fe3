"""What the guard did, in words."""

from hstd_r.design.guard import MISSING, MISSING_LEVEL, exact_text
from hstd_r.design.guards import columns_by_variable, left_out_as
from hstd_r.design.variables import Variable
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.text import counted, printable

_MOST_NAMED = 4
_HEADINGS = ["Column", "In the model", "If missing", "Clipped to", "Other levels"]


def guard_notes(model: FittedModel) -> list[str]:
    """Return the lines for a printed model; none if it has no guard."""
    if not model.encoding.guarded:
        return []
    used = model.polynomial.used_variables
    numbers = [
        f"{printable(v.name)} {_bounds(v)} ({_fill(v)})" for v in used if v.guard and v.guard.bounds
    ]
    notes = []
    if 0 < len(numbers) <= _MOST_NAMED:
        notes.append(f"The guard clips (and fills in): {', '.join(numbers)}.")
    elif numbers:
        notes.append(
            f"The guard clips {len(numbers)} numbers, and fills in their medians where missing."
        )
    if any(v.levels and v.reference is None for v in used):
        notes.append("A level with no term, or an unseen one, has 0 in all its factor's columns.")
    if lost := [
        printable(v.name) for v in model.encoding.variables if v.guard and v.guard.left_out
    ]:
        notes.append(f"Left out: {_some(lost)}.")
    return [" ".join([*notes, "See guards_ for each column."])]


def guard_table(model: FittedModel) -> list[list[str]]:
    """Return the report's table, headings first; nothing if the model has no guard."""
    encoding, compact = model.encoding, model.polynomial.compact.encoding
    if not encoding.guarded:
        return []
    used = dict(zip(compact.variables, columns_by_variable(compact), strict=True))
    rows = [_row(variable, columns) for variable, columns in used.items()]
    idle: dict[str, list[str]] = {}
    for variable, columns in zip(encoding.variables, columns_by_variable(encoding), strict=True):
        if variable not in used:
            reason = "not selected" if columns else f"left out: {left_out_as(variable)}"
            idle.setdefault(reason, []).append(printable(variable.name))
    rows += [[", ".join(names), reason, "", "", ""] for reason, names in idle.items()]
    return [_HEADINGS, *rows]


def _row(variable: Variable, columns: dict[int, str]) -> list[str]:
    guard, name = variable.guard, printable(variable.name)
    assert guard is not None
    terms = ", ".join(printable(label) for label in columns.values())
    missing = f" ({counted(guard.missing, 'row')})" if guard.missing else ""
    if variable.levels is None:
        flag = f", and {printable(columns[MISSING])} is 1" if MISSING in columns else ""
        clipped = f" ({counted(guard.clipped, 'row')})" if guard.clipped else ""
        return [name, terms, _fill(variable) + flag + missing, _bounds(variable) + clipped, ""]
    if variable.reference is None:
        otherwise = "0 in all"
        others = f"{otherwise}; {len(guard.rare)} too rare" if guard.rare else otherwise
    else:
        otherwise = f"as {printable(guard.fill)}"
        others = f"{printable(variable.reference)} is 0; unseen {otherwise}"
    if_missing = f"the level {MISSING_LEVEL}" if MISSING_LEVEL in variable.levels else otherwise
    return [name, terms, if_missing + missing, "", others]


def _bounds(variable: Variable) -> str:
    assert variable.guard is not None
    return " to ".join(exact_text(bound) for bound in variable.guard.bounds)


def _fill(variable: Variable) -> str:
    assert variable.guard is not None and isinstance(variable.guard.fill, float)
    return exact_text(variable.guard.fill)


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
