"""The SD of every pair's column, a tile at a time, from two matrix products."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.degenerate import is_constant
from hstd_r.design.frames import Floats

_TILE_ROWS, _TILE_COLUMNS = 192, 1024
# Tiles past this many cells (half a gigabyte) are worked out anew in each scan.
_STORED_CELLS = 2**27
_FAR_FROM_ZERO = 2.0
# A variance below this share of the sums that it is a difference of, or below this size, is not
# left to single precision.
_LEAST_SHARE, _LEAST_VARIANCE = 1e-3, 1e-20


@dataclass(frozen=True, eq=False)
class Tile:
    """The pairs of some columns with some later ones.

    Attributes
    ----------
    inverse_sd
        0 where the cell is no candidate, is constant or is delicate.
    delicate
        The pairs that are too nearly constant for a scan; they are checked one by one.
    condition
        The most by which a pair's rounding errors grow when it is divided by its SD.
    """

    left: slice
    right: slice
    inverse_sd: NDArray[np.float32]
    delicate: tm.Terms
    condition: float

    def terms(self, cells: NDArray[np.intp]) -> tm.Terms:
        """Return the pairs at these flat positions."""
        return _pairs(self.left, self.right, cells)


class Spreads:
    """The tiles above the diagonal.

    Each column is held as ``origin + rest``, in units that make ``rest`` at most 1. The origin is
    0 unless the column lies far from zero, as years do. A pair is then, but for a constant,
    ``rest_j rest_k + origin_j rest_k + origin_k rest_j``, in which no large numbers cancel, while
    a product of sparse columns keeps its exact zeros.
    """

    def __init__(self, z: Floats, weights: Floats, groups: NDArray[np.intp]) -> None:
        mean = weights @ z
        far = np.abs(mean) > _FAR_FROM_ZERO * np.sqrt(weights @ (z - mean) ** 2)
        origin = np.where(far, mean, 0.0)
        rest = z - origin
        rest[:, is_constant(z.min(axis=0), z.max(axis=0))] = 0.0
        unit = np.abs(rest).max(axis=0)
        unit = np.where(unit > 0, unit, np.where(far, np.abs(origin), 1.0))
        self.origin, self.rest = origin / unit, np.asfortranarray(rest / unit)

        root = np.sqrt(weights)[:, None]
        self._linear = root * self.rest
        self._quadratic = self._linear * (self.rest + 2 * self.origin)
        self._mean, self._power = weights @ self.rest, weights @ self.rest**2
        self._groups = groups
        self._stored: dict[tuple[int, int], Tile] = {}

    def tiles(self) -> Iterator[Tile]:
        """Yield tiles that hold each pair once."""
        count, cells = len(self._groups), 0
        for top in range(0, count, _TILE_ROWS):
            for start in range(top, count, _TILE_COLUMNS):
                tile = self._stored.get((top, start)) or self._tile(
                    slice(top, min(top + _TILE_ROWS, count)),
                    slice(start, min(start + _TILE_COLUMNS, count)),
                )
                cells += tile.inverse_sd.size
                if cells <= _STORED_CELLS:
                    self._stored[top, start] = tile
                yield tile

    def _tile(self, left: slice, right: slice) -> Tile:
        mean = self._linear[:, left].T @ self._linear[:, right]
        size = power = self._quadratic[:, left].T @ self._quadratic[:, right]
        if self.origin[left].any() or self.origin[right].any():
            first, second = self.origin[left, None], self.origin[right]
            sides = first**2 * self._power[right] + second**2 * self._power[left, None]
            power += sides - 2 * first * second * mean
            mean += first * self._mean[right] + second * self._mean[left, None]
            # Twice this bounds the mean square of the three parts' absolute values, summed.
            size = power + 8 * sides
        variance = power - np.square(mean, out=mean)
        wanted = size > 0
        if self._groups[left.stop - 1] >= self._groups[right.start]:
            wanted &= self._groups[left, None] < self._groups[right]
        sound = wanted & (variance > _LEAST_SHARE * size) & (variance > _LEAST_VARIANCE)
        variance[~sound] = np.inf
        precision = np.reciprocal(variance, out=variance)
        return Tile(
            left,
            right,
            np.sqrt(precision.astype(np.float32)),
            _pairs(left, right, np.flatnonzero(wanted ^ sound)),
            float(np.sqrt(2 * (size * precision).max())),
        )


def stored_bytes(rows: int, columns: int) -> int:
    """Return about the memory of a path's tiles and of its copies of the columns."""
    return 4 * min(columns**2 // 2, _STORED_CELLS) + 8 * 8 * rows * columns


def _pairs(left: slice, right: slice, cells: NDArray[np.intp]) -> tm.Terms:
    row, column = np.divmod(cells, right.stop - right.start)
    return tm.products(left.start + row, right.start + column)
