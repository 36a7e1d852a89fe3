"""Recovering the problem that a model solved, and making sure that it is that problem."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hstd_r.bridge.calls import versions
from hstd_r.design.design import extent
from hstd_r.inputs.problem import Problem
from hstd_r.messages import collecting
from hstd_r.model.fitted import FittedModel, fitted_attributes
from hstd_r.model.lasso_path import LassoPath
from hstd_r.model.searches import Moves
from hstd_r.storage.json_values import NotRebuilt

_SAME_SOFTWARE = 1e-6
# Another glmnet stops at other points within its convergence threshold.
_OTHER_SOFTWARE = 1e-2


@dataclass(frozen=True)
class Redo:
    """The steps of a fit on the data to export, and the ``cv`` that they would use."""

    cv: Any
    validate: Callable[[], tuple[Problem, Any]]
    select: Callable[[Problem, Any], Any]
    build_result: Callable[[Problem, Any, Any], FittedModel]


def recover(model: FittedModel, redo: Redo, validated: bool) -> tuple[Problem, Any]:
    """Return the problem of these data, and the selector's options."""
    model.search.require_repeatable(model.settings)
    if validated and isinstance(model.search, Moves):
        raise ValueError("Stepwise selection takes no validation set. Leave it out.")
    if not validated and isinstance(redo.cv, Iterator | NotRebuilt):
        raise ValueError(
            "The folds cannot be made again: cv is a used-up generator, or a splitter that the "
            "model file could not hold. Set it again with set_params(cv=...)."
        )
    # The fit gave these warnings already.
    with collecting(quiet=True):
        problem, options = redo.validate()
    if problem.splits is not None:
        raise ValueError(
            "The script takes only folds that partition the rows. To export this model, fit it "
            "again with the penalty that it chose, such as lambda_ as lambdas."
        )
    _require_same_columns(model, problem)
    return problem, options


def _require_same_columns(model: FittedModel, problem: Problem) -> None:
    ours = model.polynomial
    design = problem.design
    if design.encoding.variables != ours.encoding.variables:
        raise _other_data("X has other columns or levels, or has them in another order")
    # The ranges of a model from 0.1 include the rows of weight 0.
    of_all_rows = extent(design.values)
    if not (ours.was_fitted_on(design.ranges) or ours.was_fitted_on(of_all_rows)):
        raise _other_data("the ranges or means of the columns of X differ")
    if (problem.outcome.offset is not None) != model.has_offset:
        raise _other_data(f"the fit had {'an' if model.has_offset else 'no'} offset")
    validated = model.search.tuned_by == "validation"
    if validated != (problem.validation is not None):
        raise _other_data(f"the fit had {'a' if validated else 'no'} validation set")


def require_same_fit(model: FittedModel, redo: Redo, problem: Problem, options: Any) -> Any:
    """Fit again, and refuse unless that gives the model. Return what the selector found."""
    search = model.search
    # Releases of glmnet pool the folds of a Cox fit in different ways, so their choices may differ.
    pinned = None
    if isinstance(search, LassoPath) and not model.family.has_row_losses:
        pinned = search if model.provenance.get("glmnet") != versions()["glmnet"] else None
    if pinned and pinned.second_order_penalty is not None:
        penalties = (pinned.second_order_penalty,)
        options = replace(options, penalties_to_try=penalties, gammas=(pinned.gamma,))
    with collecting(quiet=True):
        found = redo.select(problem, options)
        twin = redo.build_result(problem, options, found)
        if pinned and isinstance(twin.search, LassoPath):
            twin = twin.search.at(twin, pinned.lambda_)
    software = [name for name in ("hstd_r", "R", "glmnet") if _differs(name, model, twin)]
    tolerance = _OTHER_SOFTWARE if software else _SAME_SOFTWARE
    one, other = (fitted_attributes(fit)["standardized_coef_"] for fit in (model, twin))
    coefs = one.align(other, fill_value=0.0)
    ours, again = (
        np.append(coef.to_numpy(), fit.polynomial.intercept)
        for coef, fit in zip(coefs, (model, twin), strict=True)
    )
    same = np.array_equal(np.asarray(model.family.labels), np.asarray(twin.family.labels))
    # Cox's solvers stop within a distance on the log hazard, however small the coefficients are.
    size = np.abs(ours).max(initial=1.0 if pinned else 0.0)
    same = same and np.abs(ours - again).max() <= tolerance * size
    if same and search.tuned_by and not pinned:
        losses = (fit.search.attributes()["path_"]["loss"].min() for fit in (model, twin))
        same = np.isclose(next(losses), next(losses), tolerance, 0)
    if not same:
        others = f" The model was made with another {' and '.join(software)}." if software else ""
        raise _other_data(
            "fitting them again gives another result",
            " The model's parameters must be unchanged too, and a splitter that shuffles needs a "
            f"whole number as its random_state.{others}",
        )
    return found


def _differs(name: str, model: FittedModel, twin: FittedModel) -> bool:
    return model.provenance.get(name) != twin.provenance.get(name)


def _other_data(reason: str, more: str = "") -> ValueError:
    return ValueError(
        f"These are not the data that the model was fitted on: {reason}. Give export_r the X, y, "
        f"sample_weight, offset and validation that fit had.{more}"
    )
