"""What every selector is given, and what it gives back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats

Folds = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response of some rows, with their weights and offsets if they have any.

    ``y`` holds numbers, class codes from 0, or for Cox the two columns time and event. ``offset``
    has a column for each class in the multinomial family.
    """

    y: Floats
    weights: Floats | None = None
    offset: Floats | None = None

    @property
    def weights_or_ones(self) -> Floats:
        """A weight for every row."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def y_less_offset(self) -> Floats:
        """What a Gaussian model has to explain."""
        return self.y if self.offset is None else self.y - self.offset

    def take(self, rows: NDArray) -> "Outcome":
        """Return the outcome of some of the rows."""
        weights, offset = (None if a is None else a[rows] for a in (self.weights, self.offset))
        return Outcome(self.y[rows], weights, offset)


@dataclass(frozen=True, eq=False)
class Validation:
    """Rows held out for tuning: their encoded columns and their outcome."""

    values: Floats
    outcome: Outcome


@dataclass(frozen=True, eq=False)
class Problem:
    """A design and a response, with at most one way to tune: ``validation``, or folds from 1."""

    design: Design
    family: str
    outcome: Outcome
    validation: Validation | None = None
    folds: Folds | None = None


@dataclass(frozen=True, eq=False)
class Selection:
    """A selector's standardized coefficients: terms × outputs, and an intercept for each output."""

    terms: tm.Terms
    coef: Floats
    intercept: Floats
