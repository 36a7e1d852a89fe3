"""From a selection to a fitted model, with a warning where it is unlikely to be what was meant."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hstd_r._version import __version__
from hstd_r.bridge.calls import versions
from hstd_r.cautions import warn
from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.names import listed
from hstd_r.design.polynomial import Polynomial
from hstd_r.inputs.problem import Problem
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
    design, outcome = problem.design, problem.outcome
    _check_empty_cells(design, selection.terms[selection.coef.any(axis=1)])
    software = versions() if selection.used_r else dict.fromkeys(("R", "glmnet", "rpy2"))
    return FittedModel(
        estimator,
        settings,
        problem.family,
        Polynomial.of(design, selection.terms, selection.coef, selection.intercept),
        search,
        {"hstd_r": __version__, **software, "engine": selection.engine, "seed": problem.seed},
        problem.response,
        len(outcome.y),
        outcome.weights is not None,
        outcome.offset is not None,
    )


def _check_empty_cells(design: Design, selected: tm.Terms) -> None:
    """Warn of selected pairs of two-valued columns that have a combination in no row.

    On the training rows such a product is a sum of its parents, so it is no interaction at all.
    """
    pairs = selected[tm.kind(selected) == tm.INTERACTION]
    pairs = pairs[design.two_valued[tm.first(pairs)] & design.two_valued[tm.second(pairs)]]
    rows = slice(None) if design.counted is None else design.counted

    def has_empty_cell(columns: list[int]) -> bool:
        high = design.values[:, columns][rows] > design.ranges[1, columns]
        return bool(np.bincount(high @ [1, 2], minlength=4).min() == 0)

    empty = pairs[[has_empty_cell(columns) for columns in tm.to_lists(pairs)]]
    if empty.size:
        warn(
            f"No row has one of the four combinations in {listed(design.labels(empty))}. Such a "
            "term only restates its parents, and predictions for that combination mean nothing. "
            "Leave the pair out of interactions, or merge levels."
        )
