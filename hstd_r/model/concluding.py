"""From a selection to a fitted model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hstd_r._version import __version__
from hstd_r.bridge.calls import versions
from hstd_r.design.frames import Floats
from hstd_r.design.polynomial import Polynomial
from hstd_r.inputs.problem import Problem
from hstd_r.model.aliases import find_aliases
from hstd_r.model.fitted import FittedModel
from hstd_r.model.searches import Search
from hstd_r.selectors.selection import Selection


def conclude(
    estimator: str,
    settings: Mapping[str, Any],
    problem: Problem,
    selection: Selection,
    search: Search,
) -> FittedModel:
    """Return the model that a selector found for a problem."""
    if not (np.isfinite(selection.coef).all() and np.isfinite(selection.intercept).all()):
        raise ValueError(
            "The selector returned coefficients that are not finite. Look for extreme values "
            "in X, y, the weights and the offset."
        )
    design, family, outcome = problem.design, problem.family, problem.outcome
    selected = selection.terms[selection.coef.any(axis=1)]
    aliases = find_aliases(design, np.union1d(selected, search.other_terms))
    polynomial = Polynomial.of(design, selection.terms, selection.coef, selection.intercept)
    explained, baseline = selection.explained, None
    if explained is None or not family.has_intercept:
        predictors = polynomial.basis.predict(design.values, polynomial.coef, polynomial.intercept)
        explained = family.explained(outcome, predictors) if explained is None else explained
        baseline = baseline_of(problem, predictors, search.method)
    software = versions() if selection.used_r else dict.fromkeys(("R", "glmnet", "rpy2"))
    return FittedModel(
        estimator,
        settings,
        problem.family,
        polynomial,
        search,
        {"hstd_r": __version__, **software, "engine": selection.engine, "seed": problem.seed},
        problem.response,
        len(outcome.y),
        problem.has_weights,
        outcome.offset is not None,
        explained=explained,
        baseline=baseline,
        aliases=aliases,
    )


def baseline_of(problem: Problem, predictors: Floats, method: str) -> Any:
    """Return the family's baseline, from the training rows' predictors less the offset."""
    offset = problem.outcome.offset
    predictor = predictors[:, 0] if offset is None or offset.ndim > 1 else predictors[:, 0] + offset
    # glmnet's survfit counts tied events by Efron's rule, though its fit does not.
    return problem.family.baseline(problem.outcome, predictor, efron=method == "lasso")
