"""Which pairs and squares rest on enough rows for the guard to allow them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.candidates import Candidates
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks

FEWEST_ROWS = 10
_BLOCK_CELLS = 2**17
_FEWEST_IN_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Support:
    """Where each column is off its usual value, the median, and in how many rows."""

    unusual: NDArray[np.float32]
    counts: Floats
    two_valued: NDArray[np.bool_]

    @classmethod
    def of(cls, values: Floats, two_valued: NDArray[np.bool_]) -> "Support":
        """Look at the encoded rows that have a positive weight."""
        unusual = values != np.quantile(values, 0.5, axis=0, method="lower")
        return cls(unusual.astype(np.float32), unusual.sum(axis=0), two_valued)

    @property
    def fewest(self) -> int:
        """The rows that a term needs; fewer in a small table, such as a designed experiment."""
        return min(FEWEST_ROWS, max(2, len(self.unusual) // 8))

    def allowed(
        self, candidates: Candidates
    ) -> Iterator[tuple[slice, tm.Terms, NDArray[np.bool_]]]:
        """Yield some columns, their products with all from the first on, and which are allowed."""
        columns = np.arange(len(self.counts))
        cells = max(_BLOCK_CELLS, _FEWEST_IN_BLOCK * len(columns))
        for block in blocks(len(columns), len(columns), cells):
            left, right = columns[block, None], columns[block.start :]
            both = self.unusual[:, block].T @ self.unusual[:, block.start :]
            # A column that varies within one level only is its own product with that level.
            nested = self.two_valued[left] & (both == self.counts[right])
            nested |= self.two_valued[right] & (both == self.counts[left])
            terms = tm.products(left, right)
            enough = (left <= right) & (both >= self.fewest) & ~nested
            yield block, terms, enough & candidates.contain(terms)

    def narrowed(self, candidates: Candidates) -> Candidates:
        """Return the candidates with only the products that are allowed."""
        terms = np.concatenate([terms[allowed] for _, terms, allowed in self.allowed(candidates)])
        return candidates.with_products(terms)
