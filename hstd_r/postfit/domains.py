"""A variable's range or levels, its base value and its distribution, as a fitted model knows them.

The print, ``effects``, ``optimum``, the plots and the report all ask `Domain`, so they agree.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.encoding import Encoding, Variable
from hstd_r.design.forms import MISSING_LEVEL
from hstd_r.design.frames import Floats, raw_numbers
from hstd_r.design.terms import column_label
from hstd_r.messages import suggestion
from hstd_r.model.coverage import SHARES
from hstd_r.model.fitted import FittedModel

_GRID_POINTS = 81
# The middles of 200 equally likely slices, which stand for a number's distribution.
_SLICES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, eq=False)
class Domain:
    """One column of X in a fitted model.

    A *position* is a raw number in a range, or else an index into `levels`. A number with only two
    values has those as its levels. For any number, the position NaN stands for a missing value.

    Attributes
    ----------
    source
        Its place in X.
    kept
        The only levels to show, if `at_most` has chosen some.
    """

    model: FittedModel
    source: int
    kept: np.ndarray | None = None

    @classmethod
    def named(cls, model: FittedModel, name: object) -> "Domain":
        """Find the predictor that a user asks to plot."""
        variables = model.encoding.variables
        sources = {column_label(v.name): j for j, v in enumerate(variables)}
        sources |= {variable.name: j for j, variable in enumerate(variables)}
        if str(name) not in sources:
            raise ValueError(
                f"{name!r} is not a column of X.{suggestion(str(name), sources)} Name a factor "
                "without its level, and a pair as plot_effect('a', 'b')."
            )
        domain = cls(model, sources[str(name)])
        if not domain.columns.size:
            raise ValueError(
                f"{domain.name!r} was left out of the fit, as a constant or a duplicate is, so it "
                "has no effect to plot. Name another column."
            )
        return domain

    @classmethod
    def in_use(cls, model: FittedModel) -> list["Domain"]:
        """Return those of the variables that the model's terms have, in the order of X."""
        sources = model.encoding.sources[tm.columns_in(model.basis.terms)]
        return [cls(model, source) for source in np.unique(sources).tolist()]

    @property
    def variable(self) -> Variable:
        """The column of X."""
        return self.model.encoding.variables[self.source]

    @property
    def name(self) -> str:
        """The column's name in X."""
        return self.variable.name

    # The base value

    @cached_property
    def base(self) -> float:
        """The position that the others are compared with.

        It is the variable's own, if the fit gave it one. Otherwise a factor's is the level that its
        coefficients are measured from, the first declared level, or the commonest by weight.
        """
        variable = self.variable
        guard = variable.guard
        given = variable.base
        if variable.levels is None:
            if self.is_range:
                return self._round_middle() if given is None else float(given)
            return int(given is not None and float(given) > np.mean(self.ends))
        levels = variable.ordered_levels
        if given is not None:
            return levels.index(str(given))
        left_out = guard.reference if guard and guard.order else variable.reference
        if left_out is not None:
            return levels.index(left_out)
        assert guard is not None
        is_rare = np.isin(levels, guard.rare)
        is_missing = self.levels == variable.missing_level
        # Rounded, so that the order of the levels breaks a tie, and not that of the rows.
        rank = np.arange(len(levels)) if guard.order else -self.weights.round(12)
        return int(np.lexsort((rank, is_missing, is_rare))[0])

    def _round_middle(self) -> float:
        """Return a knot of the model's terms near the median, or else a round number near it."""
        if self.quantiles is None or not self.columns.size:
            return self.centre
        lower, median, upper = self.quantiles[2:5].tolist()
        reach = min(median - lower, upper - median) / 3
        if self.variable.guard:
            # The guard's fill is the median by weight.
            median = float(self.variable.guard.fill or 0.0)
        codes = self.model.polynomial.compact.encoding.codes[self.used]
        knots = [knot for code in codes for knot in self.variable.forms[code].knots]
        # Near is within a third of the way to the nearer quartile.
        low, high = max(median - reach, self.ends[0]), min(median + reach, self.ends[1])
        near = sorted(knots, key=lambda knot: abs(knot - median))
        for digits in range(-int(np.log10(max(abs(lower), abs(upper)) or 1)) - 1, 16):
            near += [round(median, digits), round(2 * median, digits) / 2]
            if self.looks_whole and digits == 0:
                near.pop()
        return next((value + 0.0 for value in near if low <= value <= high), median)

    @property
    def reference(self) -> str:
        """A factor's level at `base`."""
        return self.variable.ordered_levels[int(self.base)]

    @property
    def centre(self) -> float:
        """A number's mean, or under the guard its median; NaN if it was left out of the fit."""
        if not self.columns.size:
            return np.nan
        if self.variable.guard and self.quantiles is not None:
            return self.quantiles[SHARES.index(0.5)]
        return self.model.means[self.columns[0]]

    # The range or the levels

    @cached_property
    def ends(self) -> tuple[float, float]:
        """A number's least and greatest training value, after any clipping."""
        guard = self.variable.guard
        low, high = guard.seen if guard else self.model.polynomial.ranges[::2, self.columns[0]]
        return float(low), float(high)

    @cached_property
    def is_range(self) -> bool:
        """Whether it is a number with more than two values."""
        model = self.model
        if self.variable.levels is not None:
            return False
        if model.coverage:
            return self.source not in model.coverage.two_valued
        # Only a column that sits at its two extremes has a variance this large (Bhatia and Davis).
        low, high = self.ends
        knows_sd = model.basis.hierarchical and model.settings["scaling"] == "mean_sd"
        variance = model.basis.scale[self.columns[0]] ** 2
        return not (knows_sd and variance > (self.centre - low) * (high - self.centre))

    @cached_property
    def levels(self) -> np.ndarray:
        """The raw value of every level, in the order in which they are shown; none for a range."""
        if self.variable.levels is not None:
            return np.array(self.variable.ordered_levels, dtype=object)
        return np.array(() if self.is_range else self.ends)

    @property
    def usual_levels(self) -> list[str]:
        """A factor's levels, less any that the guard took as missing or too rare to estimate."""
        levels = self.levels[self.positions].tolist() or self.levels.tolist()
        return [level for level in levels if level != self.variable.missing_level] or levels

    @cached_property
    def codes(self) -> np.ndarray:
        """For each of `levels`, its place among the levels as the model holds them."""
        levels = self.variable.levels
        return np.arange(2) if levels is None else pd.Index(levels).get_indexer(self.levels)

    @cached_property
    def positions(self) -> np.ndarray:
        """Where it is shown: the levels that are not too rare, or a grid that omits outliers."""
        if self.kept is not None:
            return self.kept
        if not self.is_range:
            rare = self.variable.guard.rare if self.variable.guard else ()
            return np.flatnonzero(~pd.Index(self.levels).isin(rare))
        low, high = self.ends
        if low == high or self.quantiles is None:
            # A constant is a predictor if it is sometimes missing, and its axis needs a width.
            return np.linspace(low - (low == high), high, _GRID_POINTS)
        # From the middle 90% outwards, unless the next step is long beside what is shown so far.
        ends = self.quantiles[[1, -2]]
        for further, reach in ((self.quantiles[[0, -1]], 2.0), (np.array(self.ends), 0.5)):
            is_near = np.abs(further - ends) <= reach * (np.ptp(ends) or np.inf)
            ends = np.where(is_near, further, ends)
        return np.linspace(ends[0], ends[1], _GRID_POINTS)

    def level_sizes(self, partner: int | None = None) -> Floats:
        """Return each shown level's largest standardized coefficient, with a partner if given."""
        sources = self.model.encoding.sources
        terms = self.model.basis.terms
        largest = np.zeros(len(sources))
        sizes = np.abs(self.model.polynomial.coef).max(axis=1)
        for side, other in ((tm.first, tm.second), (tm.second, tm.first)):
            counts = True if partner is None else sources[other(terms)] == partner
            np.maximum.at(largest, side(terms), sizes * counts)
        return self.encoded(self.positions) @ largest[self.columns]

    def at_most(self, count: int) -> "Domain":
        """Show only the base level, and those in the terms with the largest coefficients."""
        if self.is_range or len(self.positions) <= count:
            return self
        sizes = np.where(self.positions == self.base, np.inf, self.level_sizes())
        kept = np.sort(np.argsort(-sizes, kind="stable")[:count])
        return replace(self, kept=self.positions[kept])

    # The training distribution

    @cached_property
    def quantiles(self) -> Floats | None:
        """A number's, at `coverage.SHARES`; None in a model file of format 1."""
        coverage = self.model.coverage
        return coverage.quantiles[self.source].clip(*self.ends) if coverage else None

    @property
    def looks_whole(self) -> bool:
        """Whether it is a range that is best labelled with whole numbers."""
        return self.is_range and self.quantiles is not None and not (self.quantiles % 1).any()

    @cached_property
    def slices(self) -> Floats:
        """Equally likely values of a range; of a normal one, if its quantiles are not known."""
        if self.quantiles is not None:
            return np.interp(_SLICES, SHARES, self.quantiles)
        basis = self.model.basis
        spread = basis.scale[self.columns[0]] if basis.hierarchical else np.ptp(self.ends) / 5
        scores = np.array([NormalDist().inv_cdf(share) for share in _SLICES])
        return (self.centre + spread * scores).clip(*self.ends)

    @property
    def support(self) -> np.ndarray:
        """The positions that `weights` are of: every level, or the slices and then missing."""
        if not self.is_range:
            return np.arange(len(self.levels))
        guard = self.variable.guard
        return np.append(self.slices, np.nan) if guard and guard.missing else self.slices

    @cached_property
    def weights(self) -> Floats:
        """The share of the training rows' weight at each of `support`; exact for a factor."""
        guard = self.variable.guard
        means = self.model.means[self.columns]
        if self.is_range:
            missing = guard.missing / self.model.rows if guard else 0.0
            shares = np.full(len(_SLICES), (1 - missing) / len(_SLICES))
            return np.append(shares, missing) if missing else shares
        if self.variable.levels is None:
            low, high = self.ends
            return np.array([high - means[0], means[0] - low]) / (high - low)
        encoded = self.encoded(self.support)
        shares = encoded @ means
        # The levels with no column have the same values, and so may share their rows in any way.
        others = np.flatnonzero(~encoded.any(axis=1))
        others = others[np.argsort(~np.isin(others, self.positions), kind="stable")]
        shares[others[:1]] = max(1 - shares.sum(), 0.0)
        return shares

    # Raw values, positions and encoded columns

    @cached_property
    def columns(self) -> NDArray[np.intp]:
        """Its encoded columns; none if it was left out of the fit."""
        return np.flatnonzero(self.model.encoding.sources == self.source)

    @cached_property
    def used(self) -> NDArray[np.intp]:
        """The places, among the compact polynomial's columns, of those that are its own."""
        sources = self.model.encoding.sources[tm.columns_in(self.model.basis.terms)]
        return np.flatnonzero(sources == self.source)

    def raw(self, positions: np.ndarray) -> np.ndarray:
        """Return the raw values at some positions."""
        if self.is_range:
            return positions
        raw = self.levels[np.nan_to_num(positions).astype(np.intp)]
        return raw if self.variable.levels else np.where(np.isnan(positions), np.nan, raw)

    def encoded(self, positions: np.ndarray) -> Floats:
        """Return all its `columns` at some positions."""
        return self._encode(self.model.encoding.only(self.columns), self.raw(positions))

    def encode_used(self, raw: Any) -> Floats:
        """Return its `used` columns at some raw values."""
        return self._encode(self.model.polynomial.compact.encoding.only(self.used), raw)

    def _encode(self, encoding: Encoding, raw: Any) -> Floats:
        if not encoding.variables:
            return np.empty((len(raw), 0))
        return encoding.encode(pd.DataFrame({self.name: raw}))

    def locate(self, column: pd.Series) -> Floats:
        """Return the position of each row; NaN if that is not shown."""
        if self.variable.levels is not None:
            found = np.append(np.argsort(self.codes), np.nan)[self.variable.codes(column)]
        else:
            found = raw_numbers(column, f"Column {self.name!r}")
            if self.is_range:
                inside = (found >= self.positions[0]) & (found <= self.positions[-1])
                return np.where(inside, found, np.nan)
            found = np.round((found - self.ends[0]) / np.ptp(self.ends), 6)
        return np.where(np.isin(found, self.positions), found, np.nan)

    def written(self, position: float) -> str:
        """Write the raw value at a position. A level is as the user spelled it, and not escaped."""
        if np.isnan(position):
            return MISSING_LEVEL
        if self.is_range:
            # Enough digits to tell a year's mean, or a timestamp's, from the ends of its range.
            spare = np.log10(max(abs(position) / (np.ptp(self.positions) or 1), 1))
            return np.format_float_positional(position, 3 + int(spare), False, False, "-")
        level = self.levels[int(position)]
        return level if isinstance(level, str) else f"{level:.10g}"


def empty_cells(pair: list[Domain], points: list[np.ndarray]) -> NDArray[np.bool_]:
    """Mark the combinations of two variables' positions that are known to have had no row."""
    left, right = pair
    coverage = left.model.coverage
    if not coverage or left.is_range or right.is_range or np.isnan(np.concatenate(points)).any():
        return np.zeros((len(points[0]), len(points[1])), bool)
    empty = coverage.empty_cells((left.source, right.source), (len(left.levels), len(right.levels)))
    return empty[np.ix_(left.codes[points[0]], right.codes[points[1]])]
