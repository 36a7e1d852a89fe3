"""The design as a user counts its columns: with those that were left out, as R would have them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.candidates import Candidates
from hstd_r.design.encoding import Encoding


@dataclass(frozen=True, eq=False)
class Nominal:
    """The variables that have more than two values, and the arguments that choose the terms."""

    many_valued: NDArray[np.intp]
    interactions: Any
    squares: Any

    def positions(self, encoding: Encoding, terms: tm.Terms) -> tuple[NDArray[np.intp], int]:
        """Return each term's position in the whole design, and that design's width."""
        if encoding.guarded:
            raise ValueError(
                "The guard makes its own columns, so glmnet_args cannot address terms by position. "
                "Use penalty_factor, which goes by name, and one number for a limit."
            )
        variables = tuple(replace(v, levels=v.declared or v.levels) for v in encoding.variables)
        whole = Encoding.of(variables, encoding.named)
        two_valued = ~np.isin(whole.sources, self.many_valued)
        listed = Candidates.choose(whole, two_valued, self.interactions, self.squares).all()
        by_label = {label: position for position, label in enumerate(whole.labels)}
        columns = np.array([by_label[label] for label in encoding.labels])
        left, right = columns[tm.first(terms)], columns[tm.second(terms)]
        moved = np.where(tm.kind(terms) == tm.MAIN, tm.mains(left), tm.products(left, right))
        return np.searchsorted(listed, moved), len(listed)
