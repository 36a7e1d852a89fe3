"""What every selector is given and gives back, and how it follows from the arguments of ``fit``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats, as_frame, has_names
from hstd_r.families.base import Family, Outcome
from hstd_r.inputs.data import (
    aligned,
    check_columns,
    one_column,
    read_design,
    read_outcome,
    require_signal,
    response_columns,
)
from hstd_r.inputs.sampling import draw_rows
from hstd_r.messages import Message

Folds = NDArray[np.int64]
Split = tuple[NDArray[np.intp], NDArray[np.intp]]


@dataclass(frozen=True, eq=False)
class Validation:
    """Rows held out for tuning: their encoded columns and their outcome."""

    values: Floats
    outcome: Outcome


@dataclass(frozen=True, eq=False)
class Problem:
    """A design and a response, with at most one way to tune: `validation`, `folds` or `splits`.

    Attributes
    ----------
    folds
        Each row's fold, from 1.
    splits
        The training and the test rows of each split, where those do not partition the rows.
    response, has_weights
        y's name, and whether the user gave weights.
    seed
        R's seed for whatever is random.
    """

    design: Design
    family: Family
    outcome: Outcome
    validation: Validation | None = None
    folds: Folds | None = None
    splits: list[Split] | None = None
    response: str | None = None
    has_weights: bool = False
    seed: int | None = None

    def each_split(self) -> Iterator[Split]:
        """Yield the training and the test rows of each fold or split."""
        yield from self.splits or ()
        for fold in range(1, 1 if self.folds is None else self.folds.max() + 1):
            yield np.flatnonzero(self.folds != fold), np.flatnonzero(self.folds == fold)

    @property
    def n_splits(self) -> int:
        """The number of folds or splits."""
        return len(self.splits or ()) if self.folds is None else int(self.folds.max())

    @property
    def untuned(self) -> "Problem":
        """The problem without its validation set, folds or splits."""
        return replace(self, validation=None, folds=None, splits=None)

    def training_rows(self, sample: int) -> NDArray[np.intp] | None:
        """Return the rows that glmnet gets of a split, counted from 1, or for 0 of all rows.

        None stands for all rows.
        """
        rows = None
        if sample and self.splits is not None:
            rows = self.splits[sample - 1][0]
        elif sample:
            rows = np.flatnonzero(self.folds != sample)
        unfit = self.family.unfit_rows(self.outcome if rows is None else self.outcome.take(rows))
        if unfit is None:
            return rows
        return np.flatnonzero(~unfit) if rows is None else rows[~unfit]

    @property
    def has_unfit_rows(self) -> bool:
        """Whether some sample has rows that glmnet does not get, which cv.glmnet cannot follow."""
        samples = [self.outcome, *(self.outcome.take(rows) for rows, _ in self.each_split())]
        return any(self.family.unfit_rows(outcome) is not None for outcome in samples)

    def with_products(self, terms: tm.Terms) -> "Problem":
        """Return the problem of the main effects, and just the pairs and squares among these."""
        return self.with_terms(np.union1d(terms, tm.mains(np.arange(self.design.values.shape[1]))))

    def with_terms(self, terms: tm.Terms) -> "Problem":
        """Return the problem of just these terms."""
        candidates = self.design.candidates.with_products(terms)
        left_out = np.setdiff1d(tm.mains(np.arange(len(candidates.groups))), terms, True)
        design = replace(self.design, candidates=replace(candidates, left_out=left_out))
        return replace(self, design=design)

    def scores(self, eta: Floats | None) -> Floats:
        """Return rows × outputs `Family.scores` of a predictor, or of the model with no term."""
        if eta is None:
            eta = np.tile(self.family.null_intercept(self.outcome), (len(self.outcome.y), 1))
        return self.family.scores(self.outcome, self.outcome.with_offset(eta)[:, None])[:, 0]

    def of_sample(self, sample: int) -> "Problem":
        """Return the problem of a sample's `training_rows`, with nothing to tune on."""
        rows = self.training_rows(sample)
        return (self if rows is None else self.take(rows)).untuned

    def sampled(self, most: int, surprise: Floats | None = None) -> "Problem":
        """Return the problem of the rows of positive weight, or of a sample of about so many.

        The sample favours rows whose rows × outputs ``surprise`` is large; by default, y's own.
        """
        rows = np.flatnonzero(self.outcome.weights_or_ones)
        if len(rows) <= most:
            return self if len(rows) == len(self.outcome.y) else self._of_rows(rows)
        surprise = self.scores(None) if surprise is None else surprise
        rows, weights = draw_rows(self.outcome, self.design.leverage, surprise, most, self.seed)
        sample = self._of_rows(rows)
        return replace(sample, outcome=replace(sample.outcome, weights=weights))

    def take(self, rows: NDArray[np.intp]) -> "Problem":
        """Return the problem of some of the rows, with no folds or splits."""
        design = self.design.take(rows)
        outcome = self.outcome.take(rows)
        return replace(self, design=design, outcome=outcome, folds=None, splits=None)

    def for_glmnet(self) -> "Problem":
        """Return the problem without its rows of weight 0, if glmnet cannot take those."""
        counted = self.design.counted
        if counted is None or self.family.takes_zero_weights(self.outcome):
            return self
        return self._of_rows(np.flatnonzero(counted))

    def _of_rows(self, rows: NDArray[np.intp]) -> "Problem":
        """Return the problem of some rows, in rising order, with their folds or splits."""
        place = np.full(len(self.outcome.y), -1)
        place[rows] = np.arange(len(rows))
        splits = self.splits and [
            (place[a][place[a] >= 0], place[b][place[b] >= 0]) for a, b in self.splits
        ]
        folds = self.folds
        if folds is not None:
            folds = np.unique(folds[rows], return_inverse=True)[1].astype(np.int64) + 1
        return replace(self.take(rows), folds=folds, splits=splits)

    def offset_shift(self) -> Floats | None:
        """Return what to add to each output's offset; None if glmnet can take it as it is."""
        if self.outcome.offset is None:
            return None
        parts = [self.outcome.take(training) for training, _ in self.each_split()]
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
    strata: Any = None,
    class_weight: Any = None,
) -> Problem:
    """Check the arguments of ``fit``, for the estimator of this name with these parameters."""
    frame = as_frame(X)
    columns = response_columns(y, X, len(frame))
    family = family.learn(columns)
    if strata is not None:
        family = family.stratified(one_column(strata, X, len(frame), "strata"))
    outcome = read_outcome(family, X, len(frame), y, sample_weight, offset, strata)
    exposure = None
    if family.takes_exposure and outcome.offset is not None:
        exposure = outcome.weights_or_ones * np.exp(outcome.offset)
    design = read_design(frame, has_names(X), settings, outcome.weights, exposure)
    require_signal(family, outcome)
    unread = [v.name for v in design.encoding.variables if v.guard and v.guard.left_out]
    check_columns(frame.drop(columns=unread, errors="ignore") if unread else frame, columns)
    name = columns[0].name if len(columns) == 1 else None
    response = name if isinstance(name, str) else None
    weighted = sample_weight is not None
    problem = Problem(design, family, outcome, response=response, has_weights=weighted)
    if validation is not None:
        problem = replace(problem, validation=_read_validation(validation, problem, owner))
    return problem if class_weight is None else _with_class_weights(problem, class_weight)


def _with_class_weights(problem: Problem, class_weight: Any) -> Problem:
    by_class = problem.family.class_weights(problem.outcome, class_weight)

    def weighted(rows: Any) -> Any:
        return replace(rows, outcome=problem.family.class_weighted(rows.outcome, by_class))

    validation = problem.validation and weighted(problem.validation)
    return replace(weighted(problem), validation=validation)


def _read_validation(validation: Any, problem: Problem, owner: str) -> Validation:
    if not isinstance(validation, tuple | list) or not 2 <= len(validation) <= 5:
        raise ValueError(
            "validation must be (X, y), (X, y, weights) or (X, y, weights, offset), and then any "
            "strata."
        )
    X, y, weights, offset, strata = (*validation, None, None, None)[:5]
    if (offset is None) != (problem.outcome.offset is None):
        raise ValueError(
            "An offset must be given for both the training and the validation rows, or for "
            "neither. Pass validation=(X, y, weights, offset); weights may be None."
        )
    encoding = problem.design.encoding
    try:
        values = encoding.encode(aligned(X, encoding, owner))
        outcome = read_outcome(problem.family, X, len(values), y, weights, offset, strata)
    except ValueError as error:
        raise ValueError(Message("In validation: {}", error)) from error
    if reason := problem.family.validation_shortfall(outcome):
        raise ValueError(f"In validation: {reason}")
    return Validation(values, outcome)


@dataclass(frozen=True, eq=False)
class Selection:
    """A selector's standardized coefficients, terms × outputs, and the engine that found them."""

    terms: tm.Terms
    coef: Floats
    intercept: Floats
    engine: str
    # The versions of R, glmnet and rpy2, if R was used.
    software: Mapping[str, str | None] | None
    # The share of deviance explained, if the selector knows it.
    explained: float | None = None
