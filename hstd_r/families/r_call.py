"""A family as R is told of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class RCall:
    """How R fits a family. `r_scripts/family.R` and the exported scripts read this.

    Attributes
    ----------
    builtin
        glmnet's own name for it; None if glmnet is given the family object.
    response
        The form of y: "numbers", "shares", "classes", "several" or "survival".
    fitter
        What fits it with no penalty: "lm", "glm" or "coxph"; None if nothing does.
    package, constructor, args
        The function that makes its family object, if it has one, and that function's arguments.
    ties
        For survival times: "breslow" or "efron".
    """

    builtin: str | None
    response: str = "numbers"
    fitter: str | None = "glm"
    package: str = "stats"
    constructor: str | None = None
    args: Mapping[str, Any] = field(default_factory=dict)
    ties: str | None = None
