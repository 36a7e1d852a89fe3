"""How each selector came to its model. A model file holds every field, by its name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from hstd_r.design import terms as tm


@dataclass(frozen=True, eq=False)
class Search:
    """A selector that we only wrap, and the base of those that tell more."""

    method: ClassVar[str] = "other"

    def attributes(self) -> dict[str, Any]:
        """Return the fitted attributes that an estimator shows of it."""
        return {}

    def require_repeatable(self, settings: Mapping[str, Any]) -> None:
        """Refuse a model that a new fit with these settings would not give."""

    @property
    def other_terms(self) -> tm.Terms:
        """The terms of the other models that it can give without the training rows."""
        return tm.NONE


@dataclass(frozen=True, eq=False)
class Moves(Search):
    """A stepwise search, with a row for the start and for each move.

    ``start`` is the one that was used, "null" or "full"; ``criterion`` is "aic", "aicc" or "bic".
    ``steadied`` tells that glm diverged from its own starting values, and was given better ones.
    """

    method = "stepwise"

    moves: pd.DataFrame
    start: str
    criterion: str
    steadied: bool = False

    def attributes(self) -> dict[str, Any]:
        return {"moves_": self.moves.copy()}


@dataclass(frozen=True, eq=False)
class Penalised(Search):
    """A choice among penalties: ``path`` has a row for each, with its loss by ``measure``."""

    lambda_: float
    path: pd.DataFrame
    measure: str | None

    def attributes(self) -> dict[str, Any]:
        return {"lambda_": self.lambda_, "path_": self.path.copy()}

    @property
    def tuned_by(self) -> str | None:
        """How the penalty was chosen; None if it was given."""
        if self.path["loss"].isna().all():
            return None
        return "validation" if self.path["loss_se"].isna().all() else "cross-validation"

    @property
    def is_tuned(self) -> bool:
        """Whether there was more than one penalty to choose from."""
        return len(self.path) > 1 and self.tuned_by is not None


@dataclass(frozen=True, eq=False)
class ShimGrid(Penalised):
    """SHIM's grid of lambdas and ratios."""

    method = "shim"

    ratio: float

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"ratio_": self.ratio}
