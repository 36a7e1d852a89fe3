"""A stepwise search as both engines see it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design.frames import Floats

# lm's tolerance: a column is aliased once less than this share of its norm is left.
ALIASED = 1e-7
# Additions whose gains differ by less than this share of the RSS are tied; the first one wins.
TIED = 1e-11


@dataclass(frozen=True, eq=False)
class Search:
    """Columns to choose among, of which the first ``forced`` stay in.

    Attributes
    ----------
    penalty
        ``step``'s ``k``: 2 for AIC, log n for BIC.
    exact_rss
        The search stops at this RSS, below which rounding would choose the moves.
    least_df
        The search stops at this many residual degrees of freedom.
    """

    x: Floats
    y: Floats
    weights: Floats | None
    forced: int
    from_full: bool
    direction: str
    penalty: float
    max_steps: int
    exact_rss: float
    least_df: int


@dataclass(frozen=True, eq=False)
class Walk:
    """The start and each move after it, and the coefficients at the end.

    ``moves`` has 0 for the start, then j for adding column j (from 1) and -j for dropping it.
    """

    moves: NDArray[np.int64]
    rss: Floats
    residual_df: NDArray[np.int64]
    criterion: Floats
    coef: Floats
    intercept: float
