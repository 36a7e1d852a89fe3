"""What kind of fit a model is, in a few words."""

from typing import Any

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.names import column_label
from hstd_r.estimators.glmnet_model import GlmnetModel
from hstd_r.estimators.shim import Shim
from hstd_r.estimators.stepwise import HierarchicalStepwise
from hstd_r.reporting.text import counted, printable

INHERITED = "†"
INHERITED_NOTE = "inherited: there only as a parent, which is no evidence of an effect of its own"

_MOST_REFERENCES = 12
_SCALES = {
    "poisson": "the log of the mean",
    "cox": "the log hazard",
    "binomial": "the log-odds",
    "multinomial": "log-odds between classes",
}


def method_of(model: Any) -> str:
    """Return "lasso", "stepwise", "shim", or "other" for a selector that we only wrap."""
    if isinstance(model, GlmnetModel):
        return "lasso"
    if isinstance(model, Shim):
        return "shim"
    return "stepwise" if isinstance(model, HierarchicalStepwise) else "other"


def inherited_columns(model: Any) -> set[int]:
    """Return the encoded columns whose main effect no output selected."""
    polynomial = model._polynomial_
    return set(tm.first(polynomial.basis.terms[~polynomial.coef.any(axis=1)]).tolist())


def headline(model: Any) -> str:
    """Name the estimator and the kind of response."""
    family = model._family_
    if family == "binomial":
        reference, event = (printable(label) for label in model.classes_)
        family = f"two classes, {event} against {reference}"
    elif family == "multinomial":
        family = f"{len(model.classes_)} classes"
    else:
        family = family.capitalize()
    response = f" of {printable(model._response_)}" if model._response_ else ""
    rows = counted(model._rows_, "weighted row" if model._has_weights_ else "row")
    return f"{type(model).__name__} ({family}){response}, on {rows}"


def scale_notes(model: Any) -> list[str]:
    """Say what the coefficients are measured in and against, where that is not plain."""
    polynomial, notes = model._polynomial_, []
    if model._family_ in _SCALES:
        notes.append(f"Coefficients are on the scale of {_SCALES[model._family_]}.")
    encoding, terms = polynomial.encoding, polynomial.basis.terms
    used = np.unique(encoding.sources[tm.columns_in(terms)])
    factors = [encoding.variables[source] for source in used if encoding.variables[source].levels]
    if references := [printable(column_label(v.name, v.levels[0])) for v in factors]:
        more = ", …" * (len(references) > _MOST_REFERENCES)
        notes.append(f"Reference levels: {', '.join(references[:_MOST_REFERENCES])}{more}.")
    if not polynomial.basis.hierarchical and (tm.kind(terms) != tm.MAIN).any():
        notes.append(
            "Products are not centred here, so a standardized main effect is the slope where its "
            "partners are 0."
        )
    return notes


def description(model: Any) -> list[str]:
    """Say in sentences how large the model is and how it was chosen."""
    basis = model._polynomial_.basis
    mains, pairs, squares = np.bincount(tm.kind(basis.terms), minlength=3).tolist()
    inherited = len(inherited_columns(model))
    size = f"{counted(len(basis.terms), 'term')} from {counted(model.n_features_in_, 'predictor')}"
    if len(basis.terms):
        size += f": {counted(mains, 'main effect')}"
        size += f" ({inherited:,} inherited)" if inherited else ""
        size += f", {counted(pairs, 'interaction')}, {counted(squares, 'square')}"
    sentences = [f"{size}.", f"{_choice(model)}."]
    if not basis.hierarchical and method_of(model) != "shim":
        sentences.append("Regular standardization: a term may lack its parents.")
    if model._has_offset_:
        sentences.append("The offset is added to these terms.")
    return sentences


def tuned_by(model: Any) -> str | None:
    """Tell from a model's ``path_`` how its penalty was chosen; None if it was given."""
    if model.path_["loss"].isna().all():
        return None
    return "validation" if model.path_["loss_se"].isna().all() else "cross-validation"


def is_tuned(model: Any) -> bool:
    """Tell whether a model with a ``path_`` had more than one penalty to choose from."""
    return len(model.path_) > 1 and tuned_by(model) is not None


def _choice(model: Any) -> str:
    method, settings = method_of(model), model._settings_
    if method == "other":
        return f"Selected by {printable(model.provenance_['engine'])}"
    if method == "stepwise":
        criterion = f"{settings['criterion'].upper()} = {model.moves_['aic'].iloc[-1]:.2f}"
        moves = counted(len(model.moves_) - 1, "move")
        return f"{criterion}, after {moves} from the {settings['start']} model"
    penalty = f"lambda = {model.lambda_:.4g}"
    if method == "shim":
        penalty += f" and ratio = {model.ratio_:.4g}"
    if not is_tuned(model):
        return f"{penalty}, not tuned"
    rule = " and the one-standard-error rule" if settings.get("rule") == "1se" else ""
    return f"{penalty}, chosen by {tuned_by(model)}{rule}"
