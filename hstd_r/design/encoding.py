"""From a data frame to a matrix of numbers: each variable, and the columns that it gets."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.forms import MISSING_LEVEL as MISSING_LEVEL
from hstd_r.design.forms import Form, Hinge, Level, Log, Missing, Piece, Plain
from hstd_r.design.forms import exact_text as exact_text
from hstd_r.design.frames import (
    CellTypeError,
    Floats,
    column_names,
    finite_numbers,
    is_plain_number,
    raw_numbers,
    refuse_missing,
    row_name,
)
from hstd_r.design.memory import require_memory
from hstd_r.design.missing_codes import as_numbers, blanked
from hstd_r.design.spelling import LevelIndex, level_text
from hstd_r.design.terms import TermParser, column_label
from hstd_r.messages import Message, listed, suggestion, warn

# The codes of a numeric predictor's forms, in arrays and model files. From HINGE on come the hinges
# above and below each knot, and then the pieces between the cuts.
PLAIN, MISSING, LOG, HINGE = range(4)

BOOLEAN_LEVELS = ("False", "True")
OR_GUARD = Message(" A fit with {guard=True} takes them as they are.")


@dataclass(frozen=True)
class Guard:
    """The guard's findings for a column, all from the training X and none from y.

    Attributes
    ----------
    missing, clipped
        How many training rows were so.
    fill
        What a missing number counts as; for a factor of two levels, a missing or an unseen one.
    bounds, seen
        Where a numeric predictor is clipped, and its least and greatest training value after that.
    shift
        What is added before the logarithm; None if there is no logarithm.
    knots
        Where the hinges bend.
    rare
        The levels that have too few rows for a column.
    left_out
        Why the column is no predictor, if it is none.
    missing_level
        The name of a factor's missing values, which is none of the user's levels.
    order
        A factor's levels in their declared order, if that is not the sorted one.
    is_quoted
        Whether the name goes in backticks, as X has a column that is named like one of its forms.
    cuts, piece_scale
        Where the pieces meet, and PLAIN or LOG.
    reference
        In a reduced model: the level of a factor of three or more that has no column.
    codes
        The values that mean missing, as text. Before format 4, infinite numbers were clipped.
    """

    missing: int = 0
    clipped: int = 0
    fill: float | str | None = None
    bounds: tuple[float, ...] = ()
    seen: tuple[float, ...] = ()
    shift: float | None = None
    knots: tuple[float, ...] = ()
    rare: tuple[str, ...] = ()
    left_out: str | None = None
    missing_level: str = field(default=MISSING_LEVEL, compare=False)
    order: tuple[str, ...] = field(default=(), compare=False)
    is_quoted: bool = False
    cuts: tuple[float, ...] = ()
    piece_scale: int = PLAIN
    reference: str | None = None
    codes: tuple[str, ...] = ()

    @property
    def forms(self) -> dict[int, Form]:
        """The forms that a numeric predictor has, by their codes."""
        forms: dict[int, Form] = {PLAIN: Plain()}
        if self.missing > 1:
            forms[MISSING] = Missing()
        if self.shift is not None:
            forms[LOG] = Log(self.shift)
        hinges = [Hinge(knot, side) for knot in self.knots for side in (1, -1)]
        ends = itertools.pairwise((-np.inf, *self.cuts, np.inf) if self.cuts else ())
        pieces = [Piece(low, high, forms[self.piece_scale]) for low, high in ends]
        return forms | dict(enumerate([*hinges, *pieces], HINGE))

    @property
    def numeric_codes(self) -> tuple[float, ...]:
        """Those of `codes` that are numbers."""
        return as_numbers(self.codes)

    @property
    def bends(self) -> tuple[float, ...]:
        """The knots and the cuts, in rising order."""
        return tuple(sorted({*self.knots, *self.cuts}))

    def column(self, raw: Floats, code: int) -> Floats:
        """Return one form of raw numbers, which may be missing or infinite."""
        return next(self.columns(raw, [self.forms[code]]))

    def columns(self, raw: Floats, forms: Iterable[Form]) -> Iterator[Floats]:
        """Yield several forms of the same raw numbers, which are filled and clipped only once."""
        filled = np.where(np.isnan(raw), np.float64(self.fill), raw)
        clipped = filled.clip(self.bounds[0], self.bounds[1])
        return (form.of(raw if isinstance(form, Missing) else clipped) for form in forms)


@dataclass(frozen=True)
class Variable:
    """A column of X. A factor has levels, as text, of which the first is the reference.

    If the training rows lack a level that the column's type declares, ``declared`` has them all.
    Under the guard the levels are sorted, and there is a reference only if there are two or the
    model is reduced. ``base`` is its value in the base case, if the user or the guard chose one.
    """

    name: str
    levels: tuple[str, ...] | None = None
    declared: tuple[str, ...] = field(default=(), compare=False)
    guard: Guard | None = None
    base: float | str | None = field(default=None, compare=False)

    @property
    def reference(self) -> str | None:
        """The level that a factor's others are compared with, if there is one."""
        if self.levels and self.guard and self.levels[2:]:
            return self.guard.reference
        return self.levels[0] if self.levels else None

    @property
    def encoded(self) -> list[int]:
        """The codes of the levels, or of a numeric predictor's forms, that get a column."""
        guard = self.guard
        levels = self.levels
        if levels is None:
            return [] if guard and guard.left_out else list(self.forms)
        if guard and levels[2:]:
            without = {*guard.rare, guard.reference}
            return [position for position, level in enumerate(levels) if level not in without]
        # A factor with one level gets a constant column, to be reported like any other.
        return list(range(1, len(levels))) or [0]

    @cached_property
    def forms(self) -> dict[int, Form]:
        """A numeric predictor's forms, by their codes."""
        return self.guard.forms if self.guard else {PLAIN: Plain()}

    def form(self, code: int) -> Form | Level:
        """Return what the column with one of the `encoded` codes is."""
        return Level(self.levels[code]) if self.levels else self.forms[code]

    def label(self, code: int) -> str:
        """Name the column with one of the `encoded` codes."""
        return self.form(code).label(self.name, bool(self.guard and self.guard.is_quoted))

    @property
    def missing_level(self) -> str | None:
        """The level that the guard made of the missing values, if there were any."""
        return self.guard.missing_level if self.guard and self.guard.missing else None

    @property
    def ordered_levels(self) -> list[str]:
        """A factor's levels as they are shown: in the user's order, if one was declared."""
        return list((self.guard and self.guard.order) or self.levels or ())

    def find_levels(self, column: pd.Series) -> NDArray[np.intp]:
        """Return each row's position among the levels, or -1. Another spelling is warned of."""
        assert self.levels is not None
        codes, values = factorize(column, self.name, may_be_missing=self.guard is not None)
        positions = {level: position for position, level in enumerate(self.levels)}
        positions |= dict.fromkeys(self._check_absent(values), 0)
        texts = [level_text(value) for value in values]
        missing = -1 if self.missing_level is None else positions[self.missing_level]
        # A blank cell is missing, as it is in a file.
        positions = {text: missing for text in texts if not text.strip()} | positions
        if strange := [text for text in texts if text not in positions]:
            positions |= self._respelled(strange)
        return np.array([*(positions.get(text, -1) for text in texts), missing])[codes]

    def _respelled(self, texts: list[str]) -> dict[str, int]:
        assert self.levels is not None
        known = self.declared or self.levels
        index = LevelIndex(known, self.missing_level)
        matches = {text: known[found[0]] for text in texts if len(found := index.find(text)) == 1}
        # 0 and 1 are how any array holds booleans.
        odd = [
            text
            for text in matches
            if text not in ("0", "1") or matches[text] not in BOOLEAN_LEVELS
        ]
        if odd:
            warn(
                f"Column {self.name!r} spells its levels otherwise than in the fit, so "
                f"{listed(odd)} is read as {listed(matches[text] for text in odd)}. If those are "
                "other levels, name them apart."
            )
        self._check_absent(matches.values())
        positions = {level: position for position, level in enumerate(self.levels)}
        return {text: positions.get(level, 0) for text, level in matches.items()}

    def codes(self, column: pd.Series) -> NDArray[np.intp]:
        """Return each row's level, with the guard's rule for one that has none, or an error."""
        assert self.levels is not None
        found = self.find_levels(column)
        if self.guard and self.guard.fill is None:
            return found
        if self.guard:
            return np.where(found < 0, self.levels.index(str(self.guard.fill)), found)
        if (found < 0).any():
            row = int(found.argmin())
            raise ValueError(
                Message(
                    "Column {} has the unseen level {} in {}; the fit saw {}. Correct or "
                    "drop such rows, or fit on data that has the level.{}",
                    repr(self.name),
                    repr(level_text(column.iloc[row])),
                    row_name(column.index, row),
                    listed(self.levels),
                    OR_GUARD,
                )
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


def blanked_frame(variables: tuple[Variable, ...], frame: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of these variables, with the values that mean missing made so."""
    for j, variable in enumerate(variables):
        if variable.guard and not variable.guard.left_out:
            column = frame.iloc[:, j]
            if (new := blanked(column, variable.guard.codes, not variable.levels)) is not column:
                frame = frame.copy(deep=False)
                frame.isetitem(j, new)
    return frame


def factorize(
    column: pd.Series, name: str, may_be_missing: bool = False
) -> tuple[NDArray[np.intp], list]:
    """Return each row's code and the distinct values. A missing one has -1, or is an error."""
    if not may_be_missing:
        refuse_missing(column.isna().to_numpy(), column.index, f"Column {name!r}", OR_GUARD)
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise cell_type_error(name, "lists or other containers") from error
    return codes, list(values)


def cell_type_error(name: str, found: str) -> CellTypeError:
    """Return the error for cells that are neither text nor numbers."""
    return CellTypeError(
        f"Column {name!r} holds {found}, but each cell of the X argument must be a string, a "
        "boolean or a real number. Convert the column or drop it."
    )


@dataclass(frozen=True, eq=False)
class Encoding:
    """The variables of X, and the encoded columns made of them.

    Attributes
    ----------
    variables
        Every column of the training X, also those that were left out.
    sources
        For each encoded column, the position of its variable.
    codes
        For each encoded column, the position of the level it indicates, or the code of a numeric
        predictor's form, which is PLAIN unless guarded. `Variable.form` translates either.
    named
        Whether X named its columns; if not, later input is matched by position.
    """

    variables: tuple[Variable, ...]
    sources: NDArray[np.intp]
    codes: NDArray[np.intp]
    named: bool

    @classmethod
    def of(cls, variables: tuple[Variable, ...], named: bool, rows: int = 0) -> "Encoding":
        """Give each variable its columns, unless this many rows of them would not fit in memory."""
        columns = [(j, level) for j, variable in enumerate(variables) for level in variable.encoded]
        if not columns:
            raise ValueError("No column of X is a predictor. Pass numbers or recurring categories.")
        require_memory(
            3 * 8 * rows * len(columns),
            f"Encoding {rows:,} rows as {len(columns):,} columns",
            "Merge the rare levels of large factors, or drop those columns.",
        )
        sources, levels = np.array(columns, dtype=np.intp).T
        return cls(variables, sources, levels, named)

    def subset(self, kept: NDArray) -> "Encoding":
        """Return the encoding with only some of its encoded columns."""
        return replace(self, sources=self.sources[kept], codes=self.codes[kept])

    def only(self, columns: NDArray) -> "Encoding":
        """Return the encoding of these encoded columns, which reads no other variable."""
        subset = self.subset(columns)
        used, sources = np.unique(subset.sources, return_inverse=True)
        return replace(subset, variables=tuple(self.variables[j] for j in used), sources=sources)

    def renamed(self, names: list[str]) -> "Encoding":
        """Return the encoding with names for columns that had none."""
        if len(names) != len(self.variables):
            raise ValueError(
                f"input_features should have length equal to the number of features, "
                f"{len(self.variables)}, not {len(names)}."
            )
        if self.named and names != [variable.name for variable in self.variables]:
            raise ValueError("input_features is not equal to feature_names_in_. Leave it out.")
        pairs = zip(self.variables, names, strict=True)
        return replace(self, variables=tuple(replace(old, name=name) for old, name in pairs))

    @cached_property
    def labels(self) -> list[str]:
        """The name of each encoded column."""
        columns = zip(self.sources.tolist(), self.codes.tolist(), strict=True)
        return [self.variables[source].label(level) for source, level in columns]

    @property
    def guarded(self) -> bool:
        """Whether the guard made these columns."""
        return any(variable.guard for variable in self.variables[:1])

    @cached_property
    def is_factor(self) -> NDArray[np.bool_]:
        """Which variables are factors."""
        return np.array([variable.levels is not None for variable in self.variables], bool)

    @cached_property
    def forms(self) -> NDArray[np.intp]:
        """The code of each encoded column's form; a level counts as PLAIN."""
        return np.where(self.is_factor[self.sources], PLAIN, self.codes)

    @property
    def hinges(self) -> NDArray[np.bool_]:
        """Which encoded columns are hinges or pieces."""
        return self.forms >= HINGE

    @property
    def stems(self) -> NDArray[np.intp]:
        """For a logarithm or a hinge, the first column of its number; for any other, itself."""
        first = np.searchsorted(self.sources, self.sources)
        return np.where(self.forms >= LOG, first, np.arange(len(first)))

    def parser(self, argument: str, every_form: bool = False) -> TermParser:
        """Return a reader for the names in an argument. A column's own name wins over a label.

        It stands for the plain column, or for `every_form` that the guard made of it.
        """
        by_variable: list[list[int]] = [[] for _ in self.variables]
        for position in np.flatnonzero((self.forms == PLAIN) | every_form).tolist():
            by_variable[self.sources[position]].append(position)
        columns: dict[str, list[int]] = {}
        for variable, positions in zip(self.variables, by_variable, strict=True):
            columns[column_label(variable.name)] = positions
            for level in variable.levels or ():
                if level != variable.reference or (variable.guard and variable.guard.reference):
                    columns[column_label(variable.name, level)] = []
        columns |= {label: [position] for position, label in enumerate(self.labels)}
        columns |= {v.name: found for v, found in zip(self.variables, by_variable, strict=True)}
        return TermParser(columns, argument)

    def align(self, frame: pd.DataFrame, named: bool, owner: str) -> pd.DataFrame:
        """Return the frame's columns in training order, with their codes for missing blanked."""
        return blanked_frame(self.variables, self._in_order(frame, named, owner))

    def _in_order(self, frame: pd.DataFrame, named: bool, owner: str) -> pd.DataFrame:
        """Match the columns by name if both have names, and else by position."""
        wanted = [variable.name for variable in self.variables]
        present = {name: j for j, name in enumerate(column_names(frame))}
        missing = [name for name in wanted if name not in present]
        unread = {v.name for v in self.variables if v.guard and v.guard.left_out}
        if named and self.named and missing and unread.issuperset(missing):
            return frame.set_axis(list(present), axis=1).reindex(columns=wanted)
        missing = [name for name in missing if name not in unread or not self.named]
        if named and not missing:
            order = [present[name] for name in wanted]
            if order == list(range(frame.shape[1])):
                return frame
            # Taking the columns at once would copy them.
            columns = {frame.columns[j]: frame.iloc[:, j] for j in order}
            return pd.DataFrame(columns, frame.index, copy=False)
        if named and self.named:
            raise ValueError(
                f"X lacks the column(s) {listed(missing)}, which the model uses. Add or rename "
                f"them.{suggestion(missing[0], present.keys() - set(wanted))}"
            )
        if frame.shape[1] != len(wanted):
            raise ValueError(
                f"X has {frame.shape[1]} features, but {owner} is expecting {len(wanted)} "
                "features as input. Pass the columns of the fit, in their order."
            )
        return frame

    def encode(self, frame: pd.DataFrame) -> Floats:
        """Return the encoded columns of an aligned frame, checking every cell."""
        if self.guarded:
            return np.asarray(EncodedRows.of(self, frame))
        is_factor = self.is_factor
        plain = np.array([is_plain_number(dtype) for dtype in frame.dtypes], bool) & ~is_factor
        cells = np.empty(frame.shape, order="F")
        if plain.all():
            cells[:] = frame.to_numpy(dtype=np.float64)
        else:
            cells[:, plain] = frame.iloc[:, plain].to_numpy(dtype=np.float64)
        for j in np.flatnonzero(~plain | ~np.isfinite(cells).all(axis=0)):
            variable = self.variables[j]
            column = frame.iloc[:, j]
            if is_factor[j]:
                cells[:, j] = variable.codes(column)
            else:
                cells[:, j] = finite_numbers(column, f"Column {variable.name!r}", OR_GUARD)
        if not is_factor.any() and len(self.sources) == len(self.variables):
            return cells
        values = np.asfortranarray(cells[:, self.sources])
        indicators = is_factor[self.sources]
        values[:, indicators] = values[:, indicators] == self.codes[indicators]
        return values


@dataclass(frozen=True, eq=False)
class EncodedRows:
    """The guard's encoded columns, made only when they are read. A large table has hundreds.

    It is indexed as a matrix is. Taking rows gives another of these, and taking columns an array.

    Attributes
    ----------
    cells
        Variables × rows: raw numbers, or the positions of levels.
    """

    # An operator would otherwise build every column.
    __array_ufunc__ = None

    encoding: Encoding
    cells: Floats

    @classmethod
    def of(cls, encoding: Encoding, frame: pd.DataFrame) -> "EncodedRows":
        """Read an aligned frame, checking every cell."""
        cells = np.zeros(frame.shape[::-1])
        for source in np.unique(encoding.sources):
            variable = encoding.variables[source]
            column = frame.iloc[:, source]
            if variable.levels is None:
                cells[source] = raw_numbers(column, f"Column {variable.name!r}")
            else:
                cells[source] = variable.codes(column)
        return cls(encoding, cells)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of encoded columns."""
        return len(self), len(self.encoding.sources)

    def __len__(self) -> int:
        return self.cells.shape[1]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            rows, columns = key
            chosen = np.arange(self.shape[1])[columns]
            values = self[rows]._columns(chosen.ravel())
            return values if chosen.ndim else values[:, 0]
        if isinstance(key, slice):
            return replace(self, cells=self.cells[:, key])
        rows = np.flatnonzero(key) if key.dtype == bool else key.ravel()
        return replace(self, cells=self.cells.take(rows, axis=1))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self[:, :]

    def _columns(self, chosen: NDArray[np.intp]) -> Floats:
        values = np.empty((len(chosen), len(self)))
        sources = self.encoding.sources[chosen]
        for source in np.unique(sources).tolist():
            variable = self.encoding.variables[source]
            own = np.flatnonzero(sources == source)
            codes = self.encoding.codes[chosen[own]]
            if variable.guard and variable.levels is None:
                forms = [variable.forms[code] for code in codes.tolist()]
                columns = variable.guard.columns(self.cells[source], forms)
                for j, column in zip(own.tolist(), columns, strict=True):
                    values[j] = column
            else:
                values[own] = self.cells[source] == codes[:, None]
        return values.T
