"""Recovering the problem that a model solved, and making sure that it is that problem."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hstd_r.bridge.calls import versions
from hstd_r.design import terms as tm
from hstd_r.design.design import extent
from hstd_r.design.frames import Floats
from hstd_r.inputs.problem import Problem
from hstd_r.messages import collecting
from hstd_r.model.fitted import FittedModel, fitted_attributes
from hstd_r.model.lasso_path import LassoPath
from hstd_r.model.searches import Moves
from hstd_r.selectors.lasso import given_terms, guarded
from hstd_r.selectors.lasso.options import ByTerm, LassoOptions
from hstd_r.selectors.lasso.quadratic import QuadraticEngine, approached
from hstd_r.storage.json_values import NotRebuilt

_SAME_SOFTWARE = 1e-6
# Another glmnet stops at other points within its convergence threshold.
_OTHER_SOFTWARE = 1e-2
# Two solvers' linear predictors agree this closely, as a root mean square.
SAME_PREDICTOR = 0.02
_ROWS_TO_COMPARE = 5000
# The reciprocals of any likely mean penalty factor, after a few larger lambdas for a warm start.
_UNKNOWN_UNITS = np.append(np.geomspace(100, 4, 8), np.geomspace(3, 0.15, 150))
_SAME_PARAMETERS = " The model's parameters must be unchanged too."


@dataclass(frozen=True)
class Redo:
    """The steps of a fit on the data to export, and the ``cv`` that they would use."""

    cv: Any
    validate: Callable[[], tuple[Problem, Any]]
    select: Callable[[Problem, Any], Any]
    build_result: Callable[[Problem, Any, Any], FittedModel]


def is_guarded_lasso(model: FittedModel) -> bool:
    """Tell whether the guard searched for the model's terms, which no script redoes."""
    return isinstance(model.search, LassoPath) and model.encoding.guarded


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
    if problem.splits is not None and not is_guarded_lasso(model):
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
            f"{_SAME_PARAMETERS} Also, a splitter that shuffles needs a whole number as its "
            f"random_state.{others}",
        )
    return found


def final_path(
    model: FittedModel, problem: Problem, options: LassoOptions
) -> tuple[Problem, LassoOptions]:
    """Return a guarded lasso's last fit as glmnet takes it, if that still gives the model."""
    search = model.search
    assert isinstance(search, LassoPath) and search.second_order_penalty is not None
    options = options.without_fold_args(problem)
    problem = replace(problem.untuned, family=model.family)
    lambdas = search.path["lambda"].to_numpy()
    options = replace(
        options,
        lambdas=lambdas[lambdas >= search.lambda_],
        second_order_penalty=search.second_order_penalty,
        gammas=(search.gamma,),
    )
    rows = problem.sampled(_ROWS_TO_COMPARE).design.values
    ours = model.basis.predict(rows, model.polynomial.coef, model.polynomial.intercept)

    def gaps(options: LassoOptions, needed: int) -> Floats:
        """Return how far the fit at each lambda is from the model."""
        with collecting(quiet=True):
            own = given_terms.with_terms(problem.for_glmnet(), options, factors)
            path = given_terms.fit_precisely(*own, None, needed)[1].blended(search.gamma)
        apart = problem.design.basis(path.terms).predict(rows, path.coef, path.intercept)
        apart -= ours[:, None]
        if model.family.has_classes and model.family.width > 1:
            apart -= apart.mean(axis=2, keepdims=True)
        size = problem.outcome.y.std() if model.family.least_squares else 1.0
        return np.sqrt(np.mean(apart**2, axis=(0, 2))) / size

    if search.screened:
        factors = ByTerm(tm.from_lists(search.screened["terms"]), search.screened["factors"])
    else:
        # An older model has only the terms that entered, and a lambda in the units of those that
        # did not too. So the lambda is looked for.
        terms = np.unique(np.concatenate([search.other_terms, options.keep, tm.mains([0])]))
        factors = guarded.usual_factors(problem, options, terms)
        lambdas = np.unique(search.lambda_ * _UNKNOWN_UNITS)[::-1]
        nearest = gaps(replace(options, lambdas=lambdas), 1).argmin()
        options = replace(options, lambdas=lambdas[: nearest + 1])
    is_exact = search.screened and not is_reweighted(model)
    is_exact = is_exact and model.provenance["glmnet"] == versions()["glmnet"]
    if gaps(options, len(lambdas))[-1] > (_SAME_SOFTWARE if is_exact else SAME_PREDICTOR):
        raise _other_data("fitting them again gives another result", _SAME_PARAMETERS)
    options = given_terms.with_terms(problem, options, factors)[1]
    lambdas = given_terms.in_glmnets_units(options)
    if model.provenance["engine"] == QuadraticEngine.name:
        lambdas = approached(lambdas)
        if model.family.least_squares:
            options = replace(options, extra={"type.gaussian": "covariance", **options.extra})
    return problem.with_products(factors.terms), replace(options, lambdas=lambdas)


def is_reweighted(model: FittedModel) -> bool:
    """Tell whether the model came from our own Newton steps, which stop elsewhere."""
    return model.provenance["engine"] == QuadraticEngine.name and not model.family.least_squares


def _differs(name: str, model: FittedModel, twin: FittedModel) -> bool:
    return model.provenance.get(name) != twin.provenance.get(name)


def _other_data(reason: str, more: str = "") -> ValueError:
    return ValueError(
        f"These are not the data that the model was fitted on: {reason}. Give export_r the X, y, "
        f"sample_weight, offset and validation that fit had.{more}"
    )
