"""The fitted response as one or two predictors vary, with the others at their means."""

from dataclasses import dataclass

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.names import column_label, suggestion
from hstd_r.design.polynomial import Polynomial
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.text import shortened, shortened_apart

_POINTS = 81


@dataclass(frozen=True, eq=False)
class Sweep:
    """The values that one predictor takes in a plot.

    Attributes
    ----------
    columns, values
        Its encoded columns, and their values at each point.
    levels
        The name of each point, or None along a range of numbers.
    importance
        For each level, the largest standardized coefficient of a term that it is part of.
    """

    name: str
    columns: np.ndarray
    values: Floats
    levels: list[str] | None
    importance: Floats

    def at_most(self, count: int) -> "Sweep":
        """Keep the reference level and those that matter most."""
        if self.levels is None or len(self.levels) <= count:
            return self
        others = np.argsort(-self.importance[1:], kind="stable")[: count - 1] + 1
        kept = np.append(0, np.sort(others))
        levels = [self.levels[j] for j in kept]
        return Sweep(self.name, self.columns, self.values[kept], levels, self.importance[kept])


def sweep(model: FittedModel, name: object) -> Sweep:
    """Find a predictor by its name, and lay out its training range or its levels."""
    polynomial = model.polynomial
    encoding = polynomial.encoding
    positions = {column_label(v.name): j for j, v in enumerate(encoding.variables)}
    positions |= {variable.name: j for j, variable in enumerate(encoding.variables)}
    if str(name) not in positions:
        raise ValueError(
            f"{name!r} is not a column of X.{suggestion(str(name), positions)} Name a factor "
            "without its level, and a pair as plot_effect('a', 'b')."
        )
    variable = encoding.variables[positions[str(name)]]
    columns = np.flatnonzero(encoding.sources == positions[str(name)])
    if not columns.size:
        raise ValueError(
            f"{name!r} was left out of the fit, as constant or as a duplicate, so it has no "
            "effect to plot. Name another column."
        )
    if variable.levels is not None:
        values = (np.arange(len(variable.levels))[:, None] == encoding.levels[columns]) * 1.0
        importance = values @ _importance(polynomial)[columns]
        return Sweep(
            variable.name, columns, values, shortened_apart(variable.levels, 20), importance
        )
    low, mean, high = polynomial.ranges[:, columns[0]]
    # Only a column that sits at its two extremes has a variance this large (Bhatia and Davis).
    knows_sd = polynomial.basis.hierarchical and model.settings["scaling"] == "mean_sd"
    if knows_sd and polynomial.basis.scale[columns[0]] ** 2 > (mean - low) * (high - mean):
        levels = [f"{low:.10g}", f"{high:.10g}"]
        return Sweep(variable.name, columns, np.array([[low], [high]]), levels, np.zeros(2))
    points = np.linspace(low, high, _POINTS)[:, None]
    return Sweep(variable.name, columns, points, None, np.zeros(_POINTS))


def _importance(polynomial: Polynomial) -> Floats:
    largest = np.zeros(len(polynomial.encoding.sources))
    for side in (tm.first, tm.second):
        np.maximum.at(largest, side(polynomial.basis.terms), np.abs(polynomial.coef).max(axis=1))
    return largest


def in_model(model: FittedModel, predictor: Sweep) -> bool:
    """Tell whether any term has this predictor."""
    return bool(_importance(model.polynomial)[predictor.columns].any())


def fitted_response(model: FittedModel, sweeps: list[Sweep]) -> tuple[Floats, str]:
    """Return the response, with an axis for each sweep and one for the outputs, and its name."""
    # Only the model's own columns are laid out: X may have many thousands.
    polynomial, used = model.polynomial.compact, tm.columns_in(model.basis.terms)
    shape = [len(predictor.values) for predictor in sweeps]
    points = np.indices(shape).reshape(len(shape), -1)
    # The last row stays at the means, as the reference of a hazard ratio.
    rows = np.tile(polynomial.ranges[1], (points.shape[1] + 1, 1))
    for predictor, point in zip(sweeps, points, strict=True):
        values = predictor.values[:, np.isin(predictor.columns, used)]
        rows[:-1, np.isin(used, predictor.columns)] = values[point]
    linear = polynomial.basis.predict(rows, polynomial.coef, polynomial.intercept)
    response = model.family.plotted(linear[:-1], linear[-1])
    name = shortened(model.family.axis_label(model.response), 37)
    return response.reshape(*shape, -1), name + " at offset 0" * model.has_offset
