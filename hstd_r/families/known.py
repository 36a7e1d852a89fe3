"""The one list of families."""

from typing import Any

from numpy.typing import NDArray

from hstd_r.families.base import Family
from hstd_r.families.binomial import Binomial
from hstd_r.families.classes import Multinomial, TwoClasses
from hstd_r.families.cox import Cox
from hstd_r.families.gaussian import Gaussian, MultiGaussian
from hstd_r.families.log_link import Gamma, NegativeBinomial, OtherLogLink, Poisson, Tweedie

FAMILIES: tuple[type[Family], ...] = (
    Gaussian,
    Poisson,
    Cox,
    Gamma,
    Tweedie,
    NegativeBinomial,
    Binomial,
    MultiGaussian,
    TwoClasses,
    Multinomial,
)

OF_NUMBERS = {family.name: family for family in FAMILIES if not family.has_classes}
OF_CLASSES = {family.name: family for family in FAMILIES if family.has_classes}


def wrapped_log_link(estimator: str, power: Any = None) -> Family:
    """Return the family of another library's model with a log link, by its class and its power."""
    if "Tweedie" in estimator and power is not None and (power == 0 or power >= 1):
        return Tweedie(power)
    named = (family() for family in (Poisson, Gamma) if family.__name__ in estimator)
    return next(named, OtherLogLink())


def stored_family(name: str, classes: NDArray | None, args: dict[str, Any]) -> Family:
    """Return the family that a model file describes."""
    known = OF_NUMBERS | {OtherLogLink.name: OtherLogLink} if classes is None else OF_CLASSES
    if name not in known:
        raise ValueError("its family and its classes do not agree")
    return known[name](**args, labels=classes)
