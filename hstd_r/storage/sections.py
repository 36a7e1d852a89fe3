"""A fitted model as the sections of a model file, and back."""

from dataclasses import fields
from typing import Any

from hstd_r.design import terms as tm
from hstd_r.design.polynomial import Polynomial
from hstd_r.families.known import stored_family
from hstd_r.model.aliases import Aliases
from hstd_r.model.fitted import FittedDesign, FittedModel
from hstd_r.model.lasso_path import LassoPath
from hstd_r.model.searches import Moves, Search, ShimGrid
from hstd_r.storage.coverage import coverage_section, read_coverage
from hstd_r.storage.encoding import design_sections, finite_array, read_design_sections
from hstd_r.storage.json_values import decode, encode, is_storable

_SEARCHES = {search.method: search for search in (Search, Moves, ShimGrid, LassoPath)}


def describe(fitted: FittedModel | FittedDesign) -> dict[str, Any]:
    """Return the sections for a fitted model, or for the transformer, which has no "model"."""
    sections = {
        "estimator": fitted.estimator,
        "parameters": {name: encode(fitted.settings[name]) for name in sorted(fitted.settings)},
        **design_sections(fitted.encoding, fitted.basis),
        "cautions": list(fitted.cautions),
    }
    return sections if isinstance(fitted, FittedDesign) else sections | _model_sections(fitted)


def _model_sections(model: FittedModel) -> dict[str, Any]:
    polynomial, family, labels = model.polynomial, model.family, model.family.labels
    if labels is not None and labels.dtype == object and not is_storable(labels.tolist()):
        raise ValueError(
            f"Class labels of type {type(labels[0]).__name__} cannot be saved. Fit with text or "
            "numbers as labels."
        )
    return {
        "model": {
            "family": family.name,
            "family_args": {name: encode(value) for name, value in family.args.items()},
            "method": model.search.method,
            "response": model.response,
            "rows": model.rows,
            "has_weights": model.has_weights,
            "has_offset": model.has_offset,
            "has_groups": model.has_groups,
            "classes": encode(labels),
            "standardized_coef": polynomial.coef.tolist(),
            "standardized_intercept": polynomial.intercept.tolist(),
            "ranges": polynomial.ranges.tolist(),
            "explained": encode(model.explained),
            "baseline": encode(model.baseline),
            "aliases": tm.to_lists(model.aliases.ravel()),
        },
        "provenance": dict(model.provenance),
        "details": {
            field.name.strip("_"): encode(getattr(model.search, field.name))
            for field in fields(model.search)
        },
        "coverage": coverage_section(model.coverage),
        "reading": dict(model.reading),
    }


def restore(sections: dict[str, Any]) -> FittedModel | FittedDesign:
    """Undo `describe`."""
    estimator, settings = sections["estimator"], _decoded(sections["parameters"])
    encoding, basis = read_design_sections(sections)
    cautions = tuple(map(str, sections["cautions"]))
    if "model" not in sections:
        return FittedDesign(estimator, settings, encoding, basis, cautions)
    fit, details = sections["model"], _decoded(sections["details"])
    family = stored_family(fit["family"], decode(fit["classes"]), _decoded(fit["family_args"]))
    polynomial = Polynomial(
        encoding,
        basis,
        finite_array(fit["standardized_coef"], len(basis.terms), family.width),
        finite_array(fit["standardized_intercept"], family.width),
        finite_array(fit["ranges"], 3, len(encoding.sources)),
    )
    search = _SEARCHES[fit["method"]]
    names = {field.name.strip("_"): field.name for field in fields(search)}
    return FittedModel(
        estimator,
        settings,
        family,
        polynomial,
        search(**{names[name]: value for name, value in details.items()}),
        dict(sections["provenance"]),
        fit["response"],
        int(fit["rows"]),
        bool(fit["has_weights"]),
        bool(fit["has_offset"]),
        cautions,
        dict(sections["reading"]),
        decode(fit["explained"]),
        decode(fit["baseline"]),
        _read_aliases(fit["aliases"], len(encoding.sources)),
        read_coverage(sections.get("coverage"), encoding),
        bool(fit["has_groups"]),
    )


def _read_aliases(terms: list[list[int]], columns: int) -> Aliases:
    """Read a list of terms in which each odd one is followed by an alias."""
    if not all(0 <= column < columns for term in terms for column in term):
        raise ValueError("an alias names a column that it does not have")
    return tm.from_lists(terms).reshape(-1, 2)


def _decoded(section: dict[str, Any]) -> dict[str, Any]:
    return {name: decode(value) for name, value in section.items()}
