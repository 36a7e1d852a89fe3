"""The sections of a model file that say how raw columns become the terms' columns."""

from typing import Any

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats
from hstd_r.design.variables import Variable


def design_sections(encoding: Encoding, basis: Basis) -> dict[str, Any]:
    """Return the sections "variables", "columns" and "terms"."""
    return {
        "variables": [
            {"name": variable.name, "levels": variable.levels and list(variable.levels)}
            | ({"declared": list(variable.declared)} if variable.declared else {})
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
        )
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
