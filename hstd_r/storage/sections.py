"""A fitted model as the sections of a model file, and back."""

from dataclasses import Field, fields
from typing import Any

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis, Polynomial
from hstd_r.design.encoding import Encoding, Guard, Variable
from hstd_r.design.frames import Floats
from hstd_r.families.known import stored_family
from hstd_r.model.coverage import SHARES, Coverage
from hstd_r.model.diagnostics import Aliases
from hstd_r.model.fitted import FittedDesign, FittedModel, Reduction
from hstd_r.model.lasso_path import LassoPath
from hstd_r.model.moments import Moments, covariance_pairs
from hstd_r.model.searches import Moves, Search, ShimGrid
from hstd_r.storage.json_values import decode, encode, is_storable

_OPTIONAL_KEYS = (
    "missing_level",
    "order",
    "is_quoted",
    "cuts",
    "piece_scale",
    "reference",
    "codes",
)
_SEARCHES = {search.method: search for search in (Search, Moves, ShimGrid, LassoPath, Reduction)}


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
    polynomial = model.polynomial
    family = model.family
    labels = model.family.labels
    if labels is not None and labels.dtype == object and not is_storable(labels.tolist()):
        raise ValueError(
            f"Class labels of type {type(labels[0]).__name__} cannot be saved. Fit with text or "
            "numbers as labels."
        )
    details = {_key(field): getattr(model.search, field.name) for field in fields(model.search)}
    full = details.pop("full", None)
    return ({"full": describe(full)} if full else {}) | {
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
            "follow_up": encode(model.follow_up),
            "aliases": tm.to_lists(model.aliases.ravel()),
        },
        "provenance": dict(model.provenance),
        "details": {key: encode(value) for key, value in details.items()},
        "coverage": coverage_section(model.coverage),
        "reading": dict(model.reading),
    }


def restore(sections: dict[str, Any]) -> FittedModel | FittedDesign:
    """Undo `describe`."""
    estimator = sections["estimator"]
    settings = _decoded(sections["parameters"])
    encoding, basis = read_design_sections(sections)
    cautions = tuple(map(str, sections["cautions"]))
    if "model" not in sections:
        return FittedDesign(estimator, settings, encoding, basis, cautions)
    fit = sections["model"]
    details = _decoded(sections["details"])
    if "full" in sections:
        details["full"] = restore(sections["full"])
    family = stored_family(fit["family"], decode(fit["classes"]), _decoded(fit["family_args"]))
    polynomial = Polynomial(
        encoding,
        basis,
        finite_array(fit["standardized_coef"], len(basis.terms), family.width),
        finite_array(fit["standardized_intercept"], family.width),
        finite_array(fit["ranges"], 3, len(encoding.sources)),
    )
    search = _SEARCHES[fit["method"]]
    names = {_key(field): field.name for field in fields(search)}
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
        decode(fit.get("follow_up")),
    )


def _read_aliases(terms: list[list[int]], columns: int) -> Aliases:
    """Read a list of terms in which each odd one is followed by an alias."""
    if not all(0 <= column < columns for term in terms for column in term):
        raise ValueError("an alias names a column that it does not have")
    return tm.from_lists(terms).reshape(-1, 2)


def _key(field: Field) -> str:
    return field.metadata.get("key", field.name.strip("_"))


def _decoded(section: dict[str, Any]) -> dict[str, Any]:
    return {name: decode(value) for name, value in section.items()}


def design_sections(encoding: Encoding, basis: Basis) -> dict[str, Any]:
    """Return the sections "variables", "columns" and "terms"."""
    return {
        "variables": [
            {"name": variable.name, "levels": variable.levels and list(variable.levels)}
            | ({"declared": list(variable.declared)} if variable.declared else {})
            | ({"guard": _guard_entry(variable.guard)} if variable.guard else {})
            | ({} if variable.base is None else {"base": variable.base})
            for variable in encoding.variables
        ],
        "columns": {
            "named": encoding.named,
            "variable": encoding.sources.tolist(),
            "level": encoding.codes.tolist(),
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


def read_design_sections(sections: dict[str, Any]) -> tuple[Encoding, Basis]:
    """Undo `design_sections`."""
    encoding = _encoding(sections)
    return encoding, _basis(sections, len(encoding.sources))


def _encoding(sections: dict[str, Any]) -> Encoding:
    variables = tuple(
        Variable(
            entry["name"],
            entry["levels"] and tuple(entry["levels"]),
            tuple(entry.get("declared", ())),
            _guard(entry["guard"], entry["levels"]) if "guard" in entry else None,
            entry.get("base"),
        )
        for entry in sections["variables"]
    )
    if len({variable.guard is None for variable in variables}) > 1:
        raise ValueError("only some of its variables have a guard")
    columns = sections["columns"]
    sources, levels = np.array([columns["variable"], columns["level"]], dtype=np.intp)
    encoding = Encoding(variables, sources, levels, bool(columns["named"]))
    if min(sources.min(), levels.min()) < 0 or len(set(encoding.labels)) < len(sources):
        raise ValueError("its columns do not match its variables")
    return encoding


def _guard_entry(guard: Guard) -> dict[str, Any]:
    defaults = vars(Guard())
    entry = {k: v for k, v in vars(guard).items() if k not in _OPTIONAL_KEYS or v != defaults[k]}
    return {key: list(v) if isinstance(v, tuple) else v for key, v in entry.items()}


def _guard(entry: dict[str, Any], levels: list[str] | None) -> Guard:
    fields: Any = {key: tuple(v) if isinstance(v, list) else v for key, v in entry.items()}
    guard = Guard(**fields)
    if levels is None and not guard.left_out:
        low, high, fill = finite_array([*guard.bounds, guard.fill], 3)
        finite_array([*guard.bends, guard.shift or 0], -1)
        if not low <= fill <= high or (guard.shift is not None and low + guard.shift <= 0):
            raise ValueError("the guard's bounds do not hold its median, or allow no logarithm")
    return guard


def _basis(sections: dict[str, Any], width: int) -> Basis:
    columns = sections["columns"]
    entries = sections["terms"]
    if any(not 0 <= column < width for term in entries["columns"] for column in term):
        raise ValueError("a term has a column that is not there")
    terms = tm.from_lists(entries["columns"])
    basis = Basis(
        terms,
        finite_array(columns["centre"], width),
        finite_array(columns["scale"], width),
        finite_array(entries["centre"], len(terms)),
        finite_array(entries["scale"], len(terms)),
        bool(entries["hierarchical"]),
    )
    if not np.array_equal(
        terms, tm.with_parents(terms) if basis.hierarchical else np.unique(terms)
    ):
        raise ValueError("its terms are out of order or lack a parent")
    if (basis.scale <= 0).any() or (basis.term_scale <= 0).any():
        raise ValueError("a scale is not positive")
    return basis


def finite_array(values: Any, *shape: int) -> Floats:
    """Return stored numbers in a shape."""
    array = np.array(values, dtype=np.float64).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing or infinite")
    return array


def coverage_section(coverage: Coverage | None) -> dict[str, Any] | None:
    """Return the section "coverage". Empty cells are bits, written in hexadecimal."""
    if coverage is None:
        return None
    return {
        "quantiles": coverage.quantiles.tolist(),
        "two_valued": sorted(coverage.two_valued),
        "empty_cells": [
            [*pair, np.packbits(cells).tobytes().hex()] for pair, cells in coverage.empty.items()
        ],
        "means": encode(coverage.means),
        "whole": sorted(coverage.whole),
        "relations": encode(coverage.relations),
    } | ({"moments": _moments_entry(coverage.moments)} if coverage.moments else {})


def _moments_entry(moments: Moments) -> dict[str, Any]:
    return {
        "terms": tm.to_lists(moments.terms),
        "means": moments.means.tolist(),
        # By way of text, so that each has only the digits of single precision.
        "covariances": [float(str(value)) for value in moments.covariances],
        "largest": moments.largest,
    }


def _read_moments(entry: dict[str, Any], encoding: Encoding) -> Moments:
    terms = tm.from_lists(entry["terms"])
    largest = int(entry["largest"])
    if not np.array_equal(terms, tm.with_parents(terms)):
        raise ValueError("the terms of its moments are out of order or lack a parent")
    count = len(covariance_pairs(encoding, terms, largest)[0])
    covariances = finite_array(entry["covariances"], count)
    means = finite_array(entry["means"], len(terms))
    return Moments(terms, means, covariances.astype(np.float32), largest)


def read_coverage(section: dict[str, Any] | None, encoding: Encoding) -> Coverage | None:
    """Undo `coverage_section`."""
    if section is None:
        return None
    sizes = [len(variable.levels or (0, 1)) for variable in encoding.variables]
    empty = {
        (j, k): np.unpackbits(np.frombuffer(bytes.fromhex(bits), np.uint8))[: sizes[j] * sizes[k]]
        for j, k, bits in section["empty_cells"]
    }
    return Coverage(
        finite_array(section["quantiles"], len(sizes), len(SHARES)),
        frozenset(section["two_valued"]),
        {pair: cells > 0 for pair, cells in empty.items()},
        decode(section.get("means")),
        frozenset(section.get("whole", ())),
        decode(section.get("relations")),
        _read_moments(section["moments"], encoding) if "moments" in section else None,
    )
