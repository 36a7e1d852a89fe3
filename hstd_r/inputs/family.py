"""Reading ``family`` and ``family_args``."""

from collections.abc import Collection, Mapping
from typing import Any

from hstd_r.design.names import listed
from hstd_r.families.base import Family
from hstd_r.families.known import OF_CLASSES, OF_NUMBERS
from hstd_r.inputs import parameters


def read_family(name: Any, args: Any, known: Collection[str] = OF_NUMBERS) -> Family:
    """Return the family of numbers that an estimator's parameters describe."""
    if isinstance(name, str) and name in OF_CLASSES.keys() - set(known):
        raise ValueError(f"For family={name!r}, use HierarchicalLassoClassifier.")
    family = OF_NUMBERS[parameters.one_of("family", name, list(known))]
    if args is None:
        return family()
    if not isinstance(args, Mapping):
        raise ValueError(f"family_args must be a dict such as {{'power': 1.5}}, not {args!r}.")
    if unknown := [key for key in args if key not in family.settable]:
        raise ValueError(
            f"family_args has {listed(unknown)}, but family={name!r} takes "
            f"{listed(family.settable) or 'none'}. Leave it out, or change the family."
        )
    return family(**args)
