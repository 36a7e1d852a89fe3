"""A fitted polynomial as a quadratic form, and the values that each predictor may take."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats, is_number
from hstd_r.design.names import listed, suggestion
from hstd_r.design.polynomial import Polynomial
from hstd_r.design.variables import Variable, level_text
from hstd_r.model.changes import encoded, training_range, usual_levels

_GRID = 501


@dataclass(frozen=True, eq=False)
class Axis:
    """A predictor's choices: levels, or a grid from its lower to its upper bound.

    ``z`` has a row for each choice, with the predictor's standardized ``columns``.
    """

    name: str
    columns: NDArray[np.intp]
    choices: NDArray
    z: Floats

    @property
    def is_range(self) -> bool:
        """Whether it is a number that may vary."""
        return self.choices.dtype.kind == "f" and len(self.choices) > 1

    @property
    def half(self) -> Floats:
        """Half of what its columns gain from one end to the other."""
        return (self.z[-1] - self.z[0]) / 2

    @cached_property
    def is_straight(self) -> bool:
        """Whether it is a range on which its columns are linear, as they are without the guard."""
        if not self.is_range:
            return False
        share = (self.choices - self.choices[0]) / np.ptp(self.choices)
        return np.allclose(self.z, self.z[0] + 2 * np.outer(share, self.half))


@dataclass(frozen=True, eq=False)
class Surface:
    """The height at standardized columns z is ``z @ slopes + z @ curvature @ z / 2``."""

    slopes: Floats
    curvature: Floats

    @classmethod
    def of(cls, polynomial: Polynomial, sign: float) -> "Surface":
        """Return a compact polynomial's surface, turned over if the sign is negative."""
        terms, size = polynomial.basis.terms, len(polynomial.encoding.sources)
        coef = sign * polynomial.coef[:, 0] / polynomial.basis.term_scale
        is_main, upper = tm.kind(terms) == tm.MAIN, np.zeros((size, size))
        upper[tm.first(terms[~is_main]), tm.second(terms[~is_main])] = coef[~is_main]
        slopes = np.bincount(tm.first(terms), coef * is_main, size).astype(np.float64)
        return cls(slopes, upper + upper.T)

    def height(self, z: Floats) -> Floats:
        """Return the height at each row."""
        return ((self.slopes + z @ self.curvature / 2) * z).sum(axis=-1)

    def directions(self, axes: list[Axis]) -> Floats:
        """Return axes × columns: each one's `Axis.half`."""
        found = np.zeros((len(axes), len(self.slopes)))
        for row, axis in zip(found, axes, strict=True):
            row[axis.columns] = axis.half
        return found


def read_bounds(bounds: Any, variables: tuple[Variable, ...]) -> dict[str, Any]:
    """Return by name a factor's allowed levels, or a number's ends, of which one may be None."""
    if not isinstance(bounds, Mapping | None):
        raise ValueError(f"bounds must be a dict such as {{'age': (20, 60)}}, not {bounds!r}.")
    known, read = {variable.name: variable for variable in variables}, dict[str, Any]()
    for name, given in ((str(key), value) for key, value in (bounds or {}).items()):
        if name not in known:
            raise ValueError(f"bounds names {name!r}, no column of X.{suggestion(name, known)}")
        parts = list(given) if np.iterable(given) and not isinstance(given, str) else [given] * 2
        if levels := known[name].levels:
            read[name] = list(dict.fromkeys(map(level_text, parts)))
            if not parts or not set(read[name]) <= set(levels):
                raise ValueError(
                    f"bounds[{name!r}] must be one or more of {listed(levels)}, not {given!r}."
                )
        elif len(parts) == 2 and all(p is None or (is_number(p) and np.isfinite(p)) for p in parts):
            read[name] = parts
        else:
            raise ValueError(
                f"bounds[{name!r}] must be (low, high) or one value, all finite, not {given!r}. "
                "None stands for an end of the training range."
            )
    return read


def axis_of(polynomial: Polynomial, source: int, given: Any) -> Axis:
    """Return a variable's axis, given its entry of `read_bounds` or None."""
    variable, basis = polynomial.encoding.variables[source], polynomial.basis
    if variable.levels:
        choices = np.array(given or usual_levels(variable), dtype=object)
    else:
        ends = zip(given or (None, None), training_range(polynomial, source), strict=True)
        low, high = (seen if end is None else float(end) for end, seen in ends)
        if low > high:
            raise ValueError(
                f"bounds[{variable.name!r}] runs from {low:g} down to {high:g}. Give (low, high)."
            )
        bends = (*variable.guard.knots, *variable.guard.bounds) if variable.guard else ()
        # A logarithm changes fastest near the lower end.
        near = low + (high - low) * np.geomspace(1e-6, 0.1, 100 * bool(variable.guard))
        choices = np.unique(np.r_[np.linspace(low, high, _GRID), near, bends].clip(low, high))
    own = np.flatnonzero(polynomial.encoding.sources == source)
    z = (encoded(polynomial, source, choices) - basis.centre[own]) / basis.scale[own]
    return Axis(variable.name, own, choices, z)
