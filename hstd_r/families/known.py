"""The one list of families."""

from typing import Any

from numpy.typing import NDArray

from hstd_r.families.base import Family
from hstd_r.families.classes import Multinomial, TwoClasses
from hstd_r.families.cox import Cox
from hstd_r.families.gaussian import Gaussian
from hstd_r.families.poisson import Poisson

FAMILIES: tuple[type[Family], ...] = (Gaussian, Poisson, Cox, TwoClasses, Multinomial)

OF_NUMBERS = {family.name: family for family in FAMILIES if not family.has_classes}
OF_CLASSES = {family.name: family for family in FAMILIES if family.has_classes}


def stored_family(name: str, classes: NDArray | None, args: dict[str, Any]) -> Family:
    """Return the family that a model file describes."""
    known = OF_NUMBERS if classes is None else OF_CLASSES
    if name not in known:
        raise ValueError("its family and its classes do not agree")
    return known[name](**args, labels=classes)
