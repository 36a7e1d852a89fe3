"""What kind of fit a model is, in a few words."""

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.names import column_label
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.text import counted, printable

INHERITED = "†"
INHERITED_NOTE = "inherited: there only as a parent, which is no evidence of an effect of its own"
KEPT_NOTE = "kept: in the model because it was asked for, which is no evidence of an effect"

_MOST_REFERENCES = 12


def inherited_columns(model: FittedModel) -> set[int]:
    """Return the encoded columns whose main effect no output selected."""
    polynomial = model.polynomial
    return set(tm.first(polynomial.basis.terms[~polynomial.coef.any(axis=1)]).tolist())


def headline(model: FittedModel) -> str:
    """Name the estimator and the kind of response."""
    family = printable(model.family.title)
    response = f" of {printable(model.response)}" if model.response else ""
    rows = counted(model.rows, "weighted row" if model.has_weights else "row")
    return f"{model.estimator} ({family}){response}, on {rows}"


def scale_notes(model: FittedModel) -> list[str]:
    """Say what the coefficients are measured in and against, where that is not plain."""
    polynomial, notes = model.polynomial, []
    if model.family.scale:
        notes.append(f"Coefficients are on the scale of {model.family.scale}.")
    encoding, terms = polynomial.encoding, polynomial.basis.terms
    used = np.unique(encoding.sources[tm.columns_in(terms)])
    factors = [
        v for v in (encoding.variables[source] for source in used) if v.reference is not None
    ]
    if references := [printable(column_label(v.name, v.reference)) for v in factors]:
        more = ", …" * (len(references) > _MOST_REFERENCES)
        notes.append(f"Reference levels: {', '.join(references[:_MOST_REFERENCES])}{more}.")
    if not polynomial.basis.hierarchical and (tm.kind(terms) != tm.MAIN).any():
        notes.append(
            "Products are not centred here, so a standardized main effect is the slope where its "
            "partners are 0."
        )
    return notes


def description(model: FittedModel) -> list[str]:
    """Say in sentences how large the model is and how it was chosen."""
    basis = model.basis
    mains, pairs, squares = np.bincount(tm.kind(basis.terms), minlength=3).tolist()
    inherited = len(inherited_columns(model))
    predictors = counted(len(model.encoding.variables), "predictor")
    size = f"{counted(len(basis.terms), 'term')} from {predictors}"
    if len(basis.terms):
        size += f": {counted(mains, 'main effect')}"
        size += f" ({inherited:,} inherited)" if inherited else ""
        size += f", {counted(pairs, 'interaction')}, {counted(squares, 'square')}"
    sentences = [f"{size}.", f"{_choice(model)}.", *_fit(model)]
    if not basis.hierarchical and model.search.method != "shim":
        sentences.append("Regular standardization: a term may lack its parents.")
    if model.has_offset:
        sentences.append("The offset is added to these terms.")
    if model.settings.get("class_weight") is not None:
        sentences.append("Classes are weighted, so the probabilities are not the observed shares.")
    return sentences


def _fit(model: FittedModel) -> list[str]:
    if model.explained is None or not np.isfinite(model.explained) or not model.family.has_mean:
        return []
    return [f"Explains {percent(model.explained)} of the {variation(model)} in the training rows."]


def variation(model: FittedModel) -> str:
    """Name what a model explains a share of."""
    return "variance" if model.family.least_squares else "deviance"


def percent(share: float) -> str:
    """Write a share, and never as -0.0%."""
    return f"{round(share, 3) + 0.0:.1%}"


def criterion(model: FittedModel) -> str:
    """Name what a stepwise search lowered."""
    return model.search.criterion.upper().replace("AICC", "AICc")


def further_choices(model: FittedModel) -> list[str]:
    """Say what a lasso chose beside lambda."""
    search, settings = model.search, model.settings
    choices = [f"gamma = {search.gamma:g}"] if search.relaxed else []
    if np.size(settings["second_order_penalty"]) > 1 or settings["guard"]:
        none = " (main effects only)" if np.isinf(search.second_order_penalty) else ""
        choices.append(f"second-order penalty = {search.second_order_penalty:g}{none}")
    return choices


def _choice(model: FittedModel) -> str:
    method, settings = model.search.method, model.settings
    if method == "other":
        return f"Selected by {printable(model.provenance['engine'])}"
    if method == "stepwise":
        reached = f"{criterion(model)} = {model.search.moves['aic'].iloc[-1]:.2f}"
        moves = counted(len(model.search.moves) - 1, "move")
        return f"{reached}, after {moves} from the {model.search.start} model"
    penalty = f"lambda = {model.search.lambda_:.4g}"
    if method == "shim":
        penalty += f" and ratio = {model.search.ratio:.4g}"
    if method == "lasso":
        penalty = ", ".join([penalty, *further_choices(model)])
    if not model.search.is_tuned:
        if method == "lasso" and model.search.tuned_by and further_choices(model):
            return f"{penalty}, chosen by {model.search.tuned_by} at that one lambda"
        return f"{penalty}, not tuned"
    if method == "lasso" and not model.search.is_chosen_by(settings["rule"]):
        return f"{penalty}, as asked for"
    rule = " and the one-standard-error rule" if settings.get("rule") == "1se" else ""
    return f"{penalty}, chosen by {model.search.tuned_by}{rule}"
