"""A column of X: numbers, or a factor with levels."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.cautions import warn
from hstd_r.design.frames import CellTypeError, refuse_missing, row_name
from hstd_r.design.guard import MISSING_LEVEL, Guard
from hstd_r.design.names import column_label, listed

BOOLEAN_LEVELS = ("False", "True")
_BOOLEAN_OR_MISSING = (*BOOLEAN_LEVELS, MISSING_LEVEL)
OR_GUARD = " A fit with guard=True takes them as they are."


@dataclass(frozen=True)
class Variable:
    """A column of X. A factor has levels, as text, of which the first is the reference.

    If the training rows lack a level that the column's type declares, ``declared`` has them all.
    Under the guard the levels are sorted, and there is a reference only if there are two.
    """

    name: str
    levels: tuple[str, ...] | None = None
    declared: tuple[str, ...] = field(default=(), compare=False)
    guard: Guard | None = None

    @property
    def reference(self) -> str | None:
        """The level that a factor's others are compared with, if there is one."""
        return self.levels[0] if self.levels and not (self.guard and self.levels[2:]) else None

    @property
    def encoded(self) -> list[int]:
        """The levels, or the forms of a number, that get a column."""
        guard, levels = self.guard, self.levels
        if levels is None:
            return [0] if guard is None else [] if guard.left_out else guard.forms
        if guard and self.reference is None:
            rare = set(guard.rare)
            return [position for position, level in enumerate(levels) if level not in rare]
        # A factor with one level gets a constant column, to be reported like any other.
        return list(range(1, len(levels))) or [0]

    def label(self, level: int) -> str:
        """Name the column of one of `encoded`."""
        if self.levels is None and self.guard:
            return self.guard.label(self.name, level)
        return column_label(self.name, self.levels[level] if self.levels else None)

    def codes(self, column: pd.Series) -> NDArray[np.intp]:
        """Return each row's position among the levels; under the guard, -1 if it has none."""
        assert self.levels is not None
        codes, values = factorize(column, self.name, may_be_missing=self.guard is not None)
        positions = {level: position for position, level in enumerate(self.levels)}
        if BOOLEAN_LEVELS in (self.levels, self.declared) or self.levels == _BOOLEAN_OR_MISSING:
            values = [{"0": False, "1": True}.get(level_text(value), value) for value in values]
        positions |= dict.fromkeys(self._check_absent(values), 0)
        found = np.array([positions.get(level_text(value), -1) for value in values])[codes]
        if self.guard:
            return np.where(found < 0, positions.get(self.guard.fill, -1), found)  # type: ignore[arg-type]
        if (found < 0).any():
            row = int(found.argmin())
            raise ValueError(
                f"Column {self.name!r} has the unseen level {level_text(values[codes[row]])!r} in "
                f"{row_name(column.index, row)}; the fit saw {listed(self.levels)}. Correct or "
                f"drop such rows, or fit on data that has the level.{OR_GUARD}"
            )
        return found

    def check_absent(self, column: pd.Series) -> None:
        """Warn of declared levels that the training rows lacked, in a column that is not read."""
        self._check_absent(column.dropna().unique())

    def _check_absent(self, values: Iterable[object]) -> list[str]:
        assert self.levels is not None
        lacking = set(self.declared) - set(self.levels)
        if absent := sorted(lacking & {level_text(value) for value in values} if lacking else ()):
            warn(
                f"No training row had {listed(absent)} in column {self.name!r}, so such rows are "
                f"predicted as its reference level, {self.levels[0]!r}. Fit on rows that have it."
            )
        return absent


def level_text(value: object) -> str:
    """Write a level so that 1, 1.0 and "1" are the same one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def factorize(
    column: pd.Series, name: str, may_be_missing: bool = False
) -> tuple[NDArray[np.intp], list]:
    """Return each row's code and the distinct values. A missing one is the last, or an error."""
    if not may_be_missing:
        refuse_missing(column.isna().to_numpy(), column.index, f"Column {name!r}", OR_GUARD)
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise cell_type_error(name, "lists or other containers") from error
    return codes, [*values, *[MISSING_LEVEL] * may_be_missing]


def cell_type_error(name: str, found: str) -> CellTypeError:
    """Return the error for cells that are neither text nor numbers."""
    return CellTypeError(
        f"Column {name!r} holds {found}, but each cell of the X argument must be a string, a "
        "boolean or a real number. Convert the column or drop it."
    )
