"""What the script of a stepwise fit needs to know."""

import numpy as np

from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.export.values import TOLERANCE, Settings, copies, positions
from hstd_r.selectors.stepwise import selection
from hstd_r.selectors.stepwise.search import ALIASED, TIED


def stepwise_settings(
    model: FittedModel, problem: Problem, options: selection.StepwiseOptions
) -> Settings:
    """Return the template's values, and the scripts that go with it."""
    design = problem.design
    terms, search = selection.prepare_search(problem, options)
    # With aliased columns or a perfect fit, step on its own would let rounding choose the moves.
    plain = (
        not search.least_df
        and model.search.moves["rss"].iloc[-1] > search.exact_rss
        and _far_from_aliased(search.x)
    )
    return {
        "plain": plain,
        "search": search,
        "criterion": options.criterion,
        "keep": positions(problem, terms[: search.forced]),
        "redundant": positions(problem, np.setdiff1d(design.candidates.all(), terms)),
        "aliased": ALIASED,
        "tied": TIED,
        "tolerance": TOLERANCE,
    }, {} if plain else copies("stepwise.R")


def _far_from_aliased(x: np.ndarray) -> bool:
    columns = np.column_stack([np.ones(len(x)), x])
    triangle = np.linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r")
    return len(x) > columns.shape[1] and np.abs(np.diag(triangle)).min() > 100 * ALIASED
