"""An export's script: the template for its selector, filled with numbers and fixed words only."""

import os
import re
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from hstd_r.cautions import collecting
from hstd_r.design.design import Design
from hstd_r.design.frames import as_frame, has_names
from hstd_r.design.scaling import AUTO_SHIFT, ZERO_CENTRE, centre_and_scale
from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.export import methods, refitting, tables
from hstd_r.reporting.export.folder import write_folder
from hstd_r.reporting.html import render
from hstd_r.selectors.guarded import solve_guarded
from hstd_r.selectors.options import LassoOptions

_SCRIPT = "reproduce.R"
_PACKAGE = "hstd_r.reporting.export"


def export(
    model: FittedModel,
    redo: refitting.Redo,
    X: Any,
    validation: Any,
    directory: str | os.PathLike[str],
) -> Path:
    """Check the data, then write them, the script and our coefficients. Return the script."""
    method = model.search.method
    if method == "other":
        raise ValueError(
            f"{model.estimator} fits a Python estimator, which R cannot redo. Use save() to "
            "keep it, or report() to show it."
        )
    problem, options = refitting.recover(model, redo, validation is not None)
    is_screened = method == "lasso" and model.encoding.guarded
    if not is_screened:
        methods.refuse_too_large(model, problem)
    confirmed = refitting.require_same_fit(model, redo, problem, options)
    if is_screened:
        problem, options = _last_fit(model, problem, confirmed)

    family = model.family
    # A family's argument that the fit estimated goes into the script as a number.
    design, problem = problem.design, replace(problem, family=family)
    settings, scripts = methods.SETTINGS[method](model, problem, options)
    text = render(
        _PACKAGE,
        f"{method}.R.jinja",
        **_design_settings(model, design),
        **_data_settings(model, problem),
        **settings,
    )
    helpers = resources.files(_PACKAGE).joinpath("templates/helpers.R").read_bytes()
    files = {_SCRIPT: text.encode(), "helpers.R": helpers, **scripts}
    files |= tables.data_files("train", model, _frame(model, X), problem.outcome, problem.folds)
    if problem.validation is not None:
        held_out = _frame(model, validation[0])
        files |= tables.data_files("validation", model, held_out, problem.validation.outcome)
    files |= tables.design_files(
        design, family.labels if family.outputs is None else family.outputs
    )
    if is_screened:
        files |= tables.penalty_file(design, options.penalties(design.candidates.all()))
    files |= tables.coefficient_file(model)
    return write_folder(directory, files) / _SCRIPT


def _last_fit(
    model: FittedModel, problem: Problem, options: LassoOptions
) -> tuple[Problem, LassoOptions]:
    """Return what the guard handed glmnet in the end, down to the model's lambda."""
    with collecting(quiet=True):
        problem, fit = solve_guarded(problem, options)
    lambdas, chosen = fit.path.lambdas, model.search.lambda_
    return problem, replace(fit.options, lambdas=np.append(lambdas[lambdas > chosen], chosen))


def _frame(model: FittedModel, X: Any) -> Any:
    return model.encoding.align(as_frame(X), has_names(X), model.estimator)


def _design_settings(model: FittedModel, design: Design) -> dict[str, Any]:
    encoding, candidates = design.encoding, design.candidates
    shift = model.settings.get("shift", 0)
    moved = design.hierarchical and not np.array_equal(
        design.centre, centre_and_scale(design.values, design.scaling)[0]
    )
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
    return {
        "family": problem.family,
        "r": problem.family.r_call,
        "weighted": problem.outcome.weights is not None,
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
