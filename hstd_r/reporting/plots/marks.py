"""Marks of the data in an effect plot: where the rows lie, and their partial residuals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hstd_r.design.frames import Floats
from hstd_r.postfit.bands import MAX_BANDS, band_count
from hstd_r.postfit.domains import Domain
from hstd_r.reporting.plots import canvas
from hstd_r.reporting.plots.response import Response
from hstd_r.reporting.rows import ShownRows

_FEW = 5


@dataclass(frozen=True, eq=False)
class Located:
    """Rows, and their positions along each predictor of a plot: NaN if they are not in it."""

    rows: ShownRows
    domains: list[Domain]
    positions: Floats

    @classmethod
    def of(cls, rows: ShownRows, domains: list[Domain]) -> "Located":
        """Find the rows in a plot."""
        positions = np.empty((len(domains), len(rows.weights)))
        for j, domain in enumerate(domains):
            if (column := rows.column(domain.source)) is None:
                raise ValueError(f"X lacks the column {domain.name!r}. Add it, or leave X out.")
            positions[j] = domain.locate(column)[rows.counted]
        positions[:, np.isnan(positions).any(axis=0)] = np.nan
        return cls(rows, domains, positions)

    def along(self, level: int) -> Floats:
        """Return the positions along x: NaN outside this level of any second predictor."""
        if len(self.domains) == 1:
            return self.positions[0]
        is_in = self.positions[1] == self.domains[1].positions[level]
        return np.where(is_in, self.positions[0], np.nan)

    @cached_property
    def drawn(self) -> np.ndarray:
        """The rows that get a mark of their own: a sample, and a few from each part of the plot."""
        inside = np.flatnonzero(np.isfinite(self.positions[0]))
        parts = []
        for domain, at in zip(self.domains, self.positions[:, inside], strict=True):
            parts.append(np.searchsorted(domain.positions[:: 8 if domain.is_range else 1], at))
        firsts = pd.Series(inside).groupby(parts).head(_FEW).to_numpy()
        return np.union1d(np.intersect1d(self.rows.drawn, inside, assume_unique=True), firsts)

    @cached_property
    def far(self) -> np.ndarray:
        """Which rows × outputs have a residual so large that its dot would flatten the plot."""
        residuals = np.subtract(*self.rows.observed_and_expected)
        low = np.quantile(residuals, 0.01, axis=0, method="higher")
        high = np.quantile(residuals, 0.99, axis=0, method="lower")
        return np.abs(residuals - (low + high) / 2) > np.where(
            high > low, 1.25 * (high - low), np.inf
        )


def rug(ax: Axes, located: Located, colours: list[Any] | None) -> None:
    """Draw a tick for each row along the foot, in its level's colour if colours are given."""
    along, *others = located.positions[:, located.drawn]
    colour: Any = canvas.MUTED
    if colours:
        colour = [colours[j] for j in np.searchsorted(located.domains[1].positions, others[0])]
    ticks = [[(x, 0), (x, 0.03)] for x in along]
    style: dict[str, Any] = {"color": colour, "linewidth": 0.6, "alpha": 0.5, "label": "_rug"}
    style |= {"transform": ax.get_xaxis_transform(), "rasterized": len(ticks) > canvas.MAX_VECTORS}
    ax.add_collection(LineCollection(ticks, **style), autolim=False)


def quantile_strip(ax: Axes, domain: Domain, axis: str, colour: str = canvas.MUTED) -> None:
    """Draw the middle 90% of the values as a line along an edge, and the middle half as a bar."""
    if domain.quantiles is None:
        return
    spans = [[(domain.quantiles[end], 0.02) for end in ends] for ends in ((1, -2), (2, -3))]
    strip = LineCollection(
        list(np.array(spans)[..., :: 1 if axis == "x" else -1]),
        transform=ax.get_xaxis_transform() if axis == "x" else ax.get_yaxis_transform(),
        color=colour,
        linewidths=(1, 4.5),
        label="_quantiles",
    )
    ax.add_collection(strip, autolim=False)


def share_scale(panels: list[tuple[Axes, Domain]]) -> None:
    """Give panels one scale, which a curve beyond the middle 90% of its rows can only stretch."""
    heights: list[float] = []
    for ax, along in panels:
        known = along.quantiles if along.is_range else None
        start, end = (-np.inf, np.inf) if known is None else known[[1, -2]]
        marked = [np.asarray(line.get_xydata()) for line in ax.lines]
        marked += [
            np.asarray(c.get_offsets()) for c in ax.collections if np.size(c.get_offsets()) > 2
        ]
        x, y = np.concatenate(marked).T
        heights += y[~((x < start) | (x > end)) & np.isfinite(y)].tolist()
    scale = panels[0][0].yaxis.get_transform()
    limits = scale.transform(np.ravel([ax.get_ylim() for ax, _ in panels]))
    if len(panels) > 1 and len(set(heights)) > 1:
        low, high = scale.transform(np.array([min(heights), max(heights)]))
        limits = limits.clip(2 * low - high, 2 * high - low)
    for ax, _ in panels:
        ax.set_ylim(*scale.inverted().transform(np.array([limits.min(), limits.max()])))
        if ax.get_yscale() == "log":
            canvas.plain_logarithms(ax.yaxis)


def partial_residuals(
    ax: Axes,
    response: Response,
    located: Located,
    curve: tuple[int, int],
    colour: Any,
    x: Floats,
    gap: float,
) -> None:
    """Draw where the data put one curve, which is a level and an output, and lies along ``x``.

    Each ring is the curve, moved on the link's scale by how far a band of rows lies above its
    fitted values. Under least squares each row has a dot of its own as well.
    """
    rows = located.rows
    family = response.model.family
    (level, output) = curve
    domain = response.domains[0]
    along = located.along(level)
    fixed = [other.positions[level] for other in response.domains[1:]]
    if not (count := int(np.isfinite(along).sum())):
        return

    def placed(positions: Floats, observed: Floats, expected: Floats) -> tuple[Floats, Floats]:
        if not positions.size:
            return positions, positions
        with np.errstate(divide="ignore", invalid="ignore"):
            shift = family.excess(observed, expected)
            points = [positions, *(np.full(len(positions), value) for value in fixed)]
            heights = response.at(points, shift)[:, output]
        # A band with no event has no place on a logarithmic axis.
        heights[response.is_ratio & ~np.isfinite(shift[:, 0])] = np.nan
        return np.interp(positions, domain.positions, x), heights

    if family.least_squares:
        shown = np.isfinite(along) & ~located.far[:, response.outputs[output]]
        drawn = located.drawn[shown[located.drawn]]
        across, up = placed(along[drawn], *(part[drawn] for part in rows.observed_and_expected))
        across += gap * np.random.default_rng(0).uniform(-0.45, 0.45, len(drawn))
        canvas.dots(ax, across, up, colour, len(located.drawn), label="_partial residuals")
        if fixed or not domain.is_range:
            return
    bands = band_count(count, most=MAX_BANDS // (1 + len(fixed)))
    groups = rows.grouped(along, bands if domain.is_range else None)
    middles = groups.position if domain.is_range else groups.position.round()
    across, up = placed(middles, groups.observed, groups.expected)
    across[groups.size < _FEW] = up[groups.size < _FEW] = np.nan
    size = 22 if domain.is_range else 80
    ax.scatter(across, up, size, "white", edgecolors=colour, zorder=2.5, label="_bands")
    if family.width == 1:
        low, high = (placed(middles, end, groups.expected)[1] for end in groups.interval)
        canvas.bars(ax, across, low, high, colour)
