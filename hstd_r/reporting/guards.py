"""What the guard did, in words."""

from hstd_r.design.guard import MISSING, MISSING_LEVEL, exact_text
from hstd_r.design.guards import columns_by_variable, left_out_as
from hstd_r.design.variables import Variable
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.text import counted, printable

_MOST_NAMED = 4
_HEADINGS = ["Column", "In the model", "What was done"]


def guard_notes(model: FittedModel, in_report: bool) -> list[str]:
    """Return the lines for a printed model; none if it has no guard."""
    if not model.encoding.guarded:
        return []
    used = model.polynomial.used_variables
    numbers = [
        f"{printable(v.name)} to {_bounds(v)} ({_fill(v)} if missing)"
        for v in used
        if v.guard and v.guard.bounds
    ]
    notes = []
    if 0 < len(numbers) <= _MOST_NAMED:
        notes.append(f"The guard clips {', '.join(numbers)}.")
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
    where = "A table below tells" if in_report else "guards_ and the report tell"
    return [*notes, f"{where} what the guard did to each column."]


def guard_table(model: FittedModel) -> list[list[str]]:
    """Return the report's table, headings first; nothing if the model has no guard."""
    encoding, compact = model.encoding, model.polynomial.compact.encoding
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
    if variable.levels is None:
        flag = f", and {printable(columns[MISSING])} is 1" if MISSING in columns else ""
        clipped = f"Clipped{_rows(guard.clipped)} to {_bounds(variable)}"
        return f"{missing} counts as {_fill(variable)}{flag}. {clipped}."
    unknown = "Unseen" if guard.missing else "Missing or unseen"
    rule = f"counts as {printable(guard.fill)}" if variable.reference is not None else "is 0 in all"
    sentences = [f"{missing} is the level {MISSING_LEVEL}."] * bool(guard.missing)
    sentences.append(f"{unknown} {rule}.")
    if guard.rare:
        sentences.append(f"Too rare for a column: {_some([printable(v) for v in guard.rare])}.")
    return " ".join(sentences)


def _rows(count: int) -> str:
    return f" ({counted(count, 'row')})" if count else ""


def _bounds(variable: Variable) -> str:
    assert variable.guard is not None
    return f"[{', '.join(exact_text(bound) for bound in variable.guard.bounds)}]"


def _fill(variable: Variable) -> str:
    assert variable.guard is not None and isinstance(variable.guard.fill, float)
    return exact_text(variable.guard.fill)


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
