"""Centres and scales, and the shift that keeps a centre away from zero."""

import numpy as np
from numpy.typing import NDArray

from hstd_r.design.degenerate import is_constant
from hstd_r.design.frames import Floats

SCALINGS = ("mean_sd", "median_iqr")
AUTO_SHIFT = 1e-4
ZERO_CENTRE = 1e-8


def centre_and_scale(matrix: Floats, scaling: str) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Return each column's centre and scale, and where an IQR of 0 gave way to the SD."""
    deviation = matrix.std(axis=0, ddof=1)
    if scaling == "mean_sd":
        return matrix.mean(axis=0), deviation, np.zeros(matrix.shape[1], dtype=bool)
    # NumPy's default quantile is R's type 7.
    lower, median, upper = np.quantile(matrix, [0.25, 0.5, 0.75], axis=0)
    no_range = is_constant(lower, upper) | (upper - lower <= 1e-14 * deviation)
    return median, np.where(no_range, deviation, upper - lower), no_range


def shifted(centre: Floats, scale: Floats, shift: float) -> Floats:
    """Move each centre that is zero by a small multiple of its scale.

    No whole-number combination of 1, sin 1, sin 2, ... is zero, so interactions of equal and
    opposite size cannot cancel in a parent.
    """
    multiples = shift * (1 + np.sin(np.arange(1, len(centre) + 1)) / 2)
    return np.where(np.abs(centre) <= ZERO_CENTRE * scale, centre + multiples * scale, centre)
