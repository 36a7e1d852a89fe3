"""Rows cut into bands of about equal weight, and what was observed and expected in each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.encoding import MISSING_LEVEL
from hstd_r.design.frames import Floats
from hstd_r.design.spelling import unused_name
from hstd_r.families.base import Family
from hstd_r.postfit.measures import limits

MAX_BANDS = 10
_ROWS_PER_BAND = 20
_MAX_VALUES = 12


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


def named_bands(column: pd.Series, weights: Floats) -> tuple[NDArray[np.intp], pd.Index]:
    """Number and name a column's levels, or the bands of its many numbers. Missing is the last."""
    codes, found = pd.factorize(column, sort=True)
    known = codes >= 0
    if column.dtype.kind in "fiu" and len(found) > _MAX_VALUES:
        x = column.to_numpy(float, na_value=np.nan)[known]
        codes[known] = banded(x, weights[known], band_count(len(x), least=2))
        ends = pd.Series(x).groupby(codes[known]).agg(["min", "max"]).to_numpy()
        labels = span_names(ends)
    else:
        labels = list(found)
    if not known.all():
        codes[~known] = len(labels)
        labels.append(unused_name(MISSING_LEVEL, list(map(str, labels))))
    return codes, pd.Index(labels, name="by" if column.name is None else column.name, dtype=object)


def span_names(ends: Floats) -> list[str]:
    """Name bands by their least and greatest values, in enough digits to tell those apart."""
    for digits in range(4, 18):
        text = {
            v: f"{v:.0f}" if 10 ** (digits - 1) <= abs(v) < 1e15 else f"{v:.{digits}g}"
            for v in ends.flat
        }
        if len(set(text.values())) == len(text):
            break
    return [" to ".join(dict.fromkeys(text[v] for v in pair)) for pair in ends]


@dataclass(frozen=True, eq=False)
class Bands:
    """Of each band: its mean ``position``, its ``size`` in rows, and bands × outputs of the rest.

    The ``interval`` is about what was observed: with no level, two standard errors either side.
    """

    position: Floats
    size: NDArray[np.intp]
    observed: Floats
    expected: Floats
    interval: tuple[Floats, Floats]


def actual_against_expected(
    family: Family,
    compared: tuple[Floats, Floats],
    weights: Floats,
    x: NDArray,
    count: int | None,
    level: float | None = None,
    groups: NDArray | None = None,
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

    def summed(values: Floats, within: NDArray = band) -> Floats:
        return np.column_stack([np.bincount(within, column) for column in values.T])

    mean = summed(observed * shares)
    fitted = summed(expected * shares)
    # So many events could be expected where none was seen: the rule of three.
    unseen = 3 if level is None else -np.log((1 - level) / 2)
    if level is None:
        margin = 2 * np.sqrt(summed(((observed - expected) * shares) ** 2))
        low, high = mean - margin, mean + margin
        if not family.least_squares:
            low = np.maximum(low, 1e-6 * mean)
    else:
        # The band's own miss is no part of its noise.
        scale = "logit" if family.predicts_probabilities else "log"
        centre = expected + (mean - fitted)[band]
        if family.least_squares:
            scale = "identity"
        elif scale == "log":
            centre = expected * (mean / fitted)[band]
        errors, owner = (observed - centre) * shares, band
        if groups is not None:
            cells, cell = np.unique(groups[rows] * len(mean) + band, return_inverse=True)
            errors, owner = summed(errors, cell), cells % len(mean)
        df = np.bincount(owner)[:, None] - 1
        low, high = limits(mean, np.sqrt(summed(errors**2, owner)), df, level, scale)
        if scale != "identity":
            low[mean == 0] = 0
        if family.ratio in ("rate ratio", "hazard ratio"):
            high = np.where(mean == 0, unseen / np.bincount(band, weights)[:, None], high)
    if family.predicts_probabilities:
        # A band of one outcome has no spread of its own, and gets the rule of three.
        mean = np.minimum(mean, 1)
        three = unseen * summed(shares**2)
        low = np.where(mean > 1 - 1e-9, np.maximum(1 - three, 0), low)
        high = np.where(mean > 1 - 1e-9, 1, np.minimum(np.where(mean == 0, three, high), 1))
    middle = summed(x[:, None] * shares)[:, 0]
    return Bands(middle, np.bincount(band), mean, fitted, (low, high))
