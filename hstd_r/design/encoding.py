"""From a data frame to a matrix of numbers, with treatment coding for factors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.frames import Floats, column_names, finite_numbers, is_plain_number
from hstd_r.design.memory import require_memory
from hstd_r.design.names import TermParser, column_label, listed, suggestion
from hstd_r.design.variables import Variable, describe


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
        For each encoded column, the position of the level it indicates; 0 for numbers.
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
        encoding = cls.of(variables, named)
        require_memory(
            3 * 8 * len(frame) * len(encoding.sources),
            f"Encoding {len(frame):,} rows as {len(encoding.sources):,} columns",
            "Merge the rare levels of large factors, or drop those columns.",
        )
        return encoding

    @classmethod
    def of(cls, variables: tuple[Variable, ...], named: bool) -> "Encoding":
        """Give each number a column, and each level but a factor's first."""
        # A factor with one level gets a constant column, to be reported like any other.
        columns = [
            (j, level)
            for j, variable in enumerate(variables)
            for level in range(1, len(variable.levels or ())) or [0]
        ]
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
        variables = (self.variables[source] for source in self.sources.tolist())
        return [
            column_label(variable.name, variable.levels[level] if variable.levels else None)
            for variable, level in zip(variables, self.levels.tolist(), strict=True)
        ]

    def parser(self, argument: str) -> TermParser:
        """Return a reader for the names in an argument. A column's own name wins over a label."""
        by_variable: list[list[int]] = [[] for _ in self.variables]
        for position, source in enumerate(self.sources.tolist()):
            by_variable[source].append(position)
        columns: dict[str, list[int]] = {}
        for variable, positions in zip(self.variables, by_variable, strict=True):
            columns[column_label(variable.name)] = positions
            for level in (variable.levels or ())[1:]:
                columns[column_label(variable.name, level)] = []
        columns |= {label: [position] for position, label in enumerate(self.labels)}
        columns |= {v.name: found for v, found in zip(self.variables, by_variable, strict=True)}
        return TermParser(columns, argument)

    def align(self, frame: pd.DataFrame, named: bool, owner: str) -> pd.DataFrame:
        """Return the frame's columns in training order: by name if it can, else by position."""
        wanted = [variable.name for variable in self.variables]
        present = {name: j for j, name in enumerate(column_names(frame))}
        missing = [name for name in wanted if name not in present]
        if named and not missing:
            order = [present[name] for name in wanted]
            return frame if order == list(range(frame.shape[1])) else frame.iloc[:, order]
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
                cells[:, j] = finite_numbers(column, f"Column {variable.name!r}")
        if not is_factor.any() and len(self.sources) == len(self.variables):
            return cells
        values = np.asfortranarray(cells[:, self.sources])
        indicators = is_factor[self.sources]
        values[:, indicators] = values[:, indicators] == self.levels[indicators]
        return values
