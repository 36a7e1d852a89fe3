"""A fitted estimator's state as the sections of a model file, and back."""

from typing import Any

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats
from hstd_r.design.polynomial import Polynomial
from hstd_r.design.variables import Variable
from hstd_r.storage.json_values import decode, encode

_FAMILIES = ("gaussian", "poisson", "cox", "binomial", "multinomial")


def describe(model: Any) -> dict[str, Any]:
    """Return the sections for a fitted model, or for the transformer, which has no "model"."""
    polynomial = getattr(model, "_polynomial_", None)
    basis, encoding = polynomial.basis if polynomial else model._basis_, model._encoding_
    sections: dict[str, Any] = {
        "variables": [
            {"name": variable.name, "levels": variable.levels and list(variable.levels)}
            for variable in encoding.variables
        ],
        "columns": {
            "named": encoding.named,
            "variable": encoding.sources.tolist(),
            "level": encoding.levels.tolist(),
            "centre": basis.centre.tolist(),
            "scale": basis.scale.tolist(),
        },
        "terms": {
            "hierarchical": basis.hierarchical,
            "columns": tm.to_lists(basis.terms),
            "centre": basis.term_centre.tolist(),
            "scale": basis.term_scale.tolist(),
        },
    }
    if polynomial:
        sections["model"] = {
            "family": model._family_,
            "response": model._response_,
            "rows": model._rows_,
            "has_weights": model._has_weights_,
            "has_offset": model._has_offset_,
            "classes": encode(getattr(model, "classes_", None)),
            "standardized_coef": polynomial.coef.tolist(),
            "standardized_intercept": polynomial.intercept.tolist(),
            "ranges": polynomial.ranges.tolist(),
        }
        sections["provenance"] = model.provenance_
        sections["details"] = {
            name.strip("_"): encode(getattr(model, name)) for name in model._stored
        }
    return sections


def restore(model: Any, sections: dict[str, Any]) -> None:
    """Make an estimator fitted again."""
    encoding = _encoding(sections)
    basis = _basis(sections, len(encoding.sources))
    if not hasattr(model, "_adopt"):
        model._basis_ = basis
        model._remember_columns(encoding)
        return
    fit = sections["model"]
    classes = decode(fit["classes"])
    if fit["family"] not in _FAMILIES or (classes is None) != (fit["family"] in _FAMILIES[:3]):
        raise ValueError("its family and its classes do not agree")
    if classes is not None:
        model.classes_ = classes
    outputs = len(classes) if fit["family"] == "multinomial" else 1
    polynomial = Polynomial(
        encoding,
        basis,
        _numbers(fit["standardized_coef"], len(basis.terms), outputs),
        _numbers(fit["standardized_intercept"], outputs),
        _numbers(fit["ranges"], 3, len(encoding.sources)),
    )
    model._adopt(polynomial, fit["family"], dict(sections["provenance"]))
    model._response_, model._rows_ = fit["response"], int(fit["rows"])
    model._has_weights_, model._has_offset_ = bool(fit["has_weights"]), bool(fit["has_offset"])
    for name in model._stored:
        setattr(model, name, decode(sections["details"][name.strip("_")]))


def _encoding(sections: dict[str, Any]) -> Encoding:
    variables = tuple(
        Variable(entry["name"], entry["levels"] and tuple(entry["levels"]))
        for entry in sections["variables"]
    )
    columns = sections["columns"]
    sources, levels = np.array([columns["variable"], columns["level"]], dtype=np.intp)
    encoding = Encoding(variables, sources, levels, bool(columns["named"]))
    if min(sources.min(), levels.min()) < 0 or len(set(encoding.labels)) < len(sources):
        raise ValueError("its columns do not match its variables")
    return encoding


def _basis(sections: dict[str, Any], width: int) -> Basis:
    columns, entries = sections["columns"], sections["terms"]
    if any(not 0 <= column < width for term in entries["columns"] for column in term):
        raise ValueError("a term has a column that is not there")
    terms = tm.from_lists(entries["columns"])
    basis = Basis(
        terms,
        _numbers(columns["centre"], width),
        _numbers(columns["scale"], width),
        _numbers(entries["centre"], len(terms)),
        _numbers(entries["scale"], len(terms)),
        bool(entries["hierarchical"]),
    )
    if not np.array_equal(
        terms, tm.with_parents(terms) if basis.hierarchical else np.unique(terms)
    ):
        raise ValueError("its terms are out of order or lack a parent")
    if (basis.scale <= 0).any() or (basis.term_scale <= 0).any():
        raise ValueError("a scale is not positive")
    return basis


def _numbers(values: Any, *shape: int) -> Floats:
    array = np.array(values, dtype=np.float64).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing or infinite")
    return array
