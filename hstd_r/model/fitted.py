"""All that a fit yields. It holds no R object and no training row."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats, as_frame, has_names, row_name
from hstd_r.design.polynomial import Polynomial
from hstd_r.families.base import Family
from hstd_r.inputs.predictors import aligned
from hstd_r.inputs.rows import read_offset, read_outcome
from hstd_r.model.aliases import NO_ALIASES, Aliases
from hstd_r.model.coverage import Coverage


@dataclass(frozen=True, eq=False)
class FittedDesign:
    """What `HierarchicalFeatures` learns: how to build every candidate term."""

    estimator: str
    settings: Mapping[str, Any]
    encoding: Encoding
    basis: Basis
    cautions: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A polynomial, its family, and how they came about.

    Attributes
    ----------
    estimator, settings
        The estimator's class, and its parameters at the time of the fit.
    search
        A `searches.Search` of the selector's kind.
    response, rows
        The name and the length of the training y.
    cautions
        The warnings of the fit.
    reading
        How the command read the training file, so that it reads later files alike.
    explained
        The share of the training rows' deviance that it explains; None in a file of format 1.
    baseline
        What `Family.baseline` gave.
    aliases
        Rows of a term that the search chose, and a candidate that it cannot be told from.
    coverage
        Where the training rows lay; None in a file of format 1.
    """

    estimator: str
    settings: Mapping[str, Any]
    family: Family
    polynomial: Polynomial
    search: Any
    provenance: Mapping[str, Any]
    response: str | None
    rows: int
    has_weights: bool
    has_offset: bool
    cautions: tuple[str, ...] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)
    explained: float | None = None
    baseline: Any = None
    aliases: Aliases = field(default_factory=NO_ALIASES.copy)
    coverage: Coverage | None = None
    has_groups: bool = False

    @property
    def encoding(self) -> Encoding:
        """The columns of X, and the encoded columns made of them."""
        return self.polynomial.encoding

    @property
    def basis(self) -> Basis:
        """The terms in the model."""
        return self.polynomial.basis

    @cached_property
    def original(self) -> tuple[Floats, Floats]:
        """The terms × outputs coefficients and the intercepts, on the user's scale."""
        return self.basis.back_transform(self.polynomial.coef, self.polynomial.intercept)[1:]

    @cached_property
    def kept(self) -> tm.Terms:
        """The terms that the user asked for, so that no selector judged them."""
        factors = self.settings.get("penalty_factor") or {}
        keep = self.settings.get("keep", ())
        entries = [keep] if isinstance(keep, str) else list(keep) if np.iterable(keep) else []
        entries += [name for name in factors if factors[name] == 0]
        parser = self.encoding.parser("keep") if entries else None
        return np.concatenate([tm.NONE, *(parser.terms(entry) for entry in entries if parser)])

    def read(self, X: Any) -> tuple[Polynomial, pd.DataFrame]:
        """Return the polynomial, and the columns of X that it reads, in its order.

        Of a frame, those are the columns in use. An array has to have all, as in scikit-learn.
        """
        if not (self.encoding.named and has_names(X)):
            return self.polynomial, aligned(X, self.encoding, self.estimator)
        compact = self.polynomial.compact
        frame = as_frame(X, needs_columns=False)
        for variable in self.encoding.variables:
            if (
                variable.declared
                and variable.name in frame
                and variable not in compact.encoding.variables
            ):
                variable.check_absent(frame[variable.name])
        return compact, aligned(frame, compact.encoding, self.estimator)

    def require_offset(self, offset: Any) -> None:
        """Refuse rows that lack the offset which the fit had."""
        if self.has_offset and offset is None:
            raise ValueError(
                "The model was fitted with an offset, so it needs one for these rows too. Pass "
                "offset=..., or offset=0 to leave it out."
            )

    def linear_predictor(self, X: Any, offset: Any = None) -> Floats:
        """Return one value a row, or rows × outputs if there are several."""
        polynomial, frame = self.read(X)
        self.require_offset(offset)
        with np.errstate(over="ignore", invalid="ignore"):
            predictor = polynomial.predict(frame)
        sound = (np.isfinite(predictor) & (predictor < self.family.largest_predictor)).all(axis=1)
        if not sound.all():
            row = row_name(frame.index, int(sound.argmin()))
            raise ValueError(f"The prediction for {row} overflows. Check its values and units.")
        added = read_offset(offset, X, len(frame), self.family)
        predictor = predictor[:, 0] if predictor.shape[1] == 1 else predictor
        return predictor if added is None else predictor + added

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """Return the mean, the likeliest class, or for Cox the linear predictor."""
        return self.family.predict(self.linear_predictor(X, offset))

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None
    ) -> float:
        """Return the family's score."""
        predictor = self.linear_predictor(X, offset)
        outcome = read_outcome(self.family, X, len(predictor), y, sample_weight, strata=strata)
        return self.family.score(outcome, predictor)
