"""From the tests of many splits to p-values that control the family-wise error."""

import math

import numpy as np
from numpy.typing import NDArray

from hstd_r.design.frames import Floats

# The share of the splits that have to agree.
QUANTILE = 0.15


def combined(p_values: Floats, weights: Floats, wholes: NDArray[np.intp]) -> Floats:
    """Return an adjusted p-value for each column of splits × hypotheses.

    Within a split, Bonferroni's correction shares the level by ``weights``, which must not depend
    on the rows that were tested. Over splits, a quantile of the results is divided by its share.
    As in Holm's method, a rejected hypothesis then leaves its weight to the others.

    ``wholes`` has the position of the hypothesis that each is a part of, or -1. A whole has the
    weight of its parts, and is rejected before any of them.
    """
    splits, count = p_values.shape
    rank, parts = math.ceil(QUANTILE * splits), np.flatnonzero(wholes >= 0)
    is_whole = np.isin(np.arange(count), wholes)
    weights = np.where(is_whole, 0.0, weights)
    np.add.at(weights.T, wholes[parts], weights.T[parts])
    adjusted, standing, level = np.ones(count), np.ones(count, dtype=bool), 0.0
    while standing.any():
        total = weights[:, standing & ~is_whole].sum(axis=1, keepdims=True)
        corrected = np.full(p_values.shape, np.inf)
        np.divide(p_values * total, weights, out=corrected, where=weights > 0)
        quantiles = np.sort(corrected, axis=0)[rank - 1] * splits / rank
        quantiles[~standing | ((wholes >= 0) & standing[wholes])] = np.inf
        if (level := max(level, quantiles.min())) >= 1:
            break
        rejected = quantiles <= level
        adjusted[rejected], standing[rejected] = level, False
    return adjusted
