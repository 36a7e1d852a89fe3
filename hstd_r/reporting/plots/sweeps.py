"""The values that a predictor takes in a plot: its levels, or the range where it has data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats, raw_numbers
from hstd_r.design.guard import PLAIN
from hstd_r.design.names import column_label, suggestion
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.text import printable, shortened_apart

_POINTS = 81


@dataclass(frozen=True, eq=False)
class Sweep:
    """One predictor of a plot. A *position* is a raw number, or the index of a level.

    Attributes
    ----------
    source, columns, encoding
        Its place in X, its encoded columns, and the encoding that makes just those.
    positions, usual
        Where it is drawn, and the position that a ratio is taken against.
    raw_levels
        The raw value of every level, also of those that are not drawn; None for a range.
    quantiles
        Of a number, at `coverage.SHARES`, if the model knows them.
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
    def name(self) -> str:
        """The column's name in X."""
        return self.encoding.variables[0].name

    @property
    def levels(self) -> list[str] | None:
        """The names of the levels that are drawn; None for a range."""
        if self.raw_levels is None:
            return None
        return shortened_apart([self.written(position) for position in self.positions], 20)

    def written(self, position: float) -> str:
        """Write the raw value at a position."""
        if self.raw_levels is None:
            # Enough digits to tell a year's mean, or a timestamp's, from the ends of its range.
            spare = np.log10(max(abs(position) / (np.ptp(self.positions) or 1), 1))
            return np.format_float_positional(position, 3 + int(spare), False, False, "-")
        level = self.raw_levels[int(position)]
        return printable(level) if isinstance(level, str) else f"{level:.10g}"

    def encoded(self, positions: np.ndarray) -> Floats:
        """Return the encoded columns at some positions."""
        raw = positions if self.raw_levels is None else self.raw_levels[positions.astype(np.intp)]
        return self.encoding.encode(pd.DataFrame({self.name: raw}))

    def locate(self, column: pd.Series) -> Floats:
        """Return the position of each row; NaN if that is not drawn."""
        variable = self.encoding.variables[0]
        if variable.levels is not None:
            found = variable.codes(column).astype(np.float64)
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
    sources, terms = model.encoding.sources, model.basis.terms
    largest, sizes = np.zeros(len(sources)), np.abs(model.polynomial.coef).max(axis=1)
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
    source = sources[str(name)]
    variable, columns = encoding.variables[source], np.flatnonzero(encoding.sources == source)
    if not columns.size:
        raise ValueError(
            f"{name!r} was left out of the fit, as a constant or a duplicate is, so it has no "
            "effect to plot. Name another column."
        )
    two_levels = Sweep(source, columns, encoding.only(columns), np.arange(2), 0)
    if variable.levels is None:
        return _of_number(model, two_levels)
    levels = np.array(variable.levels, dtype=object)
    if variable.reference is not None:
        return replace(two_levels, positions=np.arange(len(levels)), raw_levels=levels)
    # The guard's factors have no reference, and their rare levels no effect of their own.
    commonest = encoding.levels[columns[model.polynomial.ranges[1, columns].argmax()]]
    return replace(
        two_levels, positions=np.array(variable.encoded), usual=commonest, raw_levels=levels
    )


def _of_number(model: FittedModel, start: Sweep) -> Sweep:
    coverage, first = model.coverage, start.columns[0]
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
    if model.encoding.levels[first] != PLAIN:
        low, high = quantiles[0] - (quantiles[0] == quantiles[-1]), quantiles[-1]
    quantiles = quantiles.clip(low, high)
    # From the middle 90% outwards, unless the next step is long beside what is drawn so far.
    ends = quantiles[[1, -2]]
    for further, reach in ((quantiles[[0, -1]], 2.0), (np.array([low, high]), 0.5)):
        ends = np.where(np.abs(further - ends) <= reach * (np.ptp(ends) or np.inf), further, ends)
    usual = quantiles[len(quantiles) // 2] if model.encoding.guarded else mean
    positions, is_cut = np.linspace(ends[0], ends[1], _POINTS), ends.tolist() != [low, high]
    return replace(start, positions=positions, usual=usual, quantiles=quantiles, is_cut=is_cut)
