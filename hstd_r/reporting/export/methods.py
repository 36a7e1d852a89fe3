"""What each selector's script needs to know, and which of our R scripts go with it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hstd_r.bridge.discovery import scripts_folder
from hstd_r.design.memory import fits_in_memory
from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.export.stepwise import stepwise_settings
from hstd_r.reporting.export.values import TOLERANCE, Settings, copies, literals, positions
from hstd_r.selectors.lasso import at_penalty
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.scoring import FOLD_ARGS
from hstd_r.selectors.shim import ShimOptions
from hstd_r.selectors.stepwise import selection

# The script's peak, in copies of the design, and the most that we ask of a reviewer's machine.
_COPIES = 6
_MOST_BYTES = 12e9
_GLMNET_THRESH = 1e-7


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


def _lasso(model: FittedModel, problem: Problem, options: LassoOptions) -> Settings:
    search, terms = model.search, problem.design.candidates.all()
    tried = options.penalties_to_try
    # Format 1 has no record of the penalty, and took only one.
    chosen = (
        (*tried, 1.0)[0] if search.second_order_penalty is None else search.second_order_penalty
    )
    narrowed, options = at_penalty(problem, options, chosen)
    used = narrowed.design.candidates.all()
    extra = {name: literals(value) for name, value in options.arguments(used).items()}
    # glmnet's threshold bounds a squared change, so coefficients are good to about its root.
    precision = np.sqrt(float(options.extra.get("thresh", _GLMNET_THRESH)))
    tolerance = TOLERANCE
    if model.provenance["engine"] == "screened":
        tolerance = max(tolerance, float(f"{100 * precision:.1g}"))
    movable = ("thresh", "maxit", "dfmax", "pmax")
    return {
        "alpha": literals(options.l1_ratio),
        "lambdas": None if options.lambdas is None else literals(options.lambdas),
        "second_order_penalty": literals(chosen)[0],
        "tried": literals(tried) if len(tried) > 1 else None,
        "keep": positions(problem, options.keep),
        "named": positions(problem, options.factors.terms),
        "factors_named": literals(options.factors.values),
        "used": positions(problem, used) if len(used) < len(terms) else None,
        "gammas": literals(options.gammas) if options.relax else None,
        "gamma": literals(search.gamma)[0],
        "chosen_lambda": literals(search.lambda_)[0],
        "fold_args": FOLD_ARGS,
        "family_args": ", ".join(
            f"{name} = {literals(value)[0]}" for name, value in problem.family.r_call.args.items()
        ),
        "control": {name: value for name, value in extra.items() if name in movable},
        "extra": {name: value for name, value in extra.items() if name not in movable},
        "offset_shift": None if (shift := problem.offset_shift()) is None else literals(shift),
        "rule": options.rule,
        "lone_term": len(used) == 1,
        "tolerance": tolerance,
        "version_tolerance": float(f"{30 * max(precision, _GLMNET_THRESH**0.5):.1g}"),
    }, {}


def _shim(model: FittedModel, problem: Problem, options: ShimOptions) -> Settings:
    scripts = sorted(path.name for path in scripts_folder().glob("shim*.R"))
    axes = {"lambdas": options.lambdas, "ratios": options.ratios}
    return {
        "solver": options.solver,
        "scripts": scripts,
        "grid": {name: literals(values) for name, values in axes.items() if values is not None},
        "tolerance": TOLERANCE,
    }, copies(*scripts)


SETTINGS: dict[str, Callable[[FittedModel, Problem, Any], Settings]] = {
    "lasso": _lasso,
    "stepwise": stepwise_settings,
    "shim": _shim,
}
