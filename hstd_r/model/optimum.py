"""The predictors' best values, and the shape of the surface."""

from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design.frames import Floats
from hstd_r.design.guard import PLAIN
from hstd_r.design.names import listed
from hstd_r.inputs import parameters
from hstd_r.model.changes import usual_levels
from hstd_r.model.fitted import FittedModel
from hstd_r.model.summit import position, summit
from hstd_r.model.surface import Axis, Surface, axis_of, read_bounds

# Beside the strongest, a curvature or a predictor that is this weak counts as none.
_SLIGHT = 0.05


def optimum(model: FittedModel, goal: str, bounds: Any = None) -> pd.Series:
    """Return the values that make the prediction greatest or least."""
    sign = 1.0 if parameters.one_of("goal", goal, ("max", "min")) == "max" else -1.0
    family, polynomial = model.family, model.polynomial.compact
    if family.outputs is not None:
        raise ValueError(
            f"optimum needs one surface, but the model has one for each {family.output}. Fit the "
            f"{family.output} that matters on its own."
        )
    given, used = read_bounds(bounds, model.encoding.variables), polynomial.encoding.variables
    axes = [axis_of(polynomial, j, given.get(variable.name)) for j, variable in enumerate(used)]
    surface = Surface.of(polynomial, sign)
    point, exhaustive = summit(surface, axes)
    best = {axis.name: _value(axis, point) for axis in axes}
    ranges = [axis for axis in axes if axis.is_range]
    on_bound = [axis.name for axis in ranges if best[axis.name] in axis.choices[[0, -1]]]
    shape = _shape(Surface.of(polynomial, 1.0), ranges, point)

    values = {
        v.name: best[v.name] if v.name in best else _usual(model, j, given.get(v.name))
        for j, v in enumerate(model.encoding.variables)
    }
    where = f"on a bound of {listed(on_bound)}" if on_bound else "inside the bounds"
    has_text = any(isinstance(value, str) for value in values.values())
    result = pd.Series(
        values,
        dtype=object if has_text else float,
        name=f"{goal}imum {where}; the surface is a {shape}",
    )
    encoded = point * polynomial.basis.scale + polynomial.basis.centre
    predictor = polynomial.basis.predict(encoded[None], polynomial.coef, polynomial.intercept)
    result.attrs = {
        "shape": shape,
        "on_bound": on_bound,
        "prediction": float((family.mean(predictor) if family.has_mean else predictor)[0, 0]),
        "unused": [name for name in values if name not in best],
        "exhaustive": exhaustive,
    }
    return result


def _value(axis: Axis, point: Floats) -> Any:
    if axis.is_straight:
        share = round((position(axis, point) + 1) / 2, 10)
        return float((1 - share) * axis.choices[0] + share * axis.choices[-1])
    return axis.choices.tolist()[np.abs(axis.z - point[axis.columns]).sum(axis=1).argmin()]


def _usual(model: FittedModel, source: int, given: Any) -> Any:
    """Return a value for a predictor that makes no difference: its first level, or its mean."""
    variable, encoding = model.encoding.variables[source], model.encoding
    if variable.levels:
        return (given or usual_levels(variable))[0]
    means = model.polynomial.ranges[1, (encoding.sources == source) & (encoding.forms == PLAIN)]
    low, high = (np.nan if end is None else float(end) for end in given or (None, None))
    return float(np.fmin(np.fmax(means[0] if means.size else np.nan, low), high))


def _shape(surface: Surface, ranges: list[Axis], point: Floats) -> str:
    """Name the surface by its canonical analysis, with each range coded from -1 to 1."""
    directions = surface.directions(ranges)
    hessian, slopes = directions @ surface.curvature @ directions.T, np.zeros(len(ranges))
    # Differences across the whole range also see the bends of hinges and logarithms.
    for j, axis in enumerate(ranges):
        middle = np.abs(axis.choices - axis.choices[[0, -1]].mean()).argmin()
        points = np.tile(point, (3, 1))
        points[:, axis.columns] = axis.z[[0, middle, -1]]
        low, centre, high = surface.height(points)
        hessian[j, j], slopes[j] = low - 2 * centre + high, (high - low) / 2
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
