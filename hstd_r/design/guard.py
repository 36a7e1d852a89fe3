"""What the guard does to one column of X, and the encoded columns that it makes of a number."""

from dataclasses import dataclass

import numpy as np

from hstd_r.design.frames import Floats
from hstd_r.design.names import column_label

MISSING_LEVEL = "missing"
# The forms of a number. From HINGE on they go in twos: above and below each knot.
PLAIN, MISSING, LOG, HINGE = range(4)


@dataclass(frozen=True)
class Guard:
    """The guard's findings for a column, all from the training X and none from y.

    Attributes
    ----------
    missing, clipped
        How many training rows were so.
    fill
        What a missing number counts as; for a factor of two levels, a missing or an unseen one.
    bounds, seen
        Where a number is clipped, and its least and greatest training value after that.
    shift
        What is added before the logarithm; None if there is no logarithm.
    knots
        Where the hinges bend.
    rare
        The levels that have too few rows for a column.
    left_out
        Why the column is no predictor, if it is none.
    """

    missing: int = 0
    clipped: int = 0
    fill: float | str | None = None
    bounds: tuple[float, ...] = ()
    seen: tuple[float, ...] = ()
    shift: float | None = None
    knots: tuple[float, ...] = ()
    rare: tuple[str, ...] = ()
    left_out: str | None = None

    @property
    def forms(self) -> list[int]:
        """The forms that a number has."""
        optional = [MISSING] * (self.missing > 1) + [LOG] * (self.shift is not None)
        return [PLAIN, *optional, *range(HINGE, HINGE + 2 * len(self.knots))]

    def hinge(self, form: int) -> tuple[float, int]:
        """Return a hinge's knot, and 1 if it rises above the knot or -1 if below."""
        position, below = divmod(form - HINGE, 2)
        return self.knots[position], -1 if below else 1

    def column(self, raw: Floats, form: int) -> Floats:
        """Return one form of raw numbers, which may be missing or infinite."""
        missing = np.isnan(raw)
        if form == MISSING:
            return missing.astype(np.float64)
        values = np.where(missing, np.float64(self.fill), raw).clip(self.bounds[0], self.bounds[1])
        if form == PLAIN:
            return values
        if form == LOG:
            return np.log(values + np.float64(self.shift))
        knot, side = self.hinge(form)
        return np.maximum(side * (values - knot), 0.0)

    def label(self, name: str, form: int) -> str:
        """Name a form: ``x``, ``x[missing]``, ``log(x+1)``, ``max(x-3,0)`` or ``max(3-x,0)``."""
        label = column_label(name, MISSING_LEVEL if form == MISSING else None)
        if form == LOG:
            return f"log({label}{_added(self.shift or 0.0)})"
        if form < HINGE:
            return label
        knot, side = self.hinge(form)
        if side > 0:
            return f"max({label}{_added(-knot)},0)"
        return f"max({exact_text(knot) if knot else ''}-{label},0)"


def exact_text(number: float) -> str:
    """Write a number with just the digits that it has."""
    return repr(float(number) + 0.0).removesuffix(".0")


def _added(number: float) -> str:
    return f"{'+' if number > 0 else ''}{exact_text(number)}" if number else ""
