"""The section of a model file that says where the training rows lay."""

from typing import Any

import numpy as np

from hstd_r.design.encoding import Encoding
from hstd_r.model.coverage import SHARES, Coverage
from hstd_r.storage.encoding import finite_array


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
    }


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
    )
