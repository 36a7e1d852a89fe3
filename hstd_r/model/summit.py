"""The highest point of a quadratic surface on a box that may have factors for sides."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import optimize
from scipy.sparse.csgraph import connected_components

from hstd_r.design.frames import Floats
from hstd_r.model.surface import Axis, Surface

_MOST_CELLS, _STARTS, _MOST_SWEEPS = 10**7, 1000, 50


def summit(surface: Surface, axes: list[Axis]) -> tuple[Floats, bool]:
    """Return the highest point's columns, and whether every face of the box was searched.

    Predictors that no chain of pairs links are searched apart. The problem is NP-hard, so a linked
    set with too many faces is climbed from many starts instead.
    """
    point, exhaustive = np.zeros(len(surface.slopes)), True
    own = np.zeros((len(axes), len(point)))
    for row, axis in zip(own, axes, strict=True):
        row[axis.columns] = 1.0
    count, sets = connected_components(own @ np.abs(surface.curvature) @ own.T > 0)
    for linked in ([axes[j] for j in np.flatnonzero(sets == k)] for k in range(count)):
        # Only along a concave line can the highest point lie between the ends.
        concave = [axis for axis in linked if _is_concave(surface, axis)]
        faces = math.prod(len(_stops(axis)) + (axis in concave) for axis in linked)
        if faces * len(point) <= _MOST_CELLS:
            point += max(_best_of_faces(surface, linked, concave), key=surface.height)
        else:
            point, exhaustive = point + _climbed(surface, linked), False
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
        directions = surface.directions(free)
        hessian = directions @ surface.curvature @ directions.T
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
    for _ in range(_MOST_SWEEPS):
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
    directions, start = surface.directions(straight), [position(a, point) for a in straight]
    middle = point - start @ directions
    slopes = directions @ (surface.slopes + surface.curvature @ middle)
    hessian = directions @ surface.curvature @ directions.T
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
