"""The rows that a user hands to a plot or a report."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.frames import Floats, as_frame, column_names, has_names
from hstd_r.families.base import Outcome
from hstd_r.inputs.data import read_outcome, read_weights
from hstd_r.messages import collecting
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.bands import Bands, actual_against_expected
from hstd_r.postfit.evaluation import evaluate

_MAX_DRAWN = 1500


@dataclass(frozen=True, eq=False)
class ShownRows:
    """The rows of positive weight. With no y, or no mean to compare it with, there is no outcome.

    Attributes
    ----------
    given
        X and what came with it, as the user passed them.
    frame, counted
        All of X, and which of its rows these are.
    etas
        Rows × outputs, with the offset, if there is an outcome.
    asked
        Any y, with further arguments of ``evaluate``.
    """

    model: FittedModel
    given: dict[str, Any]
    frame: pd.DataFrame
    counted: NDArray[np.bool_]
    weights: Floats
    outcome: Outcome | None
    etas: Floats
    asked: dict[str, Any]

    @classmethod
    def read(
        cls, model: FittedModel, X: Any, y: Any, asked: Any = (), **data: Any
    ) -> "ShownRows | None":
        """Check X and y, with the ``sample_weight``, ``offset`` and ``strata`` of ``data``."""
        if X is None:
            if names := [name for name, value in {"y": y, **data}.items() if value is not None]:
                raise ValueError(f"{names[0]} was given without X. Pass the rows' X too.")
            return None
        frame = as_frame(X)
        outcome = None
        model.read(X)
        weights = read_weights(data["sample_weight"], X, len(frame))
        weights = np.ones(len(frame)) if weights is None else weights
        counted = weights > 0
        etas = np.empty((0, 0))
        if y is not None and model.family.has_mean:
            outcome = read_outcome(model.family, X, len(frame), y, **data).counted()
            etas = model.linear_predictor(X, data["offset"]).reshape(len(frame), -1)[counted]
        given, asked = {"X": X, **data}, dict(asked, y=y)
        return cls(model, given, frame, counted, weights[counted], outcome, etas, asked)

    def evaluate(self, **options: Any) -> pd.DataFrame:
        """Judge the model on these rows, with no warning: a page says what it needs to."""
        with collecting(quiet=True):
            return evaluate(self.model, **self.given, **self.asked | options)

    def column(self, source: int) -> pd.Series | None:
        """Return a whole column by its position in the fit; None if it is unused and absent."""
        encoding = self.model.encoding
        names = column_names(self.frame)
        name = encoding.variables[source].name
        if has_names(self.given["X"]) and name in names:
            return self.frame.iloc[:, names.index(name)]
        by_name = encoding.named and has_names(self.given["X"])
        return None if by_name else self.frame.iloc[:, source]

    @cached_property
    def drawn(self) -> NDArray[np.intp]:
        """The rows that get a mark of their own: all, or always the same sample."""
        count = len(self.weights)
        return np.sort(np.random.default_rng(0).choice(count, min(count, _MAX_DRAWN), False))

    @cached_property
    def observed_and_expected(self) -> tuple[Floats, Floats]:
        """Rows × outputs of each."""
        assert self.outcome is not None
        return self.model.family.observed_and_expected(self.outcome, self.etas)

    def grouped(self, position: Floats, count: int | None = None) -> Bands:
        """Average in this many bands of a position, or else at each of its values, but NaN."""
        compared = self.observed_and_expected
        return actual_against_expected(self.model.family, compared, self.weights, position, count)
