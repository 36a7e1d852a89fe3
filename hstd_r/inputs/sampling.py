"""Samples of the rows, for the steps that only propose.

A simple random sample misses just the rows that show a strong but rare effect. So each row gets a
chance of its own, and if it is drawn its weight is divided by that chance. Sums over the sample are
then unbiased for those over all the rows (Horvitz and Thompson). A third of the sample each goes by

- **weight**;
- **leverage**, the squares of the row's standardized columns. That gives every level, flag and
  stratum about as many rows, and so keeps all the rows of a rare one;
- **surprise**, the square of what is to be explained. That keeps rare events and classes, and the
  rows of any large effect, whatever its cause.
"""

import numpy as np
from numpy.typing import NDArray

from hstd_r.design.frames import Floats
from hstd_r.families.base import Outcome

# Smaller strata, such as matched pairs, are drawn whole: a part of one has too few rows to compare.
_MIN_STRATUM_TO_SPLIT = 50


def generator(seed: int | None) -> np.random.Generator:
    """Return the random numbers of a fit's seed, which as in R may be negative."""
    # A stream of our own. Data simulated from the same seed would otherwise decide their own draw.
    return np.random.default_rng([(seed or 0) % 2**32, *b"hstd_r"])


def draw_rows(
    outcome: Outcome, leverage: Floats, surprise: Floats, size: int, seed: int | None
) -> tuple[NDArray[np.intp], Floats]:
    """Return about so many rows, in rising order, and their weights in the sample."""
    weights = outcome.weights_or_ones
    strata = outcome.strata
    if strata is not None:
        sizes = np.bincount(strata)[strata]
        leverage = leverage + len(strata) / sizes
    claims = (weights, (weights > 0) * leverage, weights * (surprise**2).sum(axis=1))
    chances = size * np.mean([claim / claim.sum() for claim in claims if claim.any()], axis=0)
    luck = generator(seed).random(len(weights))
    if strata is not None:
        is_small = sizes < _MIN_STRATUM_TO_SPLIT
        chances = np.where(is_small, np.bincount(strata, chances)[strata] / sizes, chances)
        luck = np.where(is_small, luck[strata % len(luck)], luck)
    rows = np.flatnonzero((luck < chances) & (weights > 0))
    return rows, weights[rows] / chances[rows].clip(max=1)
