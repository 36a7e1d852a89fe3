"""What the user knows of the variables: their shapes, and the pairs that may not interact."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.base_values import by_name
from hstd_r.design.encoding import BOOLEAN_LEVELS, Encoding, Variable
from hstd_r.messages import Message, joined

_DIRECTIONS = {"increasing": 1, "decreasing": -1}
_SHAPES = (*_DIRECTIONS, "linear")


@dataclass(frozen=True)
class Constraints:
    """The arguments ``shapes`` and ``forbid``. A name stands for all of a variable's columns.

    Attributes
    ----------
    shapes
        By name: "increasing", "decreasing" or "linear".
    forbidden
        Each entry has two names that have no product, or one that has none at all.
    """

    shapes: Mapping[str, str] = field(default_factory=dict)
    forbidden: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, settings: Mapping[str, Any], names: Iterable[str]) -> "Constraints":
        """Read an estimator's parameters, or a fitted model's, given the columns of X."""
        names = list(names)
        shapes = by_name(settings.get("shapes"), names, "shapes", '{"age": "increasing"}')
        for name, shape in shapes.items():
            if not isinstance(shape, str) or shape not in _SHAPES:
                message = "{shapes} gives {} the shape {}. Use increasing, decreasing or linear."
                raise ValueError(Message(message, repr(name), repr(shape)))
        forbid = settings.get("forbid")
        forbid = () if forbid is None else forbid
        entries = forbid if np.iterable(forbid) and not isinstance(forbid, str) else [forbid]
        parser = tm.TermParser({name: [j] for j, name in enumerate(names)}, "forbid")
        terms = np.concatenate([tm.NONE, *map(parser.terms, entries)])
        if (tm.kind(terms) == tm.SQUARE).any():
            raise ValueError(
                Message("{forbid} is for pairs of two columns. Choose the squares with {squares}.")
            )
        return cls(shapes, tuple(tuple(names[j] for j in term) for term in tm.to_lists(terms)))

    def __bool__(self) -> bool:
        return bool(self.shapes or self.forbidden)

    def directions(self, variables: Iterable[Variable]) -> dict[int, int]:
        """Return 1 or -1 for each monotone variable, by its position in X."""
        shapes = (self.shapes.get(variable.name, "") for variable in variables)
        return {j: _DIRECTIONS[shape] for j, shape in enumerate(shapes) if shape in _DIRECTIONS}

    def shaped(self, variable: Variable) -> Variable:
        """Return a variable with only the columns that its shape allows."""
        shape, guard = self.shapes.get(variable.name), variable.guard
        if shape is None:
            return variable
        name = repr(variable.name)
        if shape != "linear" and guard is None:
            raise ValueError(
                Message(
                    "A monotone shape needs {guard=True}, since only bounds on the other columns "
                    "can guarantee it. Add that, or take {} out of {shapes}.",
                    name,
                )
            )
        if variable.levels is None:
            if guard and shape == "linear":
                guard = replace(guard, shift=None, knots=(), cuts=())
            return replace(variable, guard=guard)
        levels = set(variable.levels) - {variable.missing_level}
        if shape == "linear" and len(levels) > 2:
            raise ValueError(
                Message(
                    "{shapes} asks one slope of {}, but its levels have no distances. Give each a "
                    "number, as .cat.codes does, or ask for increasing or decreasing.",
                    name,
                )
            )
        if guard is None or shape == "linear":
            return variable
        if not guard.order and not levels <= set(BOOLEAN_LEVELS):
            raise ValueError(
                Message(
                    "{shapes} gives {} a direction, but its levels have no order. Declare one with "
                    "pd.Categorical(..., ordered=True), or in the command with --levels.",
                    name,
                )
            )
        # A level with no column would count as the reference, which may be out of order.
        return replace(variable, guard=replace(guard, rare=()))

    def allow(self, encoding: Encoding, terms: tm.Terms) -> NDArray[np.bool_]:
        """Tell which terms may enter. A monotone variable bends by pieces, and has no square."""
        place = {variable.name: j for j, variable in enumerate(encoding.variables)}
        left, right = encoding.sources[tm.first(terms)], encoding.sources[tm.second(terms)]
        is_pair = tm.kind(terms) == tm.INTERACTION
        barred = (tm.kind(terms) == tm.SQUARE) & np.isin(left, [place[n] for n in self.shapes])
        for names in self.forbidden:
            has = [(left == place[name]) | (right == place[name]) for name in names]
            barred |= is_pair & has[0] & has[-1]
        return ~barred

    def sentences(self) -> list[str]:
        """Say what was declared."""
        shapes = [f"{name} is {shape}" for name, shape in self.shapes.items()]
        pairs = [":".join(n) if n[1:] else f"any pair with {n[0]}" for n in self.forbidden]
        said = [f"By design, {joined(shapes, 50)}."] if shapes else []
        return said + ([f"Forbidden: {joined(pairs, 50)}."] if pairs else [])
