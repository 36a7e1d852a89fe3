"""How each selector came to its model. A model file holds every field, by its name."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.design import Design
from hstd_r.selectors.glmnet import Path, Tuning


@dataclass(frozen=True, eq=False)
class Search:
    """A selector that we only wrap, and the base of those that tell more."""

    method: ClassVar[str] = "other"

    def attributes(self) -> dict[str, Any]:
        """Return the fitted attributes that an estimator shows of it."""
        return {}


@dataclass(frozen=True, eq=False)
class Moves(Search):
    """A stepwise search, with a row for the start and for each move."""

    method = "stepwise"

    moves: pd.DataFrame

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


@dataclass(frozen=True, eq=False)
class LassoPath(Penalised):
    """glmnet's path.

    Attributes
    ----------
    path_fits
        The ``terms`` that ever enter, as lists of columns, with their ``term_centre`` and
        ``term_scale``; ``coef``, terms × lambdas × outputs; ``intercept``, lambdas × outputs.
    """

    method = "lasso"

    path_fits: dict[str, Any]

    @classmethod
    def of(cls, design: Design, path: Path, tuning: Tuning | None, chosen: int) -> "LassoPath":
        """Keep a path, of which the fit at this position is the model."""
        unknown = np.full(len(path.lambdas), np.nan)
        table = {
            "lambda": path.lambdas,
            "n_selected": (path.coef != 0).any(axis=2).sum(axis=0),
            "deviance_ratio": path.deviance_ratio,
            "loss": tuning.loss if tuning else unknown,
            "loss_se": tuning.loss_se if tuning and tuning.loss_se is not None else unknown,
        }
        basis = design.basis(path.terms)
        fits = {
            "terms": tm.to_lists(path.terms),
            "term_centre": basis.term_centre,
            "term_scale": basis.term_scale,
            "coef": path.coef,
            "intercept": path.intercept,
        }
        measure = tuning.measure if tuning else None
        return cls(float(path.lambdas[chosen]), pd.DataFrame(table), measure, fits)

    def basis(self, of_model: Basis) -> Basis:
        """Return the basis of the terms that ever enter."""
        fits = self.path_fits
        scaling = {name: fits[name] for name in ("term_centre", "term_scale")}
        return replace(of_model, terms=tm.from_lists(fits["terms"]), **scaling)


SEARCHES = {search.method: search for search in (Search, Moves, ShimGrid, LassoPath)}
