"""What every selector gives back."""

from dataclasses import dataclass

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats


@dataclass(frozen=True, eq=False)
class Selection:
    """A selector's standardized coefficients, terms × outputs, and the engine that found them."""

    terms: tm.Terms
    coef: Floats
    intercept: Floats
    engine: str
    used_r: bool = True
    # The share of deviance explained, if the selector knows it.
    explained: float | None = None
