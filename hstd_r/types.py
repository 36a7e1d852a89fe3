"""The types of the public functions' arguments."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, BaseShuffleSplit

# The frames and columns of polars and pyarrow are array-like.
Table: TypeAlias = pd.DataFrame | ArrayLike | Mapping[str, ArrayLike]
PerRow: TypeAlias = pd.Series | pd.DataFrame | ArrayLike
# (X, y), and then any weights, offset and strata.
ValidationSet: TypeAlias = Sequence[Table | PerRow | None]
CrossValidation: TypeAlias = int | BaseCrossValidator | BaseShuffleSplit | Iterable
Seed: TypeAlias = int | np.random.RandomState | None
Numbers: TypeAlias = float | Sequence[float] | np.ndarray
Names: TypeAlias = str | Iterable[str]
Pairs: TypeAlias = bool | str | Iterable[str | tuple[str, str]]
MissingValues: TypeAlias = float | str | Sequence[float | str] | Mapping[str, object] | None
Forbidden: TypeAlias = str | Sequence[str | tuple[str, str]] | None
ClassWeight: TypeAlias = Literal["balanced"] | Mapping[object, float] | None
Bounds: TypeAlias = Mapping[str, float | str | Sequence[float | str | None]]
Values: TypeAlias = Mapping[str, PerRow]
FilePath: TypeAlias = str | os.PathLike[str]
