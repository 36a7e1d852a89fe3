"""One pass over the gradients of all pairs, without building any pair's column.

With weights w and residual r, the gradient of the pair (j, k) is

    |Σᵢ √wᵢ rᵢ zᵢⱼ zᵢₖ| / SD(zⱼ zₖ),

and the sums for all pairs are the one matrix Zᵀ diag(√w r) Z.

1. `Spreads` finds every pair's SD, also by matrix products, in rectangular *tiles* of pairs.
2. `Scanner.scan` works out the gradients a tile at a time, in single precision where that is safe.
   It lists the largest, and gives a bound on all the others that allows for rounding.
3. `bounds` carries such bounds over to other residuals, so that one scan serves many lambdas.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import is_constant
from hstd_r.design.frames import Floats

# A tile in single precision is under a megabyte, to stay in cache.
_TILE_ROWS, _TILE_COLUMNS = 192, 1024
# Tiles past this many cells (half a gigabyte) are worked out anew in each scan.
_STORED_CELLS = 2**27
# A column whose mean is more than this many SDs from 0 is centred, lest its products cancel.
_FAR_FROM_ZERO = 2.0
# A variance is a mean square less a squared mean. If it is below this share of the mean square, or
# below this size, single precision cannot be trusted with the pair, which is called *delicate*.
_MIN_SHARE = 1e-3
_MIN_VARIANCE = 1e-20

# Single precision is used while its worst rounding is below this share of the limit.
_MAX_ROUNDING = 0.02
# Pairs whose gradient is below this share of the limit are not worth listing.
_FLOOR = 0.6
# A sum rounds once for each row. This many more roundings allow for its inputs and the SDs.
_FURTHER_ROUNDINGS = 16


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
        return _pairs_at(self.left, self.right, cells)


class Spreads:
    """The SDs of all pairs, in tiles above the diagonal of the columns × columns matrix.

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
        self.origin = origin / unit
        self.rest = np.asfortranarray(rest / unit)

        root = np.sqrt(weights)[:, None]
        self._linear = root * self.rest
        self._quadratic = self._linear * (self.rest + 2 * self.origin)
        self._mean = weights @ self.rest
        self._power = weights @ self.rest**2
        self._groups = groups
        self._stored: dict[tuple[int, int], Tile] = {}

    def tiles(self) -> Iterator[Tile]:
        """Yield tiles that hold each pair once."""
        count = len(self._groups)
        cells = 0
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
        sound = wanted & (variance > _MIN_SHARE * size) & (variance > _MIN_VARIANCE)
        variance[~sound] = np.inf
        precision = np.reciprocal(variance, out=variance)
        return Tile(
            left,
            right,
            np.sqrt(precision.astype(np.float32)),
            _pairs_at(left, right, np.flatnonzero(wanted ^ sound)),
            float(np.sqrt(2 * (size * precision).max())),
        )


def stored_bytes(rows: int, columns: int) -> int:
    """Return about the memory of a path's tiles and of its copies of the columns."""
    return 4 * min(columns**2 // 2, _STORED_CELLS) + 8 * 8 * rows * columns


def _pairs_at(left: slice, right: slice, cells: NDArray[np.intp]) -> tm.Terms:
    row, column = np.divmod(cells, right.stop - right.start)
    return tm.products(left.start + row, right.start + column)


@dataclass(frozen=True, eq=False)
class Scan:
    """What a pass proved: at this residual, no pair but ``terms`` has a gradient past ``bound``."""

    residual: Floats
    terms: tm.Terms
    bound: float


class Scanner:
    """Finds the pairs with the largest gradients."""

    def __init__(self, spreads: Spreads, weights: Floats) -> None:
        self._spreads = spreads
        self._root = np.sqrt(weights)
        delicate = []
        condition = 0.0
        for tile in spreads.tiles():
            delicate.append(tile.delicate)
            condition = max(condition, tile.condition)
        self.delicate: tm.Terms = np.concatenate(delicate)
        # The worst case of a rounded sum in any order; eps is twice the error of one rounding.
        steps = len(weights) + _FURTHER_ROUNDINGS
        self._rounding = steps * float(np.finfo(np.float32).eps) * condition

    def scan(self, residual: Floats, limit: float, most: int) -> Scan:
        """List about ``most`` pairs, or fewer if no more come near the limit."""
        length = float(np.linalg.norm(residual))
        if length == 0:
            return Scan(residual, tm.NONE, 0.0)
        single = self._rounding * length <= _MAX_ROUNDING * limit
        left, right = self._factors(residual / length, np.float32 if single else np.float64)
        cut = _FLOOR * limit / length
        terms = [tm.NONE]
        sizes = [np.empty(0)]
        held = 0
        for tile in self._spreads.tiles():
            gradient = left[tile.left] @ right[tile.right].T
            gradient *= tile.inverse_sd
            flat = np.abs(gradient, out=gradient).ravel()
            cells = np.flatnonzero(flat > cut)
            if len(cells) > most:
                cells, cut = _largest(cells, flat[cells], most)
            terms.append(tile.terms(cells))
            sizes.append(flat[cells])
            held += len(cells)
            # Trimming the list takes a partial sort, so it waits until a quarter too many are held.
            if held > 1.25 * most:
                size = np.concatenate(sizes)
                best, least = _largest(np.arange(held), size, most)
                terms = [np.concatenate(terms)[best]]
                sizes = [size[best]]
                held = most
                cut = max(cut, least)
        # The SDs are stored in single precision even when the products are not.
        bound = cut * (1 + 1e-6) + (self._rounding if single else 0.0)
        return Scan(residual, np.concatenate(terms), bound * length)

    def _factors(self, residual: Floats, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        """Return two matrices, a row for each column, whose product holds the gradients."""
        rest = self._spreads.rest.T
        origin = self._spreads.origin
        weighted = self._root * residual
        shape = len(origin), len(residual) + 2
        left: np.ndarray = np.empty(shape, dtype=dtype)
        right = np.empty_like(left)
        np.multiply(rest, weighted, out=left[:, :-2], casting="same_kind")
        right[:, :-2] = rest
        left[:, -2] = right[:, -1] = origin
        left[:, -1] = right[:, -2] = rest @ weighted
        return left, right


def _largest(items: np.ndarray, sizes: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Return the largest items, and a size that none of the others exceeds."""
    order = np.argpartition(sizes, -count)[-count:]
    return items[order], float(sizes[order[0]])


def bounds(scans: list[Scan], residuals: Floats) -> Floats:
    """Bound the gradients, at other residuals, of the pairs that none of these scans listed.

    A gradient is linear in the residual. So write a residual as a combination of the scanned ones
    plus a remainder: the scans bound the first part, and the remainder's length the second.
    """
    known = np.column_stack([scan.residual for scan in scans])
    shares = np.linalg.lstsq(known, residuals, rcond=None)[0]
    remainder = np.linalg.norm(residuals - known @ shares, axis=0)
    return np.array([scan.bound for scan in scans]) @ np.abs(shares) + remainder
