"""Validators of an estimator's parameters, which name the argument and the rule."""

import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from hstd_r.families.base import Family
from hstd_r.families.known import OF_CLASSES, OF_NUMBERS
from hstd_r.messages import listed, suggestion

_LARGEST_SEED = 2**31 - 1


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """Return the value if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(
            f"{name} must be one of {allowed}, not {value!r}.{suggestion(str(value), choices)}"
        )
    return value


def number(name: str, value: Any, low: float, high: float = np.inf) -> float:
    """Return the value if it is a finite number in the closed range."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not low <= value <= high or not np.isfinite(value):
        rule = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be a finite number {rule}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return the value if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def jobs(n_jobs: Any) -> int | None:
    """Return joblib's ``n_jobs``."""
    if n_jobs is not None and (not is_whole(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of workers or -1, not {n_jobs!r}.")
    return n_jobs


def proper_fraction(name: str, value: Any) -> float:
    """Return the value if it lies strictly between 0 and 1."""
    if not 0 < number(name, value, 0, 1) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def is_whole(value: Any) -> bool:
    """Tell whether the value is an integer and no boolean."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def whole_number(name: str, value: Any, low: int) -> int:
    """Return the value if it is an integer of at least ``low``."""
    if not is_whole(value) or value < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    return int(value)


def seed(random_state: Any) -> int:
    """Return a seed for R's ``set.seed``; None and a ``RandomState`` draw one."""
    if random_state is None:
        return int(np.random.default_rng().integers(_LARGEST_SEED))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(_LARGEST_SEED))
    if not is_whole(random_state) or abs(random_state) > _LARGEST_SEED:
        raise ValueError(
            f"random_state must be None or a whole number within ±{_LARGEST_SEED}, as for R's "
            f"set.seed, not {random_state!r}."
        )
    return int(random_state)


def read_family(name: Any, args: Any, known: Collection[str] = OF_NUMBERS) -> Family:
    """Return the family of numbers that an estimator's parameters describe."""
    if isinstance(name, str) and name in OF_CLASSES.keys() - set(known):
        raise ValueError(f"For family={name!r}, use HierarchicalLassoClassifier.")
    family = OF_NUMBERS[one_of("family", name, list(known))]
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
