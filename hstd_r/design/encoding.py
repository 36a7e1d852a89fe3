"""From a data frame to a matrix of numbers, with treatment coding for factors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.frames import Floats, column_names, finite_numbers, is_plain_number, raw_numbers
from hstd_r.design.guard import HINGE, LOG, PLAIN
from hstd_r.design.kinds import describe
from hstd_r.design.memory import require_memory
from hstd_r.design.names import TermParser, column_label, listed, suggestion
from hstd_r.design.variables import OR_GUARD, Variable


@dataclass(frozen=True, eq=False)
class Encoding:
    """The variables of X, and the encoded columns made of them.

    Attributes
    ----------
    variables
        Every column of the training X, also those that were left out.
    sources
        For each encoded column, the position of its variable.
    levels
        For each encoded column, the position of the level it indicates; for a number, its form,
        which is 0 but under the guard.
    named
        Whether X named its columns; if not, later input is matched by position.
    """

    variables: tuple[Variable, ...]
    sources: NDArray[np.intp]
    levels: NDArray[np.intp]
    named: bool

    @classmethod
    def learn(cls, frame: pd.DataFrame, named: bool) -> "Encoding":
        """Find the encoding of a training frame."""
        variables = tuple(
            Variable(name) if is_plain_number(dtype) else describe(frame.iloc[:, j], name)
            for j, (name, dtype) in enumerate(zip(column_names(frame), frame.dtypes, strict=True))
        )
        return cls.of(variables, named, len(frame))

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
        return replace(self, sources=self.sources[kept], levels=self.levels[kept])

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
        columns = zip(self.sources.tolist(), self.levels.tolist(), strict=True)
        return [self.variables[source].label(level) for source, level in columns]

    @property
    def guarded(self) -> bool:
        """Whether the guard made these columns."""
        return any(variable.guard for variable in self.variables[:1])

    @cached_property
    def forms(self) -> NDArray[np.intp]:
        """The form of each encoded column; a level counts as plain."""
        is_factor = np.array([variable.levels is not None for variable in self.variables], bool)
        return np.where(is_factor[self.sources], PLAIN, self.levels)

    @property
    def hinges(self) -> NDArray[np.bool_]:
        """Which encoded columns are hinges."""
        return self.forms >= HINGE

    @property
    def stems(self) -> NDArray[np.intp]:
        """For a logarithm or a hinge, the first column of its number; for any other, itself."""
        first = np.searchsorted(self.sources, self.sources)
        return np.where(self.forms >= LOG, first, np.arange(len(first)))

    def parser(self, argument: str) -> TermParser:
        """Return a reader for the names in an argument. A column's own name wins over a label."""
        by_variable: list[list[int]] = [[] for _ in self.variables]
        for position in np.flatnonzero(self.forms == PLAIN).tolist():
            by_variable[self.sources[position]].append(position)
        columns: dict[str, list[int]] = {}
        for variable, positions in zip(self.variables, by_variable, strict=True):
            columns[column_label(variable.name)] = positions
            for level in (variable.levels or ())[variable.reference is not None :]:
                columns[column_label(variable.name, level)] = []
        columns |= {label: [position] for position, label in enumerate(self.labels)}
        columns |= {v.name: found for v, found in zip(self.variables, by_variable, strict=True)}
        return TermParser(columns, argument)

    def align(self, frame: pd.DataFrame, named: bool, owner: str) -> pd.DataFrame:
        """Return the frame's columns in training order: by name if it can, else by position."""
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
            return self._encode_guarded(frame)
        is_factor = np.array([variable.levels is not None for variable in self.variables], bool)
        plain = np.array([is_plain_number(dtype) for dtype in frame.dtypes], bool) & ~is_factor
        cells = np.empty(frame.shape, order="F")
        if plain.all():
            cells[:] = frame.to_numpy(dtype=np.float64)
        else:
            cells[:, plain] = frame.iloc[:, plain].to_numpy(dtype=np.float64)
        for j in np.flatnonzero(~plain | ~np.isfinite(cells).all(axis=0)):
            variable, column = self.variables[j], frame.iloc[:, j]
            if is_factor[j]:
                cells[:, j] = variable.codes(column)
            else:
                cells[:, j] = finite_numbers(column, f"Column {variable.name!r}", OR_GUARD)
        if not is_factor.any() and len(self.sources) == len(self.variables):
            return cells
        values = np.asfortranarray(cells[:, self.sources])
        indicators = is_factor[self.sources]
        values[:, indicators] = values[:, indicators] == self.levels[indicators]
        return values

    def _encode_guarded(self, frame: pd.DataFrame) -> Floats:
        values = np.empty((len(frame), len(self.sources)), order="F")
        for source in np.unique(self.sources):
            variable, column = self.variables[source], frame.iloc[:, source]
            own = np.flatnonzero(self.sources == source)
            if variable.guard and variable.levels is None:
                raw = raw_numbers(column, f"Column {variable.name!r}")
                for j in own:
                    values[:, j] = variable.guard.column(raw, self.levels[j])
            else:
                values[:, own] = variable.codes(column)[:, None] == self.levels[own]
        return values
