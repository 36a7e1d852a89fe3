"""The rows that a user hands to a plot or a report."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.frames import Floats, as_frame, column_names, has_names
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.rows import read_outcome, read_weights
from hstd_r.model.fitted import FittedModel

_MOST_DRAWN = 1500


@dataclass(frozen=True, eq=False)
class Groups:
    """For each group of rows: the mean of a ``position``, and groups × outputs of the rest.

    The ``interval`` is two standard errors either side of what was observed.
    """

    position: Floats
    observed: Floats
    expected: Floats
    interval: tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of positive weight. With no y, or no mean to compare it with, there is no outcome.

    Attributes
    ----------
    given
        X and what came with it, as the user passed them.
    predictors
        Rows × outputs, with the offset, if there is an outcome.
    """

    model: FittedModel
    given: dict[str, Any]
    frame: pd.DataFrame
    weights: Floats
    outcome: Outcome | None
    predictors: Floats

    @classmethod
    def read(cls, model: FittedModel, X: Any, y: Any, **data: Any) -> "Rows | None":
        """Check X and y, with the ``sample_weight``, ``offset`` and ``strata`` of ``data``."""
        if X is None:
            if names := [name for name, value in {"y": y, **data}.items() if value is not None]:
                raise ValueError(f"{names[0]} was given without X. Pass the rows' X too.")
            return None
        frame, outcome = as_frame(X), None
        model.read(X)
        weights = read_weights(data["sample_weight"], X, len(frame))
        weights = np.ones(len(frame)) if weights is None else weights
        counted, predictors = weights > 0, np.empty((0, 0))
        if y is not None and model.family.has_mean:
            outcome = read_outcome(model.family, X, len(frame), y, **data).counted()
            predictors = model.linear_predictor(X, data["offset"]).reshape(len(frame), -1)[counted]
        frame = frame if counted.all() else frame[counted]
        return cls(model, {"X": X, **data}, frame, weights[counted], outcome, predictors)

    def column(self, source: int) -> pd.Series | None:
        """Return a column of X by its position in the fit; None if it is unused and absent."""
        encoding, names = self.model.encoding, column_names(self.frame)
        name = encoding.variables[source].name
        if has_names(self.given["X"]) and name in names:
            return self.frame.iloc[:, names.index(name)]
        by_name = encoding.named and has_names(self.given["X"])
        return None if by_name else self.frame.iloc[:, source]

    @cached_property
    def drawn(self) -> NDArray[np.intp]:
        """The rows that get a mark of their own: all, or always the same sample."""
        count = len(self.frame)
        return np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_DRAWN), False))

    @cached_property
    def observed_and_expected(self) -> tuple[Floats, Floats]:
        """Rows × outputs of each."""
        assert self.outcome is not None
        return self.model.family.observed_and_expected(self.outcome, self.predictors)

    def grouped(self, position: Floats, count: int | None = None) -> Groups:
        """Average in this many bands of a position, or else at each of its values, but NaN."""
        rows = np.flatnonzero(np.isfinite(position))
        keys: NDArray = position[rows]
        weights = self.weights[rows]
        if count and len(np.unique(keys)) > count:
            keys = np.searchsorted(np.quantile(keys, np.arange(1, count) / count), keys)
        group = np.unique(keys, return_inverse=True)[1]
        shares = weights / np.bincount(group, weights)[group]

        def summed(values: Floats) -> Floats:
            return np.column_stack([np.bincount(group, column) for column in values.T])

        observed, expected = (part[rows] * shares[:, None] for part in self.observed_and_expected)
        mean, margin = summed(observed), 2 * np.sqrt(summed((observed - expected) ** 2))
        low, high = mean - margin, mean + margin
        if not self.model.family.least_squares:
            low = np.maximum(low, 1e-6 * mean)
        if self.model.family.predicts_probabilities:
            mean, high = np.minimum(mean, 1), np.minimum(high, 1)
        middle = summed((position[rows] * shares)[:, None])[:, 0]
        return Groups(middle, mean, summed(expected), (low, high))
