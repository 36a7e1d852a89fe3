"""What each selector's script needs to know, and which of our R scripts go with it."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from hstd_r.bridge.discovery import scripts_folder
from hstd_r.design import terms as tm
from hstd_r.design.memory import fits_in_memory
from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.selectors.lasso import at_penalty
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.screened.support import FOLD_ARGS
from hstd_r.selectors.shim import ShimOptions
from hstd_r.selectors.stepwise import selection
from hstd_r.selectors.stepwise.search import ALIASED, TIED

Settings = tuple[dict[str, Any], dict[str, bytes]]

# The script's peak, in copies of the design, and the most that we ask of a reviewer's machine.
_COPIES = 6
_MOST_BYTES = 12e9
_GLMNET_THRESH = 1e-7
_TOLERANCE = 1e-6


def refuse_too_large(model: FittedModel, problem: Problem) -> None:
    """Refuse a design that only the screened or the fast engine can reach."""
    rows, count = len(problem.design.values), problem.design.candidates.count
    engine, needed = model.provenance["engine"], 8 * _COPIES * rows * count
    if engine == "fast" and count > selection.MOST_TERMS_FOR_STEP:
        reason = f"stats::step cannot search more than {selection.MOST_TERMS_FOR_STEP:,} terms"
    elif engine == "screened" and (needed > _MOST_BYTES or not fits_in_memory(needed)):
        reason = f"glmnet would need about {needed / 1e9:,.0f} GB for it"
    else:
        return
    raise ValueError(
        f"A design of {rows:,} rows × {count:,} terms is too large for plain R: {reason}. Export "
        "a fit on fewer columns or interactions, or hand over the file that save() writes."
    )


def _literals(values: Any) -> list[str]:
    """Spell numbers, booleans or a setting's text for R, which parses none of it as code."""
    array = np.ravel(values, order="F")
    if array.dtype.kind == "U":
        escaped = (re.sub(r"[^A-Za-z0-9.]", lambda m: f"\\U{ord(m[0]):08x}", v) for v in array)
        return [f'"{text}"' for text in escaped]
    if array.dtype.kind == "b":
        return [str(value).upper() for value in array.tolist()]
    return [repr(float(value)).removesuffix(".0").replace("inf", "Inf") for value in array]


def _positions(problem: Problem, terms: tm.Terms) -> list[str]:
    return _literals(np.searchsorted(problem.design.candidates.all(), terms) + 1)


def _copies(*names: str) -> dict[str, bytes]:
    return {name: (scripts_folder() / name).read_bytes() for name in names}


def _lasso(model: FittedModel, problem: Problem, options: LassoOptions) -> Settings:
    if problem.splits is not None:
        raise ValueError(
            "cv.glmnet takes only folds that partition the rows. To export this model, fit it "
            "again with its lambda_ as lambdas."
        )
    search, terms = model.search, problem.design.candidates.all()
    tried = options.penalties_to_try
    # Format 1 has no record of the penalty, and took only one.
    chosen = (
        (*tried, 1.0)[0] if search.second_order_penalty is None else search.second_order_penalty
    )
    narrowed, options = at_penalty(problem, options, chosen)
    used = narrowed.design.candidates.all()
    extra = {name: _literals(value) for name, value in options.arguments(used).items()}
    tolerance = _TOLERANCE
    if model.provenance["engine"] == "screened":
        # glmnet's threshold bounds a squared change, so coefficients are good to about its root.
        thresh = float(options.extra.get("thresh", _GLMNET_THRESH))
        tolerance = max(tolerance, float(f"{100 * np.sqrt(thresh):.1g}"))
    movable = ("thresh", "maxit", "dfmax", "pmax")
    return {
        "alpha": _literals(options.l1_ratio),
        "lambdas": None if options.lambdas is None else _literals(options.lambdas),
        "second_order_penalty": _literals(chosen)[0],
        "tried": _literals(tried) if len(tried) > 1 else None,
        "keep": _positions(problem, options.keep),
        "named": _positions(problem, options.factors.terms),
        "factors_named": _literals(options.factors.values),
        "used": _positions(problem, used) if len(used) < len(terms) else None,
        "gammas": _literals(options.gammas) if options.relax else None,
        "gamma": _literals(search.gamma)[0],
        "fold_args": FOLD_ARGS,
        "family_args": ", ".join(
            f"{name} = {_literals(value)[0]}" for name, value in problem.family.r_call.args.items()
        ),
        "control": {name: value for name, value in extra.items() if name in movable},
        "extra": {name: value for name, value in extra.items() if name not in movable},
        "offset_shift": None if (shift := problem.offset_shift()) is None else _literals(shift),
        "rule": options.rule,
        "lone_term": len(used) == 1,
        "tolerance": tolerance,
    }, {}


def _stepwise(model: FittedModel, problem: Problem, options: selection.StepwiseOptions) -> Settings:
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
        "keep": _positions(problem, terms[: search.forced]),
        "redundant": _positions(problem, np.setdiff1d(design.candidates.all(), terms)),
        "aliased": ALIASED,
        "tied": TIED,
        "tolerance": _TOLERANCE,
    }, {} if plain else _copies("stepwise.R")


def _far_from_aliased(x: np.ndarray) -> bool:
    columns = np.column_stack([np.ones(len(x)), x])
    triangle = np.linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r")
    return len(x) > columns.shape[1] and np.abs(np.diag(triangle)).min() > 100 * ALIASED


def _shim(model: FittedModel, problem: Problem, options: ShimOptions) -> Settings:
    scripts = sorted(path.name for path in scripts_folder().glob("shim*.R"))
    axes = {"lambdas": options.lambdas, "ratios": options.ratios}
    return {
        "solver": options.solver,
        "scripts": scripts,
        "grid": {name: _literals(values) for name, values in axes.items() if values is not None},
        "tolerance": _TOLERANCE,
    }, _copies(*scripts)


SETTINGS: dict[str, Callable[[FittedModel, Problem, Any], Settings]] = {
    "lasso": _lasso,
    "stepwise": _stepwise,
    "shim": _shim,
}
