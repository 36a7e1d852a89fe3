"""Two classes and more."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from hstd_r.design.frames import Floats, is_number, refuse_missing
from hstd_r.design.spelling import level_text
from hstd_r.families.base import (
    ERRORS,
    LARGEST_Y,
    SURVIVAL_HINT,
    Family,
    Link,
    Outcome,
    RCall,
    only_column,
    refuse_rows,
)
from hstd_r.families.binomial import Logit, offset_shift, outcome_deviance
from hstd_r.messages import Message, listed

PROBABILITY_RULES = ("logistic", "one_versus_rest")
_MIN_IN_CLASS = 3


@dataclass(frozen=True, eq=False)
class Classes(Family):
    """y holds codes from 0 into the sorted `labels`. `learn` tells how many classes there are.

    Attributes
    ----------
    rule
        One of `PROBABILITY_RULES`; None for another library's classifier that has no probabilities.
    """

    has_classes = True

    rule: str | None = "logistic"

    @property
    def classes(self) -> NDArray:
        """The labels, once they are known."""
        assert self.labels is not None
        return self.labels

    def learn(self, columns: list[pd.Series]) -> "Classes":
        column = only_column(columns, "y", SURVIVAL_HINT)
        labels = _distinct(_labels(column), isinstance(column.dtype, pd.CategoricalDtype))
        return (Multinomial if len(labels) > 2 else TwoClasses)(self.rule, labels=labels)

    def read(self, columns: list[pd.Series]) -> Floats:
        column = only_column(columns, "y", SURVIVAL_HINT)
        known = pd.Index(self.classes.astype(object))
        codes = known.get_indexer(pd.Index(_labels(column).astype(object)))
        rule = f"y must be one of the classes {listed(self.classes.tolist())}"
        refuse_rows(codes < 0, column, rule)
        return codes.astype(np.float64)

    def _shortfall(self, outcome: Outcome, whole: bool) -> str | None:
        counts = np.bincount(outcome.y.astype(int), minlength=len(self.classes))
        if np.count_nonzero(counts) < 2:
            return "y has only one class"
        # How many rows a class needs is another library's own affair.
        fewest = 0 if self.rule is None else _MIN_IN_CLASS if whole else 2
        if counts.min() < fewest:
            rare = self.classes.tolist()[counts.argmin()]
            return f"class {rare!r} has {counts.min()} sample(s), and each class needs {fewest}"
        return None

    def class_weights(self, outcome: Outcome, class_weight: Any) -> Floats:
        labels = self.classes.tolist()
        if isinstance(class_weight, str) and class_weight == "balanced":
            totals = np.bincount(outcome.y.astype(int), outcome.weights, len(labels))
            return totals.sum() / len(labels) / totals
        if not isinstance(class_weight, Mapping):
            raise ValueError(
                f'class_weight must be None, "balanced" or a dict by class, not {class_weight!r}.'
            )
        # A label may be given as text, as on the command line.
        class_weight = {level_text(label): weight for label, weight in class_weight.items()}
        labels = [level_text(label) for label in labels]
        if unknown := [label for label in class_weight if label not in labels]:
            raise ValueError(
                Message(
                    "{class_weight} names {}, but the classes are {}.",
                    listed(unknown),
                    listed(labels),
                )
            )
        weights = [class_weight.get(label, 1.0) for label in labels]
        if not all(is_number(weight) and 0 < weight < LARGEST_Y for weight in weights):
            raise ValueError(
                Message("{class_weight} must hold positive numbers, not {}.", repr(class_weight))
            )
        return np.array(weights, dtype=np.float64)

    def example_y(self, grade: NDArray[np.intp]) -> Floats:
        return (grade % len(self.classes)).astype(np.float64)

    def kinds(self, y: Floats) -> Floats:
        return y

    def informative_rows(self, y: Floats) -> int:
        return int(np.bincount(y.astype(int), minlength=len(self.classes)).min())

    def probabilities(self, eta: Floats) -> Floats:
        """Return rows × classes probabilities."""
        raise NotImplementedError

    def likeliest(self, eta: Floats) -> NDArray:
        """Return the code of the class with the greatest predictor."""
        return (eta > 0).astype(int) if eta.ndim == 1 else eta.argmax(axis=1)

    def predict(self, eta: Floats) -> NDArray:
        return self.classes[self.likeliest(eta)]

    def score(self, outcome: Outcome, eta: Floats) -> float:
        """Return the accuracy."""
        right = self.likeliest(eta) == outcome.y
        return float(np.average(right, weights=outcome.weights_or_ones))

    @property
    def predicts_probabilities(self) -> bool:  # type: ignore[override]
        return self.rule is not None

    @property
    def has_mean(self) -> bool:  # type: ignore[override]
        return self.rule is not None

    def residuals(self, outcome: Outcome, etas: Floats) -> None:
        return None

    def axis_label(self, response: str | None) -> str:
        return "Probability" if self.rule else "Decision function"

    def output_label(self, output: Any) -> str:
        return f"{Classes.axis_label(self, None)} of {output}"

    def observed_label(self, response: str | None) -> str:
        return "share" if self.width > 1 else f"share of {self.classes[1]}"

    def plotted(self, etas: Floats, at_means: Floats) -> Floats:
        return self.mean(etas) if self.rule else etas


class TwoClasses(Classes, Logit):
    """The one output is the log-odds of the second class."""

    usual_name = "AUC"
    usual_ranks = True

    @property
    def r_call(self) -> RCall:
        return RCall(self.name, "classes", constructor="binomial")

    def probabilities(self, eta: Floats) -> Floats:
        return special.expit(np.column_stack([-eta, eta]))

    def usual_measure(self, outcome: Outcome, eta: Floats) -> float:
        from sklearn.metrics import roc_auc_score

        if np.ptp(outcome.counted().y) == 0:
            return np.nan
        return float(roc_auc_score(outcome.y, eta, sample_weight=outcome.weights))

    @property
    def title(self) -> str:
        return f"two classes, {self.classes[1]} against {self.classes[0]}"

    def axis_label(self, response: str | None) -> str:
        return f"Probability of {self.classes[1]}" if self.rule else super().axis_label(response)


class Multinomial(Classes):
    """An output for each class."""

    name = "multinomial"
    measures: ClassVar[Mapping[str, str]] = {
        "deviance": "Multinomial Deviance",
        "class": "Misclassification Error",
        **ERRORS,
    }
    scale = "log-odds between classes"
    usual_name = "accuracy"

    @property
    def link_kind(self) -> Link:  # type: ignore[override]
        return Link.ONE_VERSUS_REST if self.rule == "one_versus_rest" else Link.SOFTMAX

    @property
    def outputs(self) -> NDArray:
        return self.classes

    @property
    def r_call(self) -> RCall:
        return RCall(self.name, "classes", None)

    @property
    def refit_unsupported(self) -> str:
        return "more than two classes. Fit and refit one class against the rest"

    def offset_shift(self, samples: list[Outcome]) -> Floats | None:
        shift = offset_shift(samples)
        return None if shift is None else shift - shift.mean()

    def indicators(self, y: Floats) -> Floats:
        return np.eye(self.width)[y.astype(int)]

    def link(self, mean: Floats) -> Floats:
        return np.log(np.maximum(mean, np.finfo(float).tiny))

    def mean(self, eta: Floats) -> Floats:
        scores = special.log_expit(eta) if self.rule == "one_versus_rest" else eta
        return special.softmax(scores, axis=-1)

    def mean_slope(self, eta: Floats) -> Floats:
        probabilities = self.mean(eta)
        return probabilities * (1 - probabilities)

    def curvatures(self, outcome: Outcome, eta: Floats) -> Iterator[tuple[Floats, Floats]]:
        p = self.mean(eta)
        units = np.eye(self.width)
        for j, k in itertools.combinations(range(self.width), 2):
            yield units[j] - units[k], p[:, j] * p[:, k]

    def probabilities(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def deviances(self, y: Floats, etas: Floats) -> Floats:
        return outcome_deviance(self.mean(etas)[np.arange(len(y)), :, y.astype(int)])

    def row_losses(self, y: Floats, etas: Floats, measure: str) -> Floats:
        if measure == "class":
            return (self.mean(etas).argmax(axis=2) != y[:, None]).astype(np.float64)
        return super().row_losses(y, etas, measure)

    @property
    def title(self) -> str:
        return f"{len(self.classes)} classes"


def _labels(column: pd.Series) -> NDArray:
    refuse_missing(column.isna().to_numpy(), column.index, "y")
    labels = np.asarray(column)
    if labels.dtype == object and all(is_number(label) for label in labels):
        labels = np.array(labels.tolist())
    if labels.dtype.kind == "f":
        refuse_missing(np.isinf(labels), column.index, "y")
    return labels


def _distinct(labels: NDArray, is_category: bool) -> NDArray:
    try:
        classes = np.unique(labels)
    except TypeError as error:
        raise ValueError(
            "Unknown label type: y mixes labels that cannot be sorted, such as numbers and text. "
            "Give them one type."
        ) from error
    if classes.dtype.kind == "f" and not is_category and (classes % 1).any():
        raise ValueError(
            "Unknown label type: y is continuous, not classes. Use a regression model, or mark "
            "y with astype('category')."
        )
    return classes
