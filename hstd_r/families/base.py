"""What a model is fitted to, and what every family knows of it.

The defaults are those of a generalized linear model of one response.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize

from hstd_r.design.design import is_constant
from hstd_r.design.frames import Floats, finite_numbers, row_name
from hstd_r.messages import Message

# glmnet takes 9.9e35 for infinity, and squares y.
LARGEST_Y = 1e30
_NUDGE = 1e-4

ERRORS = {"mse": "Mean-Squared Error", "mae": "Mean Absolute Error"}
SURVIVAL_HINT = Message(
    ' For survival times use {family=cox}, and for several responses "mgaussian".'
)
# cv.glmnet's measures for a family that it is given as an object.
GLM_MEASURES = {"deviance": "GLM Deviance", **ERRORS}


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response of some rows as its family read it, with any weights and offsets.

    ``offset`` has a column for each output if there are several. ``strata`` are codes from 0.
    """

    y: Floats
    weights: Floats | None = None
    offset: Floats | None = None
    strata: NDArray[np.intp] | None = None

    @property
    def weights_or_ones(self) -> Floats:
        """A weight for every row."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def y_less_offset(self) -> Floats:
        """What a least-squares model has to explain."""
        return self.y if self.offset is None else self.y - self.offset

    def with_offset(self, eta: Floats) -> Floats:
        """Add any offset to linear predictors that have the rows first, and any outputs last."""
        if self.offset is None:
            return eta
        shape = (-1,) if eta.ndim == 1 else (len(eta), *[1] * (eta.ndim - 2), -1)
        return eta + self.offset.reshape(shape)

    def take(self, rows: NDArray) -> "Outcome":
        """Return the outcome of some of the rows."""
        parts = {name: part[rows] for name, part in vars(self).items() if part is not None}
        return Outcome(**parts)

    def counted(self) -> "Outcome":
        """Return the outcome of the rows that have a positive weight."""
        return self if self.weights is None else self.take(self.weights > 0)


def only_column(columns: list[pd.Series], what: str, hint: str = "") -> pd.Series:
    """Return the column of per-row data that must have one value a row."""
    if len(columns) != 1:
        raise ValueError(
            Message("{} must be one column, not {}. Pass just one.{}", what, len(columns), hint)
        )
    return columns[0]


def refuse_rows(
    wrong: NDArray[np.bool_],
    column: pd.Series,
    rule: str,
    remedy: str = "Correct or drop such rows.",
) -> None:
    """Raise if any row is marked, naming the first and the rule that it breaks."""
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(
            Message(
                "{}, but {} has {}. {}", rule, row_name(column.index, row), column.iloc[row], remedy
            )
        )


@dataclass(frozen=True)
class RCall:
    """How R fits a family. `r_scripts/family.R` and the exported scripts read this.

    Attributes
    ----------
    builtin
        glmnet's own name for it; None if glmnet is given the family object.
    response
        The form of y: "numbers", "shares", "classes", "several" or "survival".
    fitter
        What fits it with no penalty: "lm", "glm" or "coxph"; None if nothing does.
    package, constructor, args
        The function that makes its family object, if it has one, and that function's arguments.
    ties
        For survival times: "breslow" or "efron".
    """

    builtin: str | None
    response: str = "numbers"
    fitter: str | None = "glm"
    package: str = "stats"
    constructor: str | None = None
    args: Mapping[str, Any] = field(default_factory=dict)
    ties: str | None = None


class Link(Enum):
    """How the prediction follows from the linear predictors."""

    IDENTITY = auto()
    LOG = auto()
    LOGIT = auto()
    SOFTMAX = auto()
    ONE_VERSUS_REST = auto()


@dataclass(frozen=True, eq=False)
class Family:
    """A kind of response. A subclass's own fields are its arguments, which a model file holds.

    ``eta`` is a linear predictor: one value a row, or rows × outputs if there are several. ``etas``
    holds those of several models or outputs side by side.

    Attributes
    ----------
    labels
        The classes that y turned out to have, in a family of classes.
    """

    name: ClassVar[str]
    # The `type.measure` that cv.glmnet has for it, and their names, the default first.
    measures: ClassVar[Mapping[str, str]]
    # What the coefficients are measured in, where that is not y's own scale.
    scale: ClassVar[str | None] = None
    # Which function `mean` is, for the exports that write it in another language.
    link_kind: ClassVar[Link] = Link.IDENTITY
    # What exp() of a difference in the predictor is called, if it has a meaning.
    ratio: ClassVar[str | None] = None
    # What an output is called, if there are several.
    output: ClassVar[str] = "class"
    # The fields that a user may give as `family_args`.
    settable: ClassVar[tuple[str, ...]] = ()
    # What `usual_measure` is called.
    usual_name: ClassVar[str] = "R²"
    # Whether that measure compares rows with each other, and so only those of one model.
    usual_ranks: ClassVar[bool] = False
    has_classes: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    # False for a likelihood that is no sum over rows.
    has_row_losses: ClassVar[bool] = True
    # False for a mere decision function, which has no deviance and no residuals.
    has_mean: ClassVar[bool] = True
    least_squares: ClassVar[bool] = False
    # Whether glmnet penalises a term's coefficients for all outputs as one group.
    is_grouped: ClassVar[bool] = False
    needs_positive_y: ClassVar[bool] = False
    # Whether the logarithm of an exposure makes sense as an offset.
    takes_exposure: ClassVar[bool] = False
    predicts_probabilities: ClassVar[bool] = False
    largest_offset: ClassVar[float] = 100
    largest_eta: ClassVar[float] = np.inf

    labels: NDArray | None = field(default=None, kw_only=True)

    @property
    def args(self) -> dict[str, Any]:
        """The arguments that tell this family from others of its name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "labels"}

    @property
    def user_args(self) -> dict[str, Any]:
        """Those of `args` that ``family_args`` can set."""
        return {name: getattr(self, name) for name in self.settable}

    @property
    def outputs(self) -> NDArray | None:
        """The label of each output, if there are several."""
        return None

    @property
    def width(self) -> int:
        """The number of outputs."""
        return 1 if self.outputs is None else len(self.outputs)

    @property
    def r_call(self) -> RCall:
        """How R fits it."""
        return RCall(self.name, constructor=self.name)

    @property
    def refit_unsupported(self) -> str | None:
        """What R has no unpenalised fit for, and what to do instead."""
        return None

    # The response

    def learn(self, columns: list[pd.Series]) -> "Family":
        """Return the family with what it needs to know of the training y."""
        return self

    def read(self, columns: list[pd.Series]) -> Floats:
        """Return y as numbers, refusing what the family cannot fit."""
        column = only_column(columns, "y", SURVIVAL_HINT)
        if column.dtype.kind == "O" and isinstance(column.iloc[0], str) and column.nunique() <= 20:
            raise ValueError(
                f"y must hold numbers, but {row_name(column.index, 0)} is {column.iloc[0]!r}. For "
                "classes, use HierarchicalLassoClassifier; for numbers, pandas.to_numeric."
            )
        values = finite_numbers(column, "y")
        refuse_rows(np.abs(values) > LARGEST_Y, column, f"y must be within ±{LARGEST_Y:g}")
        return values

    def shortfall(self, outcome: Outcome, whole: bool) -> str | None:
        """Say why nothing can be learnt from these rows: all, or a fold's training part."""
        outcome = outcome.counted()
        if len(outcome.y) < 2:
            return "only 1 sample, or none, has a positive weight"
        return self._shortfall(outcome, whole)

    def _shortfall(self, outcome: Outcome, whole: bool) -> str | None:
        y = outcome.y
        flat = is_constant(y.min(axis=0), y.max(axis=0)) | (np.ptp(y, axis=0) < 1 / LARGEST_Y)
        return "y is constant" if flat.any() else None

    def validation_shortfall(self, outcome: Outcome) -> str | None:
        """Say why these held-out rows cannot compare models."""
        return None

    def kinds(self, y: Floats) -> Floats | None:
        """Return the kind of each row, if every fold or subsample needs some of each kind."""
        return None

    def is_compiled(self, outcome: Outcome) -> bool:
        """Tell whether glmnet fits the path in its compiled code, rather than in R."""
        return self.r_call.builtin is not None

    def takes_zero_weights(self, outcome: Outcome) -> bool:
        """Tell whether glmnet can be given the rows of weight 0."""
        return True

    def unfit_rows(self, outcome: Outcome) -> NDArray[np.bool_] | None:
        """Mark the rows that tell nothing and would mislead glmnet; None if there are none."""
        return None

    def offset_shift(self, samples: list[Outcome]) -> Floats | None:
        """Return what to add to the offset so that glmnet can fit all rows and each fold's."""
        return None

    @property
    def strata_names(self) -> tuple[str, ...]:
        """The strata of the training rows."""
        return ()

    def class_weights(self, outcome: Outcome, class_weight: Any) -> Floats:
        """Return the weight of each class, from "balanced" or a dict by label."""
        raise NotImplementedError

    def class_weighted(self, outcome: Outcome, by_class: Floats) -> Outcome:
        """Multiply each row's weight by that of its class."""
        return replace(outcome, weights=outcome.weights_or_ones * by_class[outcome.y.astype(int)])

    def example_y(self, grade: NDArray[np.intp]) -> Floats:
        """Make a y that follows whole numbers from 0, for a trial of cv.glmnet."""
        return grade.astype(np.float64) + 1

    def stratified(self, strata: pd.Series) -> "Family":
        """Return the family with the training rows' strata."""
        raise ValueError('Only family="cox" has strata. Make this a column of X, or leave it out.')

    def read_strata(self, strata: pd.Series | None) -> NDArray[np.intp] | None:
        """Return the code of each row's stratum, if the fit had strata."""
        if strata is not None:
            raise ValueError("The model was fitted without strata. Leave them out.")
        return None

    def provisional(self) -> "Family | None":
        """Return a family to fit first, if an argument is left to `estimated`."""
        return None

    def estimated(self, outcome: Outcome, eta: Floats) -> "Family":
        """Return the family with that argument estimated, from a predictor that has the offset."""
        return self

    def baseline(self, outcome: Outcome, eta: Floats, efron: bool) -> Any:
        """Return what predictions need of the training rows, beyond the coefficients."""
        return None

    # The link, the loss and the score

    def link(self, mean: Floats) -> Floats:
        """Return the predictor of a mean."""
        return mean

    def mean(self, eta: Floats) -> Floats:
        """Undo the link."""
        return eta

    def mean_slope(self, eta: Floats) -> Floats:
        """Return the derivative of each output's `mean` in its own predictor."""
        return np.ones_like(eta)

    def information(self, eta: Floats) -> Floats:
        """Return the Fisher information for each weight, in a predictor that has the offset."""
        return self.mean_slope(eta)

    def predict(self, eta: Floats) -> NDArray:
        """Return what an estimator's ``predict`` does."""
        return self.mean(eta)

    def deviances(self, y: Floats, etas: Floats) -> Floats:
        """Return rows × models deviances, from rows × models × outputs predictors."""
        raise NotImplementedError

    def scores(self, outcome: Outcome, etas: Floats) -> Floats:
        """Return the log-likelihood's slope for each weight, in predictors that have the offset."""
        return self.indicators(outcome.y).reshape(len(etas), 1, -1) - self.mean(etas)

    def curvatures(self, outcome: Outcome, eta: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield the negative log-likelihood's second derivative at rows × outputs predictors.

        It is a sum over contrasts of the outputs, each with a curvature for each row.
        """
        if self.least_squares:
            yield np.ones(1), np.ones(len(eta))
            return
        expected = self.information(eta)[:, 0]
        nearby = eta[:, None] + np.array([-_NUDGE, _NUDGE])[:, None]
        below, above = self.scores(outcome, nearby)[:, :, 0].T
        # Newton's and not Fisher's, with which the steps of a Gamma model with long tails swing.
        # It can be negative, so a tenth of Fisher's is its floor.
        yield np.ones(1), np.maximum((below - above) / (2 * _NUDGE), expected / 10)

    def baseline_shares(self, outcome: Outcome, eta: Floats) -> Any:
        """Return sparse rows × spans of a free baseline: where each row's curvature falls."""
        return None

    def row_losses(self, y: Floats, etas: Floats, measure: str) -> Floats:
        """Return rows × models losses by one of `measures`, as cv.glmnet has them."""
        if measure == "deviance":
            return self.deviances(y, etas)
        with np.errstate(over="ignore"):
            errors = np.abs(self.indicators(y).reshape(len(y), 1, -1) - self.mean(etas))
            return (errors ** (2 if measure == "mse" else 1)).sum(axis=2)

    @property
    def loss_name(self) -> str:
        """What `mean_loss` is called."""
        return next(iter(self.measures.values()))

    def mean_loss(self, outcome: Outcome, etas: Floats) -> Floats:
        """Return each model's mean deviance, from rows × models × outputs that lack the offset."""
        etas = outcome.with_offset(etas)
        return self._mean_loss(outcome.counted(), etas[outcome.weights_or_ones > 0])

    def held_out_loss(
        self, outcome: Outcome, training: NDArray, test: NDArray, etas: Floats
    ) -> Floats:
        """Return `mean_loss` on the test rows; if it is no sum over rows, what they add to it."""
        held_out = outcome.take(test)
        if self.has_row_losses:
            return self.mean_loss(held_out, etas[test])
        both, without = (
            np.nan_to_num(self.mean_loss(outcome.take(rows), etas[rows]))
            * self.loss_weight(outcome.take(rows))
            for rows in (np.union1d(training, test), training)
        )
        return (both - without) / self.loss_weight(held_out)

    def loss_weight(self, outcome: Outcome) -> float:
        """Return what `mean_loss` divides the summed deviance by."""
        return float(outcome.weights_or_ones.sum())

    def informative_rows(self, y: Floats) -> int:
        """Return the count that limits how many coefficients can be estimated."""
        return len(y)

    def _mean_loss(self, outcome: Outcome, etas: Floats) -> Floats:
        weights = outcome.weights_or_ones
        return weights @ self.deviances(outcome.y, etas) / weights.sum()

    def null_intercept(self, outcome: Outcome) -> Floats:
        """Return each output's intercept in the model that has no term."""
        start = np.atleast_1d(self.link(np.average(self.indicators(outcome.y), 0, outcome.weights)))
        if outcome.offset is None:
            return start
        start = start - np.average(outcome.offset, 0, outcome.weights)
        if self.least_squares:
            return start
        shape = len(outcome.y), 1, self.width
        return optimize.minimize(
            lambda intercept: self.mean_loss(outcome, np.broadcast_to(intercept, shape))[0], start
        ).x

    def indicators(self, y: Floats) -> Floats:
        """Return y as `mean` predicts it."""
        return y

    def observed_and_expected(self, outcome: Outcome, etas: Floats) -> tuple[Floats, Floats]:
        """Return rows × outputs of each, from predictors that have the offset.

        Their difference is the residual.
        """
        return self.indicators(outcome.y).reshape(etas.shape), self.mean(etas)

    def residuals(self, outcome: Outcome, etas: Floats) -> Floats | None:
        """Return rows × outputs deviance residuals, or None if they would say little."""
        observed, expected = self.observed_and_expected(outcome, etas)
        deviances = self.deviances(outcome.y, etas[:, None]).clip(0)
        return np.sign(observed - expected) * np.sqrt(deviances * outcome.weights_or_ones[:, None])

    def excess(self, observed: Floats, expected: Floats) -> Floats:
        """Return how far a group's observed mean lies above the expected, on the link's scale."""
        return self.link(observed) - self.link(expected)

    def explained(self, outcome: Outcome, etas: Floats) -> float:
        """Return the share of deviance explained by rows × outputs that lack the offset."""
        null = np.broadcast_to(self.null_intercept(outcome), etas.shape)
        loss, null_loss = self.mean_loss(outcome, np.stack([etas, null], axis=1))
        return float(1 - loss / null_loss) if null_loss > 0 else 0.0

    def usual_measure(self, outcome: Outcome, eta: Floats) -> float:
        """Return what such models are usually judged by, from a predictor that has the offset."""
        return self.score(outcome, eta)

    def score(self, outcome: Outcome, eta: Floats) -> float:
        """Return what an estimator's ``score`` does, from a predictor that has the offset."""
        # Late, so that the command can refuse a table without waiting for scikit-learn.
        from sklearn.metrics import r2_score

        weights = outcome.weights_or_ones
        return float(r2_score(outcome.y, self.mean(eta), sample_weight=weights))

    # The words

    @property
    def title(self) -> str:
        """What a headline calls it."""
        return self.name.capitalize()

    def axis_label(self, response: str | None) -> str:
        """Name what `plotted` returns, given y's name."""
        return f"Fitted {response or 'mean'}"

    def output_label(self, output: Any) -> str:
        """Name what `plotted` returns for one of several outputs."""
        return self.axis_label(str(output))

    def observed_label(self, response: str | None) -> str:
        """Name a mean of what `observed_and_expected` returns, given y's name."""
        return f"mean {response or 'response'}"

    def plotted(self, etas: Floats, at_means: Floats) -> Floats:
        """Return what an effect plot shows, from rows × outputs predictors."""
        return self.mean(etas)

    def y_columns(self, y: Floats) -> list[tuple[str, Floats]]:
        """Name the columns of y for an exported script."""
        return [("y", y)]
