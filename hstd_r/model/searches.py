"""How each selector came to its model. A model file holds every field, by its name or key."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.messages import counted


@dataclass(frozen=True, eq=False)
class Search:
    """A selector that we only wrap, and the base of those that tell more.

    Attributes
    ----------
    method
        Its name in a model file, and that of its script's template.
    has_own_heredity
        Whether the form of the model brings parents in, whatever the standardization.
    has_efron_baseline
        Whether a Cox model's baseline counts tied events by Efron's rule, whatever the fit did.
    tuning_caption
        What a report says of the tuning curve.
    """

    method: ClassVar[str] = "other"
    has_own_heredity: ClassVar[bool] = False
    has_efron_baseline: ClassVar[bool] = False
    tuning_caption: ClassVar[str] = ""

    @property
    def tuned_by(self) -> str | None:
        """The held-out rows that chose the model, if any did."""
        return None

    @property
    def has_tuning_curve(self) -> bool:
        """Whether there was a choice to draw."""
        return False

    def choice(self, settings: Mapping[str, Any], engine: str) -> str:
        """Say in a sentence how the model was chosen."""
        return f"Selected by {engine}"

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
    ``restarted`` tells that glm diverged from its own starting values, and was given better ones.
    """

    method = "stepwise"
    tuning_caption = "Each move adds or drops the one term that lowers the criterion most."

    moves: pd.DataFrame
    start: str
    criterion: str
    restarted: bool = field(default=False, metadata={"key": "steadied"})

    def attributes(self) -> dict[str, Any]:
        return {"moves_": self.moves.copy()}

    @property
    def has_tuning_curve(self) -> bool:
        return True

    @property
    def criterion_name(self) -> str:
        """What the search lowered."""
        return self.criterion.upper().replace("AICC", "AICc")

    def choice(self, settings: Mapping[str, Any], engine: str) -> str:
        reached = f"{self.criterion_name} = {self.moves['aic'].iloc[-1]:.2f}"
        return (
            f"{reached}, after {counted(len(self.moves) - 1, 'move')} from the {self.start} model"
        )


@dataclass(frozen=True, eq=False)
class Penalised(Search):
    """A choice among penalties: ``path`` has a row for each, with its loss by ``measure``."""

    tuning_caption = (
        "The loss on rows that the fit did not see. The choice was made on these same rows, so the "
        "least loss flatters the model a little."
    )

    lambda_: float
    path: pd.DataFrame
    measure: str | None

    def attributes(self) -> dict[str, Any]:
        return {"lambda_": self.lambda_, "path_": self.path.copy()}

    @property
    def tuned_by(self) -> str | None:
        if self.path["loss"].isna().all():
            return None
        return "validation" if self.path["loss_se"].isna().all() else "cross-validation"

    @property
    def has_tuning_curve(self) -> bool:
        return len(self.path) > 1 and self.tuned_by is not None


@dataclass(frozen=True, eq=False)
class ShimGrid(Penalised):
    """SHIM's grid of lambdas and ratios."""

    method = "shim"
    has_own_heredity = True
    tuning_caption = f"{Penalised.tuning_caption} Each curve is one ratio of the penalties."

    ratio: float

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"ratio_": self.ratio}

    def choice(self, settings: Mapping[str, Any], engine: str) -> str:
        how = f"chosen by {self.tuned_by}" if self.has_tuning_curve else "not tuned"
        return f"lambda = {self.lambda_:.4g} and ratio = {self.ratio:.4g}, {how}"
