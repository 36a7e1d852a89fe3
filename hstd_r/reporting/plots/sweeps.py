"""The values that a predictor takes in a plot, and the fitted response along them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.encoding import MISSING_LEVEL, PLAIN, Encoding, Variable
from hstd_r.design.frames import Floats, raw_numbers
from hstd_r.design.terms import column_label
from hstd_r.messages import listed, suggestion
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.effects import reference_level
from hstd_r.reporting.text import printable, shortened, shortened_apart

_POINTS = 81


@dataclass(frozen=True, eq=False)
class Sweep:
    """One predictor of a plot. A *position* is a raw number, or the index of a level.

    For a numeric predictor, also one of two values, NaN stands for a missing one.

    Attributes
    ----------
    source, columns, encoding
        Its place in X, its encoded columns, and the encoding that makes just those.
    positions, usual
        Where it is drawn, and the position that a ratio is taken against.
    raw_levels
        The raw value of every level, also of those that are not drawn; None for a range.
    quantiles
        Of a numeric predictor, at `coverage.SHARES`, if the model knows them.
    is_cut
        Whether the range leaves out outliers.
    """

    source: int
    columns: np.ndarray
    encoding: Encoding
    positions: np.ndarray
    usual: float
    raw_levels: np.ndarray | None = None
    quantiles: Floats | None = None
    is_cut: bool = False

    @property
    def variable(self) -> Variable:
        """The column of X."""
        return self.encoding.variables[0]

    @property
    def name(self) -> str:
        """The column's name in X."""
        return self.variable.name

    @property
    def levels(self) -> list[str] | None:
        """The names of the levels that are drawn; None for a range."""
        if self.raw_levels is None:
            return None
        return shortened_apart([self.written(position) for position in self.positions], 20)

    @property
    def codes(self) -> np.ndarray:
        """For each of `raw_levels`, its place among the levels as the model holds them."""
        levels = self.variable.levels
        return np.arange(2) if levels is None else pd.Index(levels).get_indexer(self.raw_levels)

    def written(self, position: float) -> str:
        """Write the raw value at a position."""
        if np.isnan(position):
            return MISSING_LEVEL
        if self.raw_levels is None:
            # Enough digits to tell a year's mean, or a timestamp's, from the ends of its range.
            spare = np.log10(max(abs(position) / (np.ptp(self.positions) or 1), 1))
            return np.format_float_positional(position, 3 + int(spare), False, False, "-")
        level = self.raw_levels[int(position)]
        return printable(level) if isinstance(level, str) else f"{level:.10g}"

    def encoded(self, positions: np.ndarray) -> Floats:
        """Return the encoded columns at some positions."""
        raw = positions
        if self.raw_levels is not None:
            raw = self.raw_levels[np.nan_to_num(positions).astype(np.intp)]
            raw = raw if self.variable.levels else np.where(np.isnan(positions), np.nan, raw)
        return self.encoding.encode(pd.DataFrame({self.name: raw}))

    def locate(self, column: pd.Series) -> Floats:
        """Return the position of each row; NaN if that is not drawn."""
        variable = self.variable
        if variable.levels is not None:
            found = np.append(np.argsort(self.codes), np.nan)[variable.codes(column)]
        else:
            found = raw_numbers(column, f"Column {self.name!r}")
            if self.raw_levels is None:
                inside = (found >= self.positions[0]) & (found <= self.positions[-1])
                return np.where(inside, found, np.nan)
            low, high = self.raw_levels
            found = np.round((found - low) / (high - low), 6)
        return np.where(np.isin(found, self.positions), found, np.nan)

    def at_most(self, count: int, model: FittedModel) -> "Sweep":
        """Keep the usual level, and those in the terms with the largest coefficients."""
        if self.raw_levels is None or len(self.positions) <= count:
            return self
        sizes = self.encoded(self.positions) @ importance(model)[self.columns]
        sizes[self.positions == self.usual] = np.inf
        kept = np.sort(np.argsort(-sizes, kind="stable")[:count])
        return replace(self, positions=self.positions[kept])


def importance(model: FittedModel, partner: int | None = None) -> Floats:
    """Return each encoded column's largest standardized coefficient, with a partner if given."""
    sources = model.encoding.sources
    terms = model.basis.terms
    largest = np.zeros(len(sources))
    sizes = np.abs(model.polynomial.coef).max(axis=1)
    for side, other in ((tm.first, tm.second), (tm.second, tm.first)):
        counts = True if partner is None else sources[other(terms)] == partner
        np.maximum.at(largest, side(terms), sizes * counts)
    return largest


def sweep(model: FittedModel, name: object) -> Sweep:
    """Find a predictor by its name, and lay out its range or its levels."""
    encoding = model.encoding
    sources = {column_label(v.name): j for j, v in enumerate(encoding.variables)}
    sources |= {variable.name: j for j, variable in enumerate(encoding.variables)}
    if str(name) not in sources:
        raise ValueError(
            f"{name!r} is not a column of X.{suggestion(str(name), sources)} Name a factor "
            "without its level, and a pair as plot_effect('a', 'b')."
        )
    return sweep_of(model, sources[str(name)])


def sweep_of(model: FittedModel, source: int) -> Sweep:
    """Lay out the range or the levels of a column of X."""
    encoding = model.encoding
    variable = encoding.variables[source]
    columns = np.flatnonzero(encoding.sources == source)
    if not columns.size:
        raise ValueError(
            f"{variable.name!r} was left out of the fit, as a constant or a duplicate is, so it "
            "has no effect to plot. Name another column."
        )
    two_levels = Sweep(source, columns, encoding.only(columns), np.arange(2), 0)
    if variable.levels is None:
        return _of_number(model, two_levels)
    start = replace(two_levels, raw_levels=np.array(variable.ordered_levels, dtype=object))
    if variable.guard and variable.guard.reference is not None:
        usual = variable.ordered_levels.index(variable.guard.reference)
        drawn = np.argsort(start.codes)[variable.encoded]
        return replace(start, positions=np.union1d(drawn, [usual]), usual=usual)
    if variable.reference is not None:
        return replace(start, positions=np.arange(len(variable.levels)))
    # The guard's factors have no reference, and their rare levels no effect of their own.
    position = np.argsort(start.codes)
    usual = position[encoding.codes[columns[model.means[columns].argmax()]]]
    if variable.guard and variable.guard.order:
        usual = variable.ordered_levels.index(reference_level(variable))
    return replace(start, positions=np.sort(position[variable.encoded]), usual=usual)


def _of_number(model: FittedModel, start: Sweep) -> Sweep:
    coverage = model.coverage
    first = start.columns[0]
    low, mean, high = model.polynomial.ranges[:, first]
    if coverage is None:
        # Only a column that sits at its two extremes has a variance this large (Bhatia and Davis).
        knows_sd = model.basis.hierarchical and model.settings["scaling"] == "mean_sd"
        if knows_sd and model.basis.scale[first] ** 2 > (mean - low) * (high - mean):
            return replace(start, raw_levels=np.array([low, high]))
        return replace(start, positions=np.linspace(low, high, _POINTS), usual=mean)
    if start.source in coverage.two_valued:
        return replace(start, raw_levels=np.array([low, high]))
    quantiles = coverage.quantiles[start.source]
    if model.encoding.codes[first] != PLAIN:
        low, high = quantiles[0] - (quantiles[0] == quantiles[-1]), quantiles[-1]
    quantiles = quantiles.clip(low, high)
    # From the middle 90% outwards, unless the next step is long beside what is drawn so far.
    ends = quantiles[[1, -2]]
    for further, reach in ((quantiles[[0, -1]], 2.0), (np.array([low, high]), 0.5)):
        ends = np.where(np.abs(further - ends) <= reach * (np.ptp(ends) or np.inf), further, ends)
    usual = quantiles[len(quantiles) // 2] if model.encoding.guarded else model.means[first]
    positions = np.linspace(ends[0], ends[1], _POINTS)
    is_cut = ends.tolist() != [low, high]
    return replace(start, positions=positions, usual=usual, quantiles=quantiles, is_cut=is_cut)


@dataclass(frozen=True, eq=False)
class Response:
    """What an effect plot shows. ``outputs`` are the positions of those that are drawn."""

    model: FittedModel
    sweeps: list[Sweep]
    outputs: list[int]

    def at(self, positions: list[np.ndarray], shift: Any = 0.0) -> Floats:
        """Return points × outputs, at each sweep's positions, shifted on the link's scale."""
        usual = self._linear([np.array([sweep.usual]) for sweep in self.sweeps])
        return self.model.family.plotted(self._linear(positions) + shift, usual)[:, self.outputs]

    def _linear(self, positions: list[np.ndarray]) -> Floats:
        # Only the model's own columns are laid out: X may have many thousands.
        polynomial = self.model.polynomial.compact
        used = tm.columns_in(self.model.basis.terms)
        rows = np.tile(self.model.means[used], (len(positions[0]), 1))
        for sweep, points in zip(self.sweeps, positions, strict=True):
            values = sweep.encoded(points)[:, np.isin(sweep.columns, used)]
            rows[:, np.isin(used, sweep.columns)] = values
        return polynomial.basis.predict(rows, polynomial.coef, polynomial.intercept)

    def grid(self) -> Floats:
        """Return an axis for each sweep and one for the outputs; NaN in a cell that had no row."""
        points = np.meshgrid(*(sweep.positions for sweep in self.sweeps), indexing="ij")
        grid = self.at([axis.ravel() for axis in points]).reshape(*points[0].shape, -1)
        sizes = [len(sweep.raw_levels) for sweep in self.sweeps if sweep.raw_levels is not None]
        if len(sizes) == 2 and self.model.coverage:
            pair = self.sweeps[0].source, self.sweeps[1].source
            empty = self.model.coverage.empty_cells(pair, (sizes[0], sizes[1]))
            grid[empty[self.sweeps[0].codes[points[0]], self.sweeps[1].codes[points[1]]]] = np.nan
        return grid

    @property
    def is_ratio(self) -> bool:
        """Whether only ratios are known, as they are to a model with no intercept."""
        return not self.model.family.has_intercept

    @property
    def output_names(self) -> list[str]:
        """The names of the outputs; none if one is drawn."""
        return shortened_apart(self.model.family.outputs, 20) if len(self.outputs) > 1 else []

    @property
    def label(self) -> str:
        """The name of the response, over what it is taken against."""
        model = self.model
        outputs = self.model.family.outputs
        name = model.family.axis_label(model.response)
        if outputs is not None and len(self.outputs) == 1:
            name = model.family.output_label(outputs[self.outputs[0]])
        if not self.is_ratio:
            return shortened(name, 37) + ("\nat offset 0" if model.has_offset else "")
        usual = [
            f"{shortened(s.name, 16)} = {shortened(s.written(s.usual), 14)}" for s in self.sweeps
        ]
        return f"{name} against\n" + (", " if len("".join(usual)) < 34 else ",\n").join(usual)


def outputs_for(model: FittedModel, output: Any) -> list[int]:
    """Return the positions of all outputs, or of the one that is named."""
    family = model.family
    if output is None:
        return list(range(family.width))
    if family.outputs is None:
        raise ValueError("This model has one output. Leave output out.")
    names = [str(name) for name in family.outputs]
    if str(output) not in names:
        raise ValueError(f"output must be one of {listed(names)}, not {output!r}.")
    return [names.index(str(output))]
