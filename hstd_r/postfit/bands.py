"""Rows cut into bands of about equal weight, and what was observed and expected in each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design.frames import Floats
from hstd_r.families.base import Family

MAX_BANDS = 10
_ROWS_PER_BAND = 20


def band_count(rows: int, least: int = 1, most: int = MAX_BANDS) -> int:
    """Return how many bands so many rows can fill."""
    return int(np.clip(rows // _ROWS_PER_BAND, least, most))


def banded(x: Floats, weights: Floats, count: int | None) -> NDArray[np.intp]:
    """Number the bands of finite values from 0, cutting at their weighted quantiles.

    Equal values share a band. With no ``count``, or no more values than that, each is its own band.
    """
    keys: NDArray = x
    if count and len(np.unique(x)) > count:
        order = np.argsort(x, kind="stable")
        passed = np.cumsum(weights[order])
        # With the lightest row as one unit, these are the cuts of `np.quantile` on repeated rows.
        targets = np.arange(1, count) / count * (passed[-1] - weights.min())
        keys = np.searchsorted(x[order][np.searchsorted(passed, targets * (1 + 1e-12))], x)
    return np.unique(keys, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Bands:
    """Of each band: its mean ``position``, its ``size`` in rows, and bands × outputs of the rest.

    The ``interval`` is two standard errors either side of what was observed.
    """

    position: Floats
    size: NDArray[np.intp]
    observed: Floats
    expected: Floats
    interval: tuple[Floats, Floats]


def actual_against_expected(
    family: Family, compared: tuple[Floats, Floats], weights: Floats, x: Floats, count: int | None
) -> Bands:
    """Average ``Family.observed_and_expected`` in `banded` values of x, leaving out its NaN."""
    rows = np.isfinite(x)
    x, weights, observed, expected = (part[rows] for part in (x, weights, *compared))
    information = weights
    if family.predicts_probabilities:
        # It takes many rows to see a very rare event, so those bands are wider.
        information = weights * np.sqrt((expected * (1 - expected)).sum(axis=1))
    band = banded(x, information, count)
    shares = (weights / np.bincount(band, weights)[band])[:, None]

    def summed(values: Floats) -> Floats:
        return np.column_stack([np.bincount(band, column) for column in values.T])

    mean = summed(observed * shares)
    margin = 2 * np.sqrt(summed(((observed - expected) * shares) ** 2))
    low, high = mean - margin, mean + margin
    if not family.least_squares:
        low = np.maximum(low, 1e-6 * mean)
    if family.predicts_probabilities:
        # A band of one outcome has no spread of its own, and gets the rule of three.
        mean = np.minimum(mean, 1)
        three = 3 * summed(shares**2)
        low = np.where(mean > 1 - 1e-9, np.maximum(1 - three, 0), low)
        high = np.minimum(np.where(mean == 0, three, high), 1)
    middle = summed(x[:, None] * shares)[:, 0]
    return Bands(middle, np.bincount(band), mean, summed(expected * shares), (low, high))
