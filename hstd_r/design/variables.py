"""What kind of predictor a column is: numbers, or a factor with levels."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.cautions import warn
from hstd_r.design.frames import CellTypeError, is_number, refuse_missing, row_name
from hstd_r.design.guard import MISSING_LEVEL, Guard
from hstd_r.design.names import column_label, listed

_BOOLEAN_LEVELS = ("False", "True")
_BOOLEAN_OR_MISSING = (*_BOOLEAN_LEVELS, MISSING_LEVEL)
_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)
_DATE_TEXT = re.compile(r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d))([ T].*)?")
_NUMBER_TEXT = re.compile(r"\s*[-+]?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_MOST_TEXT_LEVELS = 1000
_MOST_NUMERIC_CODES = 10
_AS_CATEGORY = "If its values really are categories, mark it with astype('category')."
AN_ID = "an ID"
OR_GUARD = " A fit with guard=True takes them as they are."


class NoPredictorError(ValueError):
    """A column that the guard leaves out, for this reason, and that is refused without it."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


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
        if self.guard:
            column = column.astype(object).where(column.notna(), MISSING_LEVEL)
        codes, values = _factorize(column, self.name)
        positions = {level: position for position, level in enumerate(self.levels)}
        if _BOOLEAN_LEVELS in (self.levels, self.declared) or self.levels == _BOOLEAN_OR_MISSING:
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


def describe(column: pd.Series, name: str, lenient: bool = False) -> Variable:
    """Decide how a training column is encoded, refusing what would be misread.

    If `lenient`, a few numbers among words are taken for a factor's codes.
    """
    if column.dtype.kind in "fiuc":
        return Variable(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _category(column, name)
    codes, values = _factorize(column, name)
    if all(isinstance(value, bool | np.bool_) for value in values):
        return _factor(name, tuple(sorted(str(value) for value in values)), _BOOLEAN_LEVELS)
    if all(is_number(value) for value in values):
        return Variable(name)
    _refuse_other_objects(values, name)
    if not lenient or len(values) > _MOST_NUMERIC_CODES:
        _refuse_stray_words(values, codes, column.index, name)
    if len(values) > _MOST_TEXT_LEVELS or len(values) >= max(8, len(column) / 2 + 1):
        raise _identifier_error(name, len(values), len(column), _AS_CATEGORY)
    return Variable(name, tuple(sorted(str(value) for value in values)))


def _factorize(column: pd.Series, name: str) -> tuple[NDArray[np.intp], list]:
    refuse_missing(column.isna().to_numpy(), column.index, f"Column {name!r}", OR_GUARD)
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise _cell_type_error(name, "lists or other containers") from error
    return codes, list(values)


def _category(column: pd.Series, name: str) -> Variable:
    _factorize(column, name)
    used = column.cat.categories[np.unique(column.cat.codes)]
    levels = tuple(level_text(value) for value in used)
    if len(set(levels)) < len(levels):
        raise ValueError(
            f"Column {name!r} has categories that read alike, such as 1 and '1'. Rename them."
        )
    if len(levels) == len(column) >= 8:
        raise _identifier_error(name, len(levels), len(column), "")
    return _factor(name, levels, tuple(level_text(value) for value in column.cat.categories))


def _factor(name: str, levels: tuple[str, ...], declared: tuple[str, ...]) -> Variable:
    return Variable(name, levels, () if declared == levels else declared)


def _refuse_other_objects(values: list, name: str) -> None:
    if any(isinstance(value, _DATE_TYPES) for value in values) or all(
        isinstance(value, str) and _DATE_TEXT.fullmatch(value) for value in values
    ):
        raise NoPredictorError(
            f"Column {name!r} holds dates or times. Turn it into a number, such as days since a "
            f"start, or drop it. {_AS_CATEGORY}",
            "dates or times",
        )
    for value in values:
        if not isinstance(value, str) and not is_number(value):
            raise _cell_type_error(name, f"a {type(value).__name__}")


def _refuse_stray_words(values: list, codes: NDArray[np.intp], index: pd.Index, name: str) -> None:
    numeric = np.array([is_number(v) or bool(_NUMBER_TEXT.fullmatch(v)) for v in values])
    rows = numeric[codes]
    many = numeric.sum() > _MOST_NUMERIC_CODES
    if numeric.all():
        if many or any(is_number(value) for value in values):
            message = (
                f"Column {name!r} holds numbers as text, or an ID. Convert it with "
                f"pandas.to_numeric, or drop it. {_AS_CATEGORY}"
            )
            is_id = len(values) == len(codes) and all(str(value).isdigit() for value in values)
            raise NoPredictorError(message, AN_ID) if is_id else ValueError(message)
        return
    # Codes such as 0, 1, 2, "3+" are a factor; a word that is rare among numbers is a slip.
    rare_word = numeric.sum() > 1 and (rows.mean() >= 0.9 or (~rows).sum() == 1)
    if rare_word or (many and numeric.mean() > 0.5) or any(is_number(value) for value in values):
        row = int(rows.argmin())
        raise ValueError(
            f"Column {name!r} holds numbers, but {row_name(index, row)} is the text "
            f"{values[codes[row]]!r}. Correct or drop such rows, then convert the column with "
            f"pandas.to_numeric. {_AS_CATEGORY}"
        )


def _identifier_error(name: str, levels: int, rows: int, otherwise: str) -> ValueError:
    return NoPredictorError(
        f"Column {name!r} looks like an ID: it has {levels} different values in {rows} rows. "
        f"Drop it or make it the index. {otherwise}".strip(),
        AN_ID,
    )


def _cell_type_error(name: str, found: str) -> CellTypeError:
    return CellTypeError(
        f"Column {name!r} holds {found}, but each cell of the X argument must be a string, a "
        "boolean or a real number. Convert the column or drop it."
    )
