"""What a model is fitted to, and the checks of a response that several families share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.frames import Floats, row_name

# glmnet takes 9.9e35 for infinity, and squares y.
LARGEST_Y = 1e30


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response of some rows as its family read it, with any weights and offsets.

    ``offset`` has a column for each output if there are several. ``strata`` are codes from 0.
    """

    y: Floats
    weights: Floats | None = None
    offset: Floats | None = None
    strata: NDArray[np.intp] | None = None

    @property
    def weights_or_ones(self) -> Floats:
        """A weight for every row."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def y_less_offset(self) -> Floats:
        """What a least-squares model has to explain."""
        return self.y if self.offset is None else self.y - self.offset

    def take(self, rows: NDArray) -> "Outcome":
        """Return the outcome of some of the rows."""
        parts = {name: part[rows] for name, part in vars(self).items() if part is not None}
        return Outcome(**parts)

    def counted(self) -> "Outcome":
        """Return the outcome of the rows that have a positive weight."""
        return self if self.weights is None else self.take(self.weights > 0)


def only_column(columns: list[pd.Series], what: str, hint: str = "") -> pd.Series:
    """Return the column of per-row data that must have one value a row."""
    if len(columns) != 1:
        raise ValueError(f"{what} must be one column, not {len(columns)}. Pass just one.{hint}")
    return columns[0]


def refuse_rows(
    wrong: NDArray[np.bool_],
    column: pd.Series,
    rule: str,
    remedy: str = "Correct or drop such rows.",
) -> None:
    """Raise if any row is marked, naming the first and the rule that it breaks."""
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(
            f"{rule}, but {row_name(column.index, row)} has {column.iloc[row]}. {remedy}"
        )
