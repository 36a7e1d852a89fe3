"""An export's script: the template for its selector, filled with numbers and fixed words only."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from hstd_r.bridge.discovery import scripts_folder
from hstd_r.design import terms as tm
from hstd_r.design.design import AUTO_SHIFT, ZERO_CENTRE, Design
from hstd_r.design.frames import as_frame, has_names
from hstd_r.design.memory import fits_in_memory
from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.model.lasso_path import LassoPath
from hstd_r.model.searches import Moves, Search, ShimGrid
from hstd_r.reporting.export import refitting
from hstd_r.reporting.export.files import (
    coefficient_file,
    data_files,
    design_files,
    penalty_file,
    reduction_files,
    write_folder,
)
from hstd_r.reporting.html import render
from hstd_r.selectors.lasso.options import FOLD_ARGS, GLMNET_THRESH, LassoOptions, at_penalty
from hstd_r.selectors.lasso.path import LassoFit
from hstd_r.selectors.shim import ShimOptions
from hstd_r.selectors.stepwise import selection
from hstd_r.selectors.stepwise.search import ALIASED, TIED, Scope, StepwiseOptions, prepare_scope

_SCRIPT = "reproduce.R"
_PACKAGE = "hstd_r.reporting.export"

Settings = tuple[dict[str, Any], dict[str, bytes]]

TOLERANCE = 1e-6

# The script's peak, in copies of the design, and the most that we ask of a reviewer's machine.
_COPIES = 6
_MAX_BYTES = 12e9


def export(
    model: FittedModel,
    redo: refitting.Redo,
    X: Any,
    validation: Any,
    directory: str | os.PathLike[str],
) -> Path:
    """Check the data, then write them, the script and our coefficients. Return the script."""
    reduced = None if model is model.unreduced else model
    model = model.unreduced
    problem, options = refitting.recover(model, redo, validation is not None)
    search = model.search
    is_guarded_lasso = is_pinned = refitting.is_guarded_lasso(model)
    if is_guarded_lasso:
        problem, options = refitting.final_path(model, problem, options)
    refuse_too_large(model, problem)
    if not is_guarded_lasso:
        found = refitting.require_same_fit(model, redo, problem, options)
        if isinstance(search, LassoPath) and problem.for_glmnet().has_unfit_rows:
            problem, options = _final_fit(problem, found, search.lambda_)
            is_pinned = True

    family = model.family
    # A family's argument that the fit estimated goes into the script as a number.
    design = problem.design
    problem = replace(problem, family=family)
    settings, scripts = _SETTINGS[type(search)](model, search, problem, options)
    text = render(
        _PACKAGE,
        f"{search.method}.R.jinja",
        **_design_settings(model, design),
        **_data_settings(model, problem),
        **settings,
        pinned=is_pinned,
        reduced=reduced is not None,
        monotone=bool(design.directions and reduced and len(reduced.basis.terms)),
    )
    helpers = resources.files(_PACKAGE).joinpath("templates/helpers.R").read_bytes()
    files = {_SCRIPT: text.encode(), "helpers.R": helpers, **scripts}
    files |= data_files("train", model, _frame(model, X), problem.outcome, problem.folds)
    if problem.validation is not None:
        held_out = _frame(model, validation[0])
        files |= data_files("validation", model, held_out, problem.validation.outcome)
    files |= design_files(design, family.labels if family.outputs is None else family.outputs)
    if is_guarded_lasso:
        files |= penalty_file(design, options.penalties(design.candidates.all()))
    files |= coefficient_file(model)
    files |= reduction_files(reduced) if reduced else {}
    return write_folder(directory, files) / _SCRIPT


def _final_fit(problem: Problem, fit: LassoFit, chosen: float) -> tuple[Problem, LassoOptions]:
    """Return the path of all rows down to the model's lambda, where R cannot redo the tuning."""
    lambdas = np.append(fit.path.lambdas[fit.path.lambdas > chosen], chosen)
    problem = problem.untuned.with_products(fit.problem.design.candidates.all())
    return problem, replace(fit.options, lambdas=lambdas)


def _frame(model: FittedModel, X: Any) -> Any:
    return model.encoding.align(as_frame(X), has_names(X), model.estimator)


def _design_settings(model: FittedModel, design: Design) -> dict[str, Any]:
    encoding = design.encoding
    candidates = design.candidates
    shift = model.settings.get("shift", 0)
    moved = design.hierarchical and not np.array_equal(design.centre, design.unshifted_centre)
    if candidates.pairs is None:
        pairs = "all" if len(set(encoding.sources.tolist())) > 1 else None
    else:
        pairs = "chosen" if len(candidates.pairs) else None
    encoded = sum(len(variable.encoded) for variable in encoding.variables)
    return {
        "predictors": len(encoding.variables),
        "guarded": encoding.guarded,
        "left_out": encoded - len(encoding.sources),
        "factors": any(variable.levels for variable in encoding.variables),
        "hierarchical": design.hierarchical,
        "scaling": design.scaling,
        "shift": float(AUTO_SHIFT if shift == "auto" else shift) if moved else 0,
        "zero_centre": ZERO_CENTRE,
        "pairs": pairs,
        "constant_terms": not design.matrix(candidates.all()).any(axis=0).all(),
    }


def _data_settings(model: FittedModel, problem: Problem) -> dict[str, Any]:
    held_out = problem.validation
    unfit = problem.family.unfit_rows(problem.outcome)
    return {
        "family": problem.family,
        "r": problem.family.r_call,
        "weighted": problem.outcome.weights is not None,
        "unfit": unfit is not None and literals(np.flatnonzero(unfit) + 1),
        "zero_weights": problem.design.counted is not None,
        "offset": problem.outcome.offset is not None,
        "strata": problem.outcome.strata is not None,
        "y_names": [name for name, _ in problem.family.y_columns(problem.outcome.y)],
        "folds": problem.folds is not None,
        "validation": held_out is not None,
        "validation_weighted": held_out is not None and held_out.outcome.weights is not None,
        # A model file may come from anyone, and these go into the script.
        "made_with": {
            name: re.sub(r"[^\w.+-]", "", str(model.provenance.get(name) or ""), flags=re.ASCII)
            for name in ("hstd_r", "R", "glmnet", "engine")
        },
    }


def literals(values: Any) -> list[str]:
    """Spell numbers, booleans or a setting's text for R, which parses none of it as code."""
    array = np.ravel(values, order="F")
    if array.dtype.kind == "U":
        escaped = (re.sub(r"[^A-Za-z0-9.]", lambda m: f"\\U{ord(m[0]):08x}", v) for v in array)
        return [f'"{text}"' for text in escaped]
    if array.dtype.kind == "b":
        return [str(value).upper() for value in array.tolist()]
    return [repr(float(value)).removesuffix(".0").replace("inf", "Inf") for value in array]


def positions(problem: Problem, terms: tm.Terms) -> list[str]:
    """Spell where terms stand among the candidates, from 1."""
    return literals(np.searchsorted(problem.design.candidates.all(), terms) + 1)


def copies(*names: str) -> dict[str, bytes]:
    """Read some of our R scripts, to go with an export."""
    return {name: (scripts_folder() / name).read_bytes() for name in names}


def _stepwise(
    model: FittedModel, moves: Moves, problem: Problem, options: StepwiseOptions
) -> Settings:
    """Return the template's values, and the scripts that go with it."""
    scope = prepare_scope(problem, options)
    args = problem.family.r_call.args
    # With aliased columns or a perfect fit, step on its own would let rounding choose the moves.
    plain = (
        options.criterion != "aicc"
        and scope.least_df < 1
        and np.min(moves.moves.get("rss", np.inf)) > scope.exact_deviance
        and _far_from_aliased(scope)
    )
    by_levels = scope.size == len(scope.terms)
    terms = scope.terms
    return {
        "plain": plain,
        "scope": scope,
        "options": options,
        "family_args": ", ".join(f"{name} = {literals(value)[0]}" for name, value in args.items()),
        "keep": positions(problem, terms[scope.blocks <= scope.forced]),
        "redundant": positions(problem, np.setdiff1d(problem.design.candidates.all(), terms)),
        "order": None if not options.whole_factors else positions(problem, terms),
        "sizes": None if by_levels else literals(np.bincount(scope.blocks)[1:]),
        "limits": literals([scope.exact_deviance, scope.least_df, TIED]),
        "tolerance": TOLERANCE,
        "restarted": moves.restarted,
    }, copies(
        *(["stepwise.R"] if not plain else []), *(["stepwise_restart.R"] if moves.restarted else [])
    )


def _far_from_aliased(scope: Scope) -> bool:
    rows = len(scope.x)
    strata = scope.outcome.strata
    levels = np.ones(rows) if strata is None else strata[:, None] == np.unique(strata)
    columns = np.column_stack([levels, scope.x])
    triangle = np.linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r")
    return rows > columns.shape[1] and np.abs(np.diag(triangle)).min() > 100 * ALIASED


def refuse_too_large(model: FittedModel, problem: Problem) -> None:
    """Refuse a design that only our own engines can reach."""
    rows = len(problem.design.values)
    count = problem.design.candidates.count
    engine = model.provenance["engine"]
    needed = 8 * _COPIES * rows * count
    if engine == "fast" and count > selection.MAX_TERMS_FOR_STEP:
        reason = f"stats::step cannot search more than {selection.MAX_TERMS_FOR_STEP:,} terms"
    elif (engine == "screened" or model.encoding.guarded) and (
        needed > _MAX_BYTES or not fits_in_memory(needed)
    ):
        reason = f"glmnet would need about {needed / 1e9:,.0f} GB for it"
    else:
        return
    raise ValueError(
        f"A design of {rows:,} rows × {count:,} terms is too large for plain R: {reason}. Export "
        "a fit on fewer columns or interactions, or hand over the file that save() writes."
    )


def _lasso(
    model: FittedModel, search: LassoPath, problem: Problem, options: LassoOptions
) -> Settings:
    terms = problem.design.candidates.all()
    tried = options.penalties_to_try
    # Format 1 has no record of the penalty, and took only one.
    chosen = (
        (*tried, 1.0)[0] if search.second_order_penalty is None else search.second_order_penalty
    )
    narrowed, options = at_penalty(problem, options, chosen)
    used = narrowed.design.candidates.all()
    if model.encoding.guarded:
        used = options.penalty_factors.terms
    extra = {name: literals(value) for name, value in options.arguments(used).items()}
    # glmnet's threshold bounds a squared change, so coefficients are good to about its root.
    precision = np.sqrt(float(options.extra.get("thresh", GLMNET_THRESH)))
    tolerance = TOLERANCE
    if model.provenance["engine"] == "screened":
        tolerance = max(tolerance, float(f"{100 * precision:.1g}"))
    is_reweighted = refitting.is_reweighted(model) or (
        model.encoding.guarded and not search.screened
    )
    if is_reweighted:
        tolerance = max(refitting.SAME_PREDICTOR, float(f"{30 * precision:.1g}"))
    movable = ("thresh", "maxit", "dfmax", "pmax")
    return {
        "alpha": literals(options.l1_ratio),
        "lambdas": None if options.lambdas is None else literals(options.lambdas),
        "second_order_penalty": literals(chosen)[0],
        "tried": literals(tried) if len(tried) > 1 else None,
        "keep": positions(problem, options.keep),
        "named": positions(problem, options.penalty_factors.terms),
        "factors_named": literals(options.penalty_factors.values),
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
        "reweighted": is_reweighted,
        "lone_term": len(used) == 1,
        "tolerance": tolerance,
        "version_tolerance": float(f"{30 * max(precision, GLMNET_THRESH**0.5):.1g}"),
    }, {}


def _shim(model: FittedModel, grid: ShimGrid, problem: Problem, options: ShimOptions) -> Settings:
    scripts = sorted(path.name for path in scripts_folder().glob("shim*.R"))
    axes = {"lambdas": options.lambdas, "ratios": options.ratios}
    return {
        "solver": options.solver,
        "scripts": scripts,
        "grid": {name: literals(values) for name, values in axes.items() if values is not None},
        "tolerance": TOLERANCE,
    }, copies(*scripts)


_SETTINGS: dict[type[Search], Callable[..., Settings]] = {
    LassoPath: _lasso,
    Moves: _stepwise,
    ShimGrid: _shim,
}
