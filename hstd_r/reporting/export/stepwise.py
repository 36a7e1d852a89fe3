"""What the script of a stepwise fit needs to know."""

import numpy as np

from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.export.values import TOLERANCE, Settings, copies, literals, positions
from hstd_r.selectors.stepwise.scope import prepare_search
from hstd_r.selectors.stepwise.search import ALIASED, TIED, Search, StepwiseOptions


def stepwise_settings(model: FittedModel, problem: Problem, options: StepwiseOptions) -> Settings:
    """Return the template's values, and the scripts that go with it."""
    search, args = prepare_search(problem, options), problem.family.r_call.args
    # With aliased columns or a perfect fit, step on its own would let rounding choose the moves.
    plain = (
        options.criterion != "aicc"
        and search.least_df < 1
        and np.min(model.search.moves.get("rss", np.inf)) > search.exact_deviance
        and _far_from_aliased(search)
    )
    by_levels, terms = search.size == len(search.terms), search.terms
    return {
        "plain": plain,
        "search": search,
        "options": options,
        "family_args": ", ".join(f"{name} = {literals(value)[0]}" for name, value in args.items()),
        "keep": positions(problem, terms[search.blocks <= search.forced]),
        "redundant": positions(problem, np.setdiff1d(problem.design.candidates.all(), terms)),
        "order": None if not options.whole_factors else positions(problem, terms),
        "sizes": None if by_levels else literals(np.bincount(search.blocks)[1:]),
        "limits": literals([search.exact_deviance, search.least_df, TIED]),
        "tolerance": TOLERANCE,
        "steadied": model.search.steadied,
    }, copies(*["stepwise.R"] * (not plain), *["stepwise_steady.R"] * bool(model.search.steadied))


def _far_from_aliased(search: Search) -> bool:
    rows, strata = len(search.x), search.outcome.strata
    levels = np.ones(rows) if strata is None else strata[:, None] == np.unique(strata)
    columns = np.column_stack([levels, search.x])
    triangle = np.linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r")
    return rows > columns.shape[1] and np.abs(np.diag(triangle)).min() > 100 * ALIASED
