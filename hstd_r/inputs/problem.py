"""What every selector is given, and how it follows from the arguments of ``fit``."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.design.design import Design
from hstd_r.design.frames import Floats, as_frame, has_names
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs import slips
from hstd_r.inputs.predictors import aligned, read_design
from hstd_r.inputs.rows import read_outcome, require_signal, response_columns

Folds = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Validation:
    """Rows held out for tuning: their encoded columns and their outcome."""

    values: Floats
    outcome: Outcome


@dataclass(frozen=True, eq=False)
class Problem:
    """A design and a response, with at most one way to tune: ``validation``, or folds from 1.

    ``response`` is y's name, and ``seed`` is R's for whatever is random.
    """

    design: Design
    family: Family
    outcome: Outcome
    validation: Validation | None = None
    folds: Folds | None = None
    response: str | None = None
    seed: int | None = None

    def offset_shift(self) -> Floats | None:
        """Return what to add to each output's offset; None if glmnet can take it as it is."""
        if self.outcome.offset is None:
            return None
        folds = () if self.folds is None else np.unique(self.folds)
        parts = [self.outcome.take(self.folds != fold) for fold in folds]
        return self.family.offset_shift([self.outcome, *parts])


def read_problem(
    owner: str,
    settings: Mapping[str, Any],
    family: Family,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    offset: Any = None,
    validation: Any = None,
) -> Problem:
    """Check the arguments of ``fit``, for the estimator of this name with these parameters."""
    frame = as_frame(X)
    family = family.learn(response_columns(y, X, len(frame)))
    outcome = read_outcome(family, X, len(frame), y, sample_weight, offset)
    design = read_design(frame, has_names(X), settings, outcome.weights)
    require_signal(family, outcome)
    slips.check_columns(frame, y)
    name = getattr(y, "name", None)
    problem = Problem(design, family, outcome, response=name if isinstance(name, str) else None)
    if validation is None:
        return problem
    return replace(problem, validation=_read_validation(validation, problem, owner))


def _read_validation(validation: Any, problem: Problem, owner: str) -> Validation:
    if not isinstance(validation, tuple | list) or not 2 <= len(validation) <= 4:
        raise ValueError("validation must be (X, y), (X, y, weights) or (X, y, weights, offset).")
    X, y, weights, offset = (*validation, None, None)[:4]
    if (offset is None) != (problem.outcome.offset is None):
        raise ValueError(
            "An offset must be given for both the training and the validation rows, or for "
            "neither. Pass validation=(X, y, weights, offset); weights may be None."
        )
    encoding = problem.design.encoding
    try:
        values = encoding.encode(aligned(X, encoding, owner))
        outcome = read_outcome(problem.family, X, len(values), y, weights, offset)
    except ValueError as error:
        raise ValueError(f"In validation: {error}") from error
    if reason := problem.family.validation_shortfall(outcome):
        raise ValueError(f"In validation: {reason}")
    return Validation(values, outcome)
