"""One pass over the gradients of all pairs, which are the matrix Zᵀ diag(r) Z."""

from dataclasses import dataclass

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.selectors.screened.spreads import Spreads

# Single precision is used while its worst rounding is below this share of the limit.
_MOST_ROUNDING = 0.02
# Pairs whose gradient is below this share of the limit are not worth listing.
_FLOOR = 0.6
# For rounding the inputs and the SDs, beyond the one rounding for each row in a sum.
_FURTHER_ROUNDINGS = 16


@dataclass(frozen=True, eq=False)
class Scan:
    """What a pass proved: at this residual, no pair but ``terms`` has a gradient past ``bound``."""

    residual: Floats
    terms: tm.Terms
    bound: float


class Scanner:
    """Finds the pairs with the largest gradients."""

    def __init__(self, spreads: Spreads, weights: Floats) -> None:
        self._spreads, self._root = spreads, np.sqrt(weights)
        delicate, condition = [], 0.0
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
        single = self._rounding * length <= _MOST_ROUNDING * limit
        left, right = self._factors(residual / length, np.float32 if single else np.float64)
        cut = _FLOOR * limit / length
        terms, sizes, held = [tm.NONE], [np.empty(0)], 0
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
            if held > 1.25 * most:
                size = np.concatenate(sizes)
                best, least = _largest(np.arange(held), size, most)
                terms, sizes = [np.concatenate(terms)[best]], [size[best]]
                held, cut = most, max(cut, least)
        # The SDs are stored in single precision even when the products are not.
        bound = cut * (1 + 1e-6) + (self._rounding if single else 0.0)
        return Scan(residual, np.concatenate(terms), bound * length)

    def _factors(self, residual: Floats, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        """Return two matrices, a row for each column, whose product holds the gradients."""
        rest, origin = self._spreads.rest.T, self._spreads.origin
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
