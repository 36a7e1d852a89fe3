"""The sections of a model file that say how raw columns become the terms' columns."""

from typing import Any

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats
from hstd_r.design.guard import Guard
from hstd_r.design.variables import Variable


def design_sections(encoding: Encoding, basis: Basis) -> dict[str, Any]:
    """Return the sections "variables", "columns" and "terms"."""
    return {
        "variables": [
            {"name": variable.name, "levels": variable.levels and list(variable.levels)}
            | ({"declared": list(variable.declared)} if variable.declared else {})
            | ({"guard": _guard_entry(variable.guard)} if variable.guard else {})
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
            _guard(entry["guard"], entry["levels"]) if "guard" in entry else None,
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
    return {key: list(v) if isinstance(v, tuple) else v for key, v in vars(guard).items()}


def _guard(entry: dict[str, Any], levels: list[str] | None) -> Guard:
    fields: Any = {key: tuple(v) if isinstance(v, list) else v for key, v in entry.items()}
    guard = Guard(**fields)
    if levels is None and not guard.left_out:
        low, high, fill = finite_array([*guard.bounds, guard.fill], 3)
        finite_array([*guard.knots, guard.shift or 0], -1)
        if not low <= fill <= high or (guard.shift is not None and low + guard.shift <= 0):
            raise ValueError("the guard's bounds do not hold its median, or allow no logarithm")
    return guard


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
