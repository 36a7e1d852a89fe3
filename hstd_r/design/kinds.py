"""What kind of predictor a training column is, if it is any."""

import datetime
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.encoding import BOOLEAN_LEVELS, Variable, cell_type_error, factorize
from hstd_r.design.frames import is_number, row_name
from hstd_r.design.spelling import level_text

_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)
_DATE_TEXT = re.compile(r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d))([ T].*)?")
_ANY_DATE_TEXT = re.compile(
    rf"{_DATE_TEXT.pattern}|\s*(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([ T]\d.*)?"
)
_NUMBER_TEXT = re.compile(r"\s*[-+]?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_MAX_TEXT_LEVELS = 1000
MAX_NUMERIC_CODES = 10
_AS_CATEGORY = "If its values really are categories, mark it with astype('category')."
AN_ID = "an ID"
DATES = "dates or times"


class NoPredictorError(ValueError):
    """A column that the guard leaves out, for this reason, and that is refused without it."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


def describe(column: pd.Series, name: str, lenient: bool = False) -> Variable:
    """Decide how a training column is encoded, refusing what would be misread.

    If `lenient`, a few numbers among words are taken for a factor's codes, and 20220104 for a date.
    """
    if column.dtype.kind in "fiuc":
        return Variable(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _category(column, name)
    codes, values = factorize(column, name)
    if all(isinstance(value, bool | np.bool_) for value in values):
        return _factor(name, tuple(sorted(str(value) for value in values)), BOOLEAN_LEVELS)
    if all(is_number(value) for value in values):
        return Variable(name)
    _refuse_other_objects(values, name, _ANY_DATE_TEXT if lenient else _DATE_TEXT)
    if not lenient or len(values) > MAX_NUMERIC_CODES:
        _refuse_stray_words(values, codes, column.index, name)
    if len(values) > _MAX_TEXT_LEVELS or len(values) >= max(8, len(column) / 2 + 1):
        raise _identifier_error(name, len(values), len(column), _AS_CATEGORY)
    return Variable(name, tuple(sorted(str(value) for value in values)))


def _category(column: pd.Series, name: str) -> Variable:
    factorize(column, name)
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


def _refuse_other_objects(values: list, name: str, date_text: re.Pattern[str]) -> None:
    if any(isinstance(value, _DATE_TYPES) for value in values) or all(
        isinstance(value, str) and date_text.fullmatch(value) for value in values
    ):
        raise NoPredictorError(
            f"Column {name!r} holds dates or times. Turn it into a number, such as days since a "
            f"start, or drop it. {_AS_CATEGORY}",
            DATES,
        )
    for value in values:
        if not isinstance(value, str) and not is_number(value):
            raise cell_type_error(name, f"a {type(value).__name__}")


def _refuse_stray_words(values: list, codes: NDArray[np.intp], index: pd.Index, name: str) -> None:
    numeric = np.array([is_number(v) or bool(_NUMBER_TEXT.fullmatch(v)) for v in values])
    rows = numeric[codes]
    many = numeric.sum() > MAX_NUMERIC_CODES
    if numeric.all():
        if many or any(is_number(value) for value in values):
            message = (
                f"Column {name!r} holds numbers as text, or an ID. Convert it with "
                f"pandas.to_numeric, or drop it. {_AS_CATEGORY}"
            )
            is_id = len(values) == len(codes) and all(str(value).isdigit() for value in values)
            raise NoPredictorError(message, AN_ID) if is_id else ValueError(message)
        return
    # Codes such as 0, 1, 2, "3+" are a factor; a word that is rare among numbers is a typo.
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
