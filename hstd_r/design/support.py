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

    def products(self) -> Iterator[tuple[slice, tm.Terms, NDArray[np.bool_]]]:
        """Yield some columns, their products with all from the first on, and which have support."""
        columns = np.arange(len(self.counts))
        unusual = self.unusual.astype(np.float32)
        for block in blocks(len(columns), 1, _COLUMNS_PER_BLOCK):
            left, right = columns[block, None], columns[block.start :]
            both = unusual[:, block].T @ unusual[:, block.start :]
            # A column that varies within one level only is its own product with that level.
            nested = self.two_valued[left] & (both == self.counts[right])
            nested |= self.two_valued[right] & (both == self.counts[left])
            enough = (left <= right) & (both >= self.min_rows) & ~nested
            yield block, tm.products(left, right), enough

    def narrowed(self, candidates: Candidates) -> Candidates:
        """Return the candidates with only the products that have support."""
        found = [terms[enough & candidates.contain(terms)] for _, terms, enough in self.products()]
        return candidates.with_products(np.concatenate(found))
