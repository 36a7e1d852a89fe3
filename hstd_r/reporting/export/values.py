"""What the settings of every script are made of: values spelled for R, and copies of scripts."""

import re
from typing import Any

import numpy as np

from hstd_r.bridge.discovery import scripts_folder
from hstd_r.design import terms as tm
from hstd_r.inputs.problem import Problem

Settings = tuple[dict[str, Any], dict[str, bytes]]

TOLERANCE = 1e-6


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
