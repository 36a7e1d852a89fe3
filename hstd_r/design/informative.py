"""Which encoded columns stay in a design: those that vary, and repeat no earlier one."""

import numpy as np
from numpy.typing import NDArray

from hstd_r.cautions import warn
from hstd_r.design import degenerate
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats
from hstd_r.design.guard import LOG, PLAIN
from hstd_r.design.names import listed


def informative(values: Floats, encoding: Encoding) -> NDArray[np.bool_]:
    """Mark the columns to keep, and warn of the others."""
    constant = degenerate.is_constant(values.min(axis=0), values.max(axis=0))
    if constant.all():
        raise ValueError("Every column of X is constant. Pass at least one that varies.")
    varying = np.flatnonzero(~constant)
    copies = degenerate.duplicates(values[:, varying] if constant.any() else values)
    later, earlier = varying[list(copies)], varying[list(copies.values())]
    kept = ~constant
    kept[later] = False
    if encoding.guarded:
        kept &= kept[encoding.stems] | (encoding.forms < LOG)
        # The guard's own columns often repeat each other. Only a whole variable's loss is news.
        lost = ~np.isin(encoding.sources, encoding.sources[kept]) & (encoding.forms == PLAIN)
        constant, later, earlier = constant & lost, later[lost[later]], earlier[lost[later]]
    labels = encoding.labels
    if constant.any():
        warn(f"Left out as constant: {listed(labels[j] for j in np.flatnonzero(constant))}.")
    if later.size:
        warn(
            f"Left out as duplicates of earlier columns: {listed(labels[j] for j in later)} "
            f"(the same, up to units, as {listed(labels[j] for j in earlier)})."
        )
    return kept
