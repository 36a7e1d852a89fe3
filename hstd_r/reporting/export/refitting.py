"""Recovering the problem that a model solved, and making sure that it is that problem."""

import copy
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from hstd_r.reporting import facts
from hstd_r.selectors.problem import Problem
from hstd_r.storage.json_values import NotRebuilt

_SAME_SOFTWARE = 1e-6
# Another glmnet stops at other points within its convergence threshold.
_OTHER_SOFTWARE = 1e-2


def recover(model: Any, X: Any, y: Any, given: dict[str, Any]) -> tuple[Any, Problem]:
    """Return a copy of the model that is free to be fitted, and the problem of these data."""
    if "validation" in given and facts.method_of(model) == "stepwise":
        raise ValueError("Stepwise selection takes no validation set. Leave it out.")
    if "validation" not in given and isinstance(getattr(model, "cv", None), Iterator | NotRebuilt):
        raise ValueError(
            "The folds cannot be made again: cv is a used-up generator, or a splitter that the "
            "model file could not hold. Set it again with set_params(cv=...)."
        )
    twin = copy.copy(model)
    if hasattr(model, "random_state"):
        twin.random_state = model.provenance_["seed"]
    if hasattr(getattr(model, "cv", None), "split"):
        twin.cv = copy.deepcopy(model.cv)
    with warnings.catch_warnings():
        # The fit gave these warnings already.
        warnings.simplefilter("ignore")
        problem = twin._problem(X, y, model._family_, **given)
        _require_same_columns(model, problem)
        if "validation" not in given and _cross_validated(model):
            problem = twin._with_folds(problem, X, twin.cv, twin.random_state)
            twin.cv = problem.folds
    return twin, problem


def _cross_validated(model: Any) -> bool:
    return hasattr(model, "path_") and facts.tuned_by(model) is not None


def _require_same_columns(model: Any, problem: Problem) -> None:
    ours, design = model._polynomial_, problem.design
    if design.encoding.variables != ours.encoding.variables:
        raise _other_data("X has other columns or levels, or has them in another order")
    if not ours.was_fitted_on(design.ranges):
        raise _other_data("the ranges or means of the columns of X differ")
    if (problem.outcome.offset is not None) != model._has_offset_:
        raise _other_data(f"the fit had {'an' if model._has_offset_ else 'no'} offset")
    if hasattr(model, "path_"):
        validated = facts.tuned_by(model) == "validation"
        if validated != (problem.validation is not None):
            raise _other_data(f"the fit had {'a' if validated else 'no'} validation set")


def require_same_fit(model: Any, twin: Any, X: Any, y: Any, given: dict[str, Any]) -> None:
    """Fit the copy, and refuse unless it gives the model's coefficients and held-out losses."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        twin.fit(X, y, **given)
    software = [name for name in ("hstd_r", "R", "glmnet") if _differs(name, model, twin)]
    tolerance = _OTHER_SOFTWARE if software else _SAME_SOFTWARE
    coefs = model.standardized_coef_.align(twin.standardized_coef_, fill_value=0.0)
    ours, again = (
        np.append(coef.to_numpy(), fit._polynomial_.intercept)
        for coef, fit in zip(coefs, (model, twin), strict=True)
    )
    same = np.array_equal(getattr(model, "classes_", []), getattr(twin, "classes_", []))
    same = same and np.abs(ours - again).max() <= tolerance * np.abs(ours).max()
    if same and _cross_validated(model):
        same = np.isclose(model.path_["loss"].min(), twin.path_["loss"].min(), tolerance, 0)
    if not same:
        versions = f" The model was made with another {' and '.join(software)}." * bool(software)
        raise _other_data(
            "fitting them again gives another result",
            " The model's parameters must be unchanged too, and a splitter that shuffles needs a "
            f"whole number as its random_state.{versions}",
        )


def _differs(name: str, model: Any, twin: Any) -> bool:
    return model.provenance_.get(name) != twin.provenance_.get(name)


def _other_data(reason: str, more: str = "") -> ValueError:
    return ValueError(
        f"These are not the data that the model was fitted on: {reason}. Give export_r the X, y, "
        f"sample_weight, offset and validation that fit had.{more}"
    )
