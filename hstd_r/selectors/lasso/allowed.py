"""Which terms the guard and the reduction may use, and at what penalty.

The user speaks of variables, and the guard makes many columns of each. So a name covers every
form of its variable: in the design's candidates, which heed ``interactions`` and the `Constraints`,
and in ``penalty_factor``, unless a form has an entry of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats
from hstd_r.selectors.lasso.options import LassoOptions


@dataclass(frozen=True, eq=False)
class AllowedTerms:
    """The user's choices among a design's terms."""

    design: Design
    options: LassoOptions

    def contain(self, terms: tm.Terms) -> NDArray[np.bool_]:
        """Tell which terms may be selected."""
        allowed = self.design.candidates.contain(terms)
        if self.options.penalty_factors.terms.size:
            allowed &= self.factors(terms, 1.0) < np.inf
        return allowed

    def factors(self, terms: tm.Terms, otherwise: Floats | float) -> Floats:
        """Return the user's penalty factor of each term."""
        for named in (*self._names_of(terms), terms):
            otherwise = self.options.penalty_factors.at(named, otherwise)
        return np.where(np.isin(terms, self.options.keep), 0.0, otherwise)

    def _names_of(self, terms: tm.Terms) -> Iterator[tm.Terms]:
        """Yield the terms with both columns, and then each alone, replaced by its plain one."""
        encoding = self.design.encoding
        sources = encoding.sources
        is_level = encoding.is_factor[sources]
        plain = np.where(is_level, np.arange(len(sources)), np.searchsorted(sources, sources))
        left, right = tm.first(terms), tm.second(terms)
        for pair in (plain[left], plain[right]), (plain[left], right), (left, plain[right]):
            yield np.where(tm.kind(terms) == tm.MAIN, tm.mains(plain[left]), tm.products(*pair))
