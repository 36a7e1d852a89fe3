"""Each variable's value in the base case, as far as the user and the training rows decide it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design.encoding import Variable
from hstd_r.design.frames import Floats, is_number
from hstd_r.design.spelling import LevelIndex, level_text
from hstd_r.messages import Message, Parameter, listed, suggestion


def by_name(given: Any, names: Iterable[str], argument: str, example: str) -> dict[str, Any]:
    """Check an argument that is a dict by column of X."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError(f"{argument} must be a dict by column, such as {example}, not {given!r}.")
    known = set(names)
    for name in map(str, given):
        if name not in known:
            advice = suggestion(name, known) or " Take it out."
            message = "{} names {}, which is not a column of X.{}"
            raise ValueError(Message(message, Parameter(argument), repr(name), advice))
    return {str(name): value for name, value in given.items()}


def with_bases(
    variables: tuple[Variable, ...], frame: pd.DataFrame, reference: Any, exposure: Floats | None
) -> tuple[Variable, ...]:
    """Obey ``reference``, and give the guard's other factors their usual base level."""
    names = (variable.name for variable in variables)
    given = by_name(reference, names, "reference", '{"age": 40, "zone": "A"}')
    found = list(variables)
    for j, variable in enumerate(variables):
        if variable.name in given:
            found[j] = _with_given_base(variable, given[variable.name])
        elif variable.guard and variable.levels and variable.base is None:
            found[j] = replace(variable, base=_usual_level(variable, frame.iloc[:, j], exposure))
    return tuple(found)


def _usual_level(variable: Variable, column: pd.Series, exposure: Floats | None) -> str:
    """Return the first declared level, or else the commonest; a rare or missing one last."""
    assert variable.guard and variable.levels
    levels, guard = variable.levels, variable.guard
    totals = np.bincount(variable.codes(column) + 1, exposure, len(levels) + 1)[1:]
    # Rounded, so that the order of the levels breaks a tie, and not that of the rows.
    shares = dict(zip(levels, (totals / totals.sum()).round(12), strict=True))
    ranked = guard.order or sorted(levels, key=lambda level: -shares[level])
    return min(ranked, key=lambda level: (level in guard.rare, level == variable.missing_level))


def _with_given_base(variable: Variable, value: Any) -> Variable:
    guard, levels = variable.guard, variable.levels

    def refuse(fault: str) -> ValueError:
        start = "{reference} gives {} the value {}, but {}"
        return ValueError(Message(start, repr(variable.name), repr(value), fault))

    if guard and guard.left_out:
        raise refuse(f"the guard left that column out ({guard.left_out}). Take it out.")
    if levels is None:
        low, high = guard.bounds if guard else (-np.inf, np.inf)
        if not is_number(value) or not np.isfinite(float(value)):
            raise refuse("that column holds numbers. Give a finite one.")
        if not low <= value <= high:
            raise refuse(f"the guard clips that column. Give a number from {low:g} to {high:g}.")
        return replace(variable, base=float(value))
    matches = LevelIndex(levels).find(level_text(value))
    if len(matches) != 1:
        raise refuse(f"its training rows have {listed(levels)}. Give one of those.")
    level = levels[matches[0]]
    if guard and level in guard.rare:
        raise refuse("only one training row has that level. Give a commoner one.")
    if guard:
        return replace(variable, base=level)
    # Treatment coding leaves out the first level.
    first, declared = (tuple(sorted(own, key=level.__ne__)) for own in (levels, variable.declared))
    return replace(variable, levels=first, declared=declared, base=level)
