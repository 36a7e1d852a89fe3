"""The predictors' best values: a box-constrained quadratic program, with factors for some sides."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize
from scipy.sparse.csgraph import connected_components

from hstd_r.design import terms as tm
from hstd_r.design.basis import Polynomial
from hstd_r.design.encoding import Variable
from hstd_r.design.frames import Floats, is_number
from hstd_r.design.spelling import level_text
from hstd_r.families.base import Family
from hstd_r.inputs import parameters
from hstd_r.messages import listed, suggestion, warn
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.domains import Domain

_GRID = 501

# Beside the strongest, a curvature or a predictor that is this weak counts as none.
_SLIGHT = 0.05

_MAX_CELLS = 10**7
_STARTS = 1000
_MAX_SWEEPS = 50


@dataclass(frozen=True, eq=False)
class Axis:
    """The choices that the search has in a `Domain`: levels, or a grid between two bounds."""

    domain: Domain
    choices: NDArray

    @property
    def columns(self) -> NDArray[np.intp]:
        """Its columns in the compact polynomial."""
        return self.domain.used

    @cached_property
    def z(self) -> Floats:
        """A row for each choice, with its standardized `columns`."""
        basis = self.domain.model.polynomial.compact.basis
        encoded = self.domain.encode_used(self.choices.tolist())
        return (encoded - basis.centre[self.columns]) / basis.scale[self.columns]

    @property
    def is_range(self) -> bool:
        """Whether it is a numeric predictor that may vary."""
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
        terms = polynomial.basis.terms
        size = len(polynomial.encoding.sources)
        coef = sign * polynomial.coef[:, 0] / polynomial.basis.term_scale
        is_main = tm.kind(terms) == tm.MAIN
        upper = np.zeros((size, size))
        upper[tm.first(terms[~is_main]), tm.second(terms[~is_main])] = coef[~is_main]
        slopes = np.bincount(tm.first(terms), coef * is_main, size).astype(np.float64)
        return cls(slopes, upper + upper.T)

    def height(self, z: Floats) -> Floats:
        """Return the height at each row."""
        return ((self.slopes + z @ self.curvature / 2) * z).sum(axis=-1)

    def along(self, axes: list[Axis]) -> tuple[Floats, Floats]:
        """Return axes × columns, with each one's `Axis.half`; and the curvature along those."""
        directions = np.zeros((len(axes), len(self.slopes)))
        for row, axis in zip(directions, axes, strict=True):
            row[axis.columns] = axis.half
        return directions, directions @ self.curvature @ directions.T


def read_bounds(bounds: Any, variables: tuple[Variable, ...]) -> dict[str, Any]:
    """Return by name the allowed levels, or the ends of a range, of which one may be None."""
    if not isinstance(bounds, Mapping | None):
        raise ValueError(f"bounds must be a dict such as {{'age': (20, 60)}}, not {bounds!r}.")
    known = {variable.name: variable for variable in variables}
    read = dict[str, Any]()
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


def axis_of(domain: Domain, given: Any) -> Axis:
    """Return a variable's axis, given its entry of `read_bounds` or None."""
    variable = domain.variable
    if variable.levels:
        choices = np.array(given or domain.usual_levels, dtype=object)
    else:
        ends = zip(given or (None, None), domain.ends, strict=True)
        low, high = (seen if end is None else float(end) for end, seen in ends)
        if low > high:
            raise ValueError(
                f"bounds[{variable.name!r}] runs from {low:g} down to {high:g}. Give (low, high)."
            )
        bends = (*variable.guard.bends, *variable.guard.bounds) if variable.guard else ()
        # A logarithm changes fastest near the lower end.
        near = low + (high - low) * np.geomspace(1e-6, 0.1, 100 * bool(variable.guard))
        choices = np.unique(np.r_[np.linspace(low, high, _GRID), near, bends].clip(low, high))
    return Axis(domain, choices)


def no_optimum_reason(family: Family) -> str | None:
    """Say why a family has no one optimum."""
    if family.outputs is None:
        return None
    return (
        f"optimum needs one surface, but the model has one for each {family.output}. Fit the "
        f"{family.output} that matters on its own."
    )


def optimum(model: FittedModel, goal: str, bounds: Any = None) -> pd.Series:
    """Return the values that make the prediction greatest or least."""
    sign = 1.0 if parameters.one_of("goal", goal, ("max", "min")) == "max" else -1.0
    family = model.family
    polynomial = model.polynomial.compact
    given = read_bounds(bounds, model.encoding.variables)
    axes = [axis_of(domain, given.get(domain.name)) for domain in Domain.in_use(model)]
    surface = Surface.of(polynomial, sign)
    point, exhaustive = solve_box_qp(surface, axes)
    whole = model.coverage.whole if model.coverage else frozenset()
    searched = [_near_whole(axis, point) if axis.domain.source in whole else axis for axis in axes]
    if any(new is not old for new, old in zip(searched, axes, strict=True)):
        point, _ = solve_box_qp(surface, searched)
    best = {axis.domain.name: _value(axis, point) for axis in searched}
    ranges = [axis for axis in axes if axis.is_range]
    on_bound = [a.domain.name for a in ranges if best[a.domain.name] in a.choices[[0, -1]]]
    shape = _shape(Surface.of(polynomial, 1.0), ranges, point)

    values = {
        v.name: best[v.name] if v.name in best else _idle(Domain(model, j), given, j in whole)
        for j, v in enumerate(model.encoding.variables)
    }
    _check_relations(model, values)
    where = f"on a bound of {listed(on_bound)}" if on_bound else "inside the bounds"
    has_text = any(isinstance(value, str) for value in values.values())
    result = pd.Series(
        values,
        dtype=object if has_text else float,
        name=f"{goal}imum {where}; the surface is a {shape}",
    )
    encoded = point * polynomial.basis.scale + polynomial.basis.centre
    eta = polynomial.basis.predict(encoded[None], polynomial.coef, polynomial.intercept)
    result.attrs = {
        "shape": shape,
        "on_bound": on_bound,
        "prediction": float((family.mean(eta) if family.has_mean else eta)[0, 0]),
        "unused": [name for name in values if name not in best],
        "exhaustive": exhaustive,
    }
    return result


def _near_whole(axis: Axis, point: Floats) -> Axis:
    """Narrow an axis to the whole numbers near its best value, if its bounds hold any."""
    best = _value(axis, point)
    near = np.arange(np.floor(best) - 1, np.ceil(best) + 2)
    choices = near[(near >= axis.choices[0]) & (near <= axis.choices[-1])]
    if not choices.size:
        return axis
    if best in axis.choices[[0, -1]] and best % 1 == 0:
        choices = np.array([best])
    # As objects they are choices, like levels, and no range.
    return Axis(axis.domain, np.array(choices.tolist(), dtype=object))


def _check_relations(model: FittedModel, values: dict[str, Any]) -> None:
    """Warn if the optimum breaks a linear relation that every training row meets."""
    if model.coverage is None or (relations := model.coverage.relations) is None:
        return
    names = np.array([model.encoding.variables[j].name for j in model.encoding.sources], object)
    related = np.abs(relations * np.ptp(model.polynomial.ranges, axis=0)).max(axis=0) > _SLIGHT
    point = np.array([values[name] for name in names[related]], dtype=np.float64)
    if np.abs(relations[:, related] @ (point - model.means[related])).max() > _SLIGHT:
        warn(
            f"In the training rows {listed(names[related])} have an exact linear relation, as "
            "shares that sum to 1 do. This optimum breaks it, so it cannot occur. Fit without one "
            "of those columns, and bound the others so that it stays in its range."
        )


def _value(axis: Axis, point: Floats) -> Any:
    if axis.is_straight:
        share = round((position(axis, point) + 1) / 2, 10)
        return float((1 - share) * axis.choices[0] + share * axis.choices[-1])
    return axis.choices.tolist()[np.abs(axis.z - point[axis.columns]).sum(axis=1).argmin()]


def _idle(domain: Domain, bounds: dict[str, Any], is_whole: bool) -> Any:
    """Return a value for a predictor that makes no difference: its reference, or its centre."""
    given = bounds.get(domain.name)
    if domain.variable.levels:
        return given[0] if given else domain.reference
    usual = domain.centre if domain.variable.base is None else float(domain.variable.base)
    centre = np.round(usual) if is_whole else usual
    low, high = (np.nan if end is None else float(end) for end in given or (None, None))
    return float(np.fmin(np.fmax(centre, low), high))


def _shape(surface: Surface, ranges: list[Axis], point: Floats) -> str:
    """Name the surface by its canonical analysis, with each range coded from -1 to 1."""
    _, hessian = surface.along(ranges)
    slopes = np.zeros(len(ranges))
    # Differences across the whole range also see the bends of hinges and logarithms.
    for j, axis in enumerate(ranges):
        middle = np.abs(axis.choices - axis.choices[[0, -1]].mean()).argmin()
        points = np.tile(point, (3, 1))
        points[:, axis.columns] = axis.z[[0, middle, -1]]
        low, centre, high = surface.height(points)
        hessian[j, j] = low - 2 * centre + high
        slopes[j] = (high - low) / 2
    strength = np.abs(slopes) + np.abs(hessian).sum(axis=1)
    matter = strength > _SLIGHT * strength.max(initial=0)
    bends = np.linalg.eigvalsh(hessian[np.ix_(matter, matter)])
    largest = np.abs(bends).max(initial=0)
    if largest <= 1e-8 * strength.max(initial=0):
        return "plane"
    down, up = bends < -_SLIGHT * largest, bends > _SLIGHT * largest
    if down.any() and up.any():
        return "saddle"
    return "peak" if down.all() else "bowl" if up.all() else "ridge"


def solve_box_qp(surface: Surface, axes: list[Axis]) -> tuple[Floats, bool]:
    """Return the highest point's columns, and whether every face of the box was searched.

    Predictors that no chain of pairs links are searched apart. The problem is NP-hard, so a linked
    set with too many faces is climbed from many starts instead.
    """
    point = np.zeros(len(surface.slopes))
    exhaustive = True
    own = np.zeros((len(axes), len(point)))
    for row, axis in zip(own, axes, strict=True):
        row[axis.columns] = 1.0
    count, sets = connected_components(own @ np.abs(surface.curvature) @ own.T > 0)
    for linked in ([axes[j] for j in np.flatnonzero(sets == k)] for k in range(count)):
        # Only along a concave line can the highest point lie between the ends.
        concave = [axis for axis in linked if _is_concave(surface, axis)]
        faces = math.prod(len(_stops(axis)) + (axis in concave) for axis in linked)
        if faces * len(point) <= _MAX_CELLS:
            point += max(_best_of_faces(surface, linked, concave), key=surface.height)
        else:
            point = point + _climbed(surface, linked)
            exhaustive = False
    return point, exhaustive


def _is_concave(surface: Surface, axis: Axis) -> bool:
    block = surface.curvature[np.ix_(axis.columns, axis.columns)]
    return axis.is_straight and bool(axis.half @ block @ axis.half < 0)


def _stops(axis: Axis) -> Floats:
    return axis.z[[0, -1]] if axis.is_straight else axis.z


def _best_of_faces(surface: Surface, axes: list[Axis], concave: list[Axis]) -> Iterator[Floats]:
    """Yield the best stationary point for each choice of the numbers that are off their bounds."""
    for chosen in itertools.product((False, True), repeat=len(concave)):
        free = list(itertools.compress(concave, chosen))
        directions, hessian = surface.along(free)
        # A face that is not strictly concave is as high on its edge.
        if free and np.linalg.eigvalsh(hessian).max() > -1e-12 * np.abs(hessian).max():
            continue
        stops = [(axis.z[:1] + axis.half) if axis in free else _stops(axis) for axis in axes]
        picks = np.unravel_index(np.arange(math.prod(map(len, stops))), tuple(map(len, stops)))
        points = _points(surface, axes, [z[pick] for z, pick in zip(stops, picks, strict=True)])
        gradients = (surface.slopes + points @ surface.curvature) @ directions.T
        steps = gradients @ np.linalg.inv(-hessian)
        points += steps.clip(-1, 1) @ directions
        yield points[surface.height(points).argmax()].copy()


def _points(surface: Surface, axes: list[Axis], parts: list[Floats]) -> Floats:
    points = np.zeros((len(parts[0]), len(surface.slopes)))
    for axis, part in zip(axes, parts, strict=True):
        points[:, axis.columns] = part
    return points


def _climbed(surface: Surface, axes: list[Axis]) -> Floats:
    """From each start, move one predictor at a time to its best choice; polish the highest."""
    rng = np.random.default_rng(0)
    points = _points(surface, axes, [rng.choice(_stops(axis), _STARTS) for axis in axes])
    choices = [axis.z if _is_concave(surface, axis) else _stops(axis) for axis in axes]
    for _ in range(_MAX_SWEEPS):
        before = points.copy()
        for axis, z in zip(axes, choices, strict=True):
            own = axis.columns
            points[:, own] = 0.0
            alone = Surface(surface.slopes[own], surface.curvature[np.ix_(own, own)])
            heights = alone.height(z) + points @ surface.curvature[:, own] @ z.T
            points[:, own] = z[heights.argmax(axis=1)]
        if np.array_equal(points, before):
            break
        points = np.unique(points, axis=0)
    return _polished(surface, [a for a in axes if a.is_straight], max(points, key=surface.height))


def _polished(surface: Surface, straight: list[Axis], point: Floats) -> Floats:
    if not straight:
        return point
    directions, hessian = surface.along(straight)
    start = [position(a, point) for a in straight]
    middle = point - start @ directions
    slopes = directions @ (surface.slopes + surface.curvature @ middle)
    size = np.abs(slopes).max() + np.abs(hessian).max() or 1.0
    found = optimize.minimize(
        lambda t: (-t @ (slopes + hessian @ t / 2) / size, -(slopes + hessian @ t) / size),
        start,
        jac=True,
        bounds=[(-1, 1)] * len(start),
        tol=1e-14,
    )
    return middle + found.x @ directions


def position(axis: Axis, point: Floats) -> float:
    """Return where a point lies on a straight axis, from -1 to 1."""
    length = axis.half @ axis.half
    return float((point[axis.columns] - axis.z[0]) @ axis.half / length - 1) if length else -1.0
