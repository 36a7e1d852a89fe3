"""A stepwise search as both engines see it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.families.outcome import Outcome

DEFAULT_MAX_STEPS = 1000
# lm's tolerance: a column is aliased once less than this share of its norm is left.
ALIASED = 1e-7
# Moves whose deviances differ by less than this share of the model's are tied; the first one wins.
TIED = 1e-11


@dataclass(frozen=True, eq=False)
class StepwiseOptions:
    """The checked settings of a stepwise fit. ``start`` is "null" or "full"."""

    start: str
    direction: str
    criterion: str
    whole_factors: bool
    max_steps: int
    keep: tm.Terms
    engine: str


@dataclass(frozen=True, eq=False)
class Search:
    """Blocks of columns to choose among, of which the first ``forced`` stay in.

    Attributes
    ----------
    terms, x
        The terms that are worth a column, and their columns on the rows that count.
    blocks
        Each column's block, rising from 1. A block enters and leaves as one.
    outcome
        Of those rows. For least squares, the offset has been taken from y.
    exact_deviance
        The search stops at this deviance, below which rounding would choose the moves.
    least_df
        The search stops at this many residual degrees of freedom.
    """

    options: StepwiseOptions
    terms: tm.Terms
    x: Floats
    blocks: NDArray[np.intp]
    forced: int
    outcome: Outcome
    exact_deviance: float
    least_df: float

    @property
    def size(self) -> int:
        """The number of blocks."""
        return int(self.blocks.max(initial=0))


@dataclass(frozen=True, eq=False)
class Walk:
    """The start and each move after it, and the coefficients at the end.

    Attributes
    ----------
    moves
        0 for the start, then j for adding block j and -j for dropping it.
    deviance
        For least squares, the RSS.
    drift
        How one more round of an iterated fit changes ``coef``, if it leaves the likelihood level.
    converged, weights_rounded
        Whether the last fit converged, and whether R rounded the weights to find its AIC.
    steadied
        Whether glm broke down, so that the search was run again from steadier starts.
    """

    moves: NDArray[np.int64]
    deviance: Floats
    residual_df: NDArray[np.int64]
    criterion: Floats
    coef: Floats
    intercept: float
    drift: Floats | None = None
    converged: bool = True
    weights_rounded: bool = False
    steadied: bool = False


def sums_of_squares(columns: Floats, weights: Floats | None) -> Floats:
    """Return each column's weighted sum of squares."""
    return np.sum(columns**2, axis=0) if weights is None else weights @ columns**2
