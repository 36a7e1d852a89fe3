"""A measure of how well a model predicts, with what its interval needs."""

from typing import NamedTuple

from hstd_r.design.frames import Floats


class Measure(NamedTuple):
    """An estimate, and each row's share of its error to first order, weights included.

    The interval is symmetric on ``scale``: "identity", "log" or "logit". The ``influence`` is on
    the estimate's own scale. An estimate that is NaN has a ``reason``.
    """

    estimate: float
    influence: Floats
    scale: str = "identity"
    reason: str = ""
