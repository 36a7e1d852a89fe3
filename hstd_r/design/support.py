"""The guard's rule for products: each has to rest on enough rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.candidates import Candidates
from hstd_r.design.frames import Floats
from hstd_r.design.guard import MIN_ROWS
from hstd_r.design.memory import blocks, by_column

# Products come in blocks of so many columns. Narrow ones spare the pairs that another block has.
_COLUMNS_PER_BLOCK = 128


def column_blocks(groups: NDArray[np.intp]) -> Iterator[tuple[slice, slice]]:
    """Yield some columns, and the ones from there on that they may be multiplied by."""
    for block in blocks(len(groups), 1, _COLUMNS_PER_BLOCK):
        own = groups[block]
        # Only a factor fills a block, and its levels have no products with each other.
        is_one_factor = len(own) == _COLUMNS_PER_BLOCK and own[0] == own[-1]
        start = int(np.searchsorted(groups, own[0], "right")) if is_one_factor else block.start
        if start < len(groups):
            yield block, slice(start, None)


@dataclass(frozen=True, eq=False)
class Support:
    """Where each column is off its usual value, the median, and in how many rows."""

    unusual: NDArray[np.bool_]
    counts: Floats
    two_valued: NDArray[np.bool_]

    @classmethod
    def of(cls, values: Floats, two_valued: NDArray[np.bool_]) -> "Support":
        """Look at the encoded rows that have a positive weight."""
        unusual = by_column(values, lambda v: v != np.quantile(v, 0.5, axis=0, method="lower"))
        return cls(unusual, unusual.sum(axis=0), two_valued)

    @property
    def min_rows(self) -> int:
        """The rows that a term needs; fewer in a small table, such as a designed experiment."""
        return min(MIN_ROWS, max(2, len(self.unusual) // 8))

    def products(self, groups: NDArray) -> Iterator[tuple[slice, slice, tm.Terms, NDArray]]:
        """Yield each of `column_blocks`, its products, and which of them have support."""
        columns = np.arange(len(self.counts))
        unusual = self.unusual.astype(np.float32)
        for block, rest in column_blocks(groups):
            left, right = columns[block, None], columns[rest]
            both = unusual[:, block].T @ unusual[:, rest]
            # A column that varies within one level only is its own product with that level.
            nested = self.two_valued[left] & (both == self.counts[right])
            nested |= self.two_valued[right] & (both == self.counts[left])
            enough = (left <= right) & (both >= self.min_rows) & ~nested
            yield block, rest, tm.products(left, right), enough

    def narrowed(self, candidates: Candidates) -> Candidates:
        """Return the candidates with only the products that have support."""
        products = self.products(candidates.groups)
        found = [terms[enough & candidates.contain(terms)] for _, _, terms, enough in products]
        return candidates.with_products(np.concatenate([tm.NONE, *found]))
