"""Measure what monotone shapes cost at 20 terms, beside monotone boosting and a monotone EBM."""

import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.guard import compare
from benchmarks.guard_methods import Fitted, boosting, ebm, guard
from benchmarks.guard_tables import FIRST, HELD_BACK, SECOND, Split, Table

TERMS = 20
# By table: the increasing columns, and the decreasing ones. Chosen before any constrained model
# was fitted to them. Change none to meet a target.
DIRECTIONS = {
    "Sacramento": ("sqft baths", ""),
    "HousePrices": ("lotsize bedrooms bathrooms stories garage", ""),
    "SaratogaHouses": ("livingArea landValue lotSize bathrooms", ""),
    "Auto": ("year", "weight horsepower displacement"),
    "cpus": ("mmin mmax cach", "syct"),
    "concrete": ("cement age", "water"),
    "Carseats": ("CompPrice Advertising Income", "Price"),
    "HMDA": ("pirat lvrat chist mhist", ""),
    "Pima.tr2": ("glu bmi ped", ""),
    "Wells": ("arsenic education", "distance"),
}


class Known(Table):
    """A table of the guard's benchmark whose directions are known."""

    def splits(self) -> Iterator[Split]:
        """Yield each split, with 1 or -1 by monotone column in ``X.attrs["signs"]``."""
        up, down = map(str.split, DIRECTIONS[self.item])
        for split in super().splits():
            split.X.attrs["signs"] = dict.fromkeys(up, 1) | dict.fromkeys(down, -1)
            yield split


def _signs(split: Split) -> list[int]:
    return [split.X.attrs["signs"].get(name, 0) for name in split.X]


def monotone(split: Split, classes: bool) -> Fitted:
    """Fit the guarded lasso with the table's directions."""
    signs = split.X.attrs["signs"]
    shapes = {name: "increasing" if sign > 0 else "decreasing" for name, sign in signs.items()}
    return guard(split, classes, TERMS, shapes=shapes)


def monotone_boosting(split: Split, classes: bool) -> Fitted:
    """Fit gradient boosting with the table's directions."""
    return boosting(split, classes, monotonic_cst=split.X.attrs["signs"])


def monotone_ebm(split: Split, classes: bool) -> Fitted:
    """Fit an EBM with the table's directions. It needs ``pip install interpret-core``."""
    return ebm(split, classes, monotone_constraints=_signs(split))


_TABLES = {table.item: table for table in FIRST + SECOND + HELD_BACK}
LISTS = {"monotone": [Known(*_TABLES[item]) for item in DIRECTIONS]}
METHODS = {
    "free": partial(guard, max_terms=TERMS),
    "monotone": monotone,
    "boosting": monotone_boosting,
    "ebm": monotone_ebm,
}
TARGETS = (
    ("loss", "monotone", "free", "geometric mean", 1.01),
    ("seconds", "monotone", "free", "geometric mean", 1.5),
    ("loss", "monotone", "boosting", "geometric mean", 1.0),
    ("loss", "monotone", "ebm", "geometric mean", 1.0),
)

if __name__ == "__main__":
    sys.exit(compare(LISTS, METHODS, TARGETS, __doc__))
