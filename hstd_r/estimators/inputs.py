"""From the arguments of ``fit`` to the problem that a selector is given."""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from hstd_r.design.frames import as_frame, has_names
from hstd_r.estimators import cautions, responses
from hstd_r.estimators.designed import Designed
from hstd_r.estimators.folds import assign_folds
from hstd_r.selectors.problem import Outcome, Problem, Validation


class Supervised(Designed):
    """An estimator that takes a response, with weights, offsets and a way to tune."""

    def _problem(
        self,
        X: Any,
        y: Any,
        family: str,
        sample_weight: Any = None,
        offset: Any = None,
        validation: Any = None,
    ) -> Problem:
        """Check the arguments of ``fit``. Either class family stands for the one that y needs."""
        frame = as_frame(X)
        outcome, classes = self._outcome(X, len(frame), y, family, sample_weight, offset)
        if classes is not None:
            self.classes_ = classes
            family = "multinomial" if len(classes) > 2 else "binomial"
        design = self._build_design(frame, has_names(X), outcome.weights)
        self._require_signal(family, outcome, classes)
        cautions.check_columns(frame, y)
        name = getattr(y, "name", None)
        self._response_, self._rows_ = name if isinstance(name, str) else None, len(frame)
        self._has_weights_ = outcome.weights is not None
        self._has_offset_ = outcome.offset is not None
        problem = Problem(design, family, outcome)
        if validation is None:
            return problem
        return replace(problem, validation=self._validation(validation, problem))

    def _require_signal(self, family: str, outcome: Outcome, classes: NDArray | None) -> None:
        if reason := self._shortfall(family, outcome, classes):
            raise ValueError(f"No model can be fitted: {reason}. Check y, or use more rows.")

    def _shortfall(self, family: str, outcome: Outcome, classes: NDArray | None) -> str | None:
        return responses.shortfall(family, outcome, classes, whole=True)

    def _outcome(
        self, X: Any, rows: int, y: Any, family: str, sample_weight: Any, offset: Any
    ) -> tuple[Outcome, NDArray | None]:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        classes = None
        if family in responses.CLASS_FAMILIES:
            response, classes = responses.read_classes(y, X, rows, getattr(self, "classes_", None))
        else:
            response = responses.read_numbers(y, X, rows, family)
        weights = responses.read_weights(sample_weight, X, rows)
        added = responses.read_offset(offset, X, rows, family, classes)
        return Outcome(response, weights, added), classes

    def _validation(self, validation: Any, problem: Problem) -> Validation:
        if not isinstance(validation, tuple | list) or not 2 <= len(validation) <= 4:
            raise ValueError(
                "validation must be (X, y), (X, y, weights) or (X, y, weights, offset)."
            )
        X, y, weights, offset = (*validation, None, None)[:4]
        if (offset is None) != (problem.outcome.offset is None):
            raise ValueError(
                "An offset must be given for both the training and the validation rows, or for "
                "neither. Pass validation=(X, y, weights, offset); weights may be None."
            )
        encoding = problem.design.encoding
        try:
            values = encoding.encode(self._aligned(X, encoding))
            outcome, _ = self._outcome(X, len(values), y, problem.family, weights, offset)
        except ValueError as error:
            raise ValueError(f"In validation: {error}") from error
        if problem.family == "cox":
            events = outcome.y[:, 1] * outcome.weights_or_ones
            if not events.any():
                raise ValueError("In validation: y has no event. Hold out rows that have some.")
        return Validation(values, outcome)

    def _with_folds(self, problem: Problem, X: Any, cv: Any, seed: int) -> Problem:
        """Add folds, unless the problem has a validation set."""
        if problem.validation is not None:
            return problem
        classes = getattr(self, "classes_", None)
        return replace(problem, folds=assign_folds(cv, seed, X, problem, classes))
