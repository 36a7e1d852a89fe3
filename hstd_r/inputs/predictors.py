"""Reading X: the design of a training frame, and other rows of the same columns."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hstd_r.cautions import warn
from hstd_r.design.design import Design, build_design
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats, as_frame, has_names
from hstd_r.design.scaling import AUTO_SHIFT, SCALINGS
from hstd_r.inputs import parameters


def read_design(
    frame: pd.DataFrame, named: bool, settings: Mapping[str, Any], weights: Floats | None = None
) -> Design:
    """Check the design's parameters among an estimator's, and build it."""
    kinds = ("hierarchical", "regular")
    kind, shift = (
        parameters.one_of("standardization", settings["standardization"], kinds),
        settings["shift"],
    )
    is_auto = isinstance(shift, str) and shift == "auto"
    return build_design(
        frame,
        named=named,
        hierarchical=kind == "hierarchical",
        scaling=parameters.one_of("scaling", settings["scaling"], SCALINGS),
        shift=AUTO_SHIFT if is_auto else parameters.number('shift ("auto")', shift, -1, 1),
        interactions=settings["interactions"],
        squares=settings["squares"],
        weights=weights,
        guard=parameters.flag("guard", settings["guard"]),
        screened=settings["_screens"],
        settled=settings["_settled"],
    )


def aligned(X: Any, encoding: Encoding, owner: str) -> pd.DataFrame:
    """Return the columns of a fit, in its order. ``owner`` is the estimator, for messages."""
    frame = encoding.align(as_frame(X, bool(encoding.variables)), has_names(X), owner)
    if encoding.named and not has_names(X):
        warn(
            f"X does not have valid feature names, but {owner} was fitted with feature names. Its "
            "columns are taken in the order of the fit."
        )
    return frame
