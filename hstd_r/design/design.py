"""The design of one training set: what a selector is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.cautions import warn
from hstd_r.design import degenerate
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis, term_columns
from hstd_r.design.candidates import Candidates
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats
from hstd_r.design.guard import PLAIN
from hstd_r.design.guarding import guarded_variables
from hstd_r.design.informative import informative
from hstd_r.design.memory import blocks, require_memory
from hstd_r.design.names import listed, term_labels
from hstd_r.design.nominal import Nominal
from hstd_r.design.scaling import centre_and_scale, shifted
from hstd_r.design.support import Support
from hstd_r.design.variables import Variable

_BLOCK_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class Design:
    """Encoded training rows, their scaling and the candidate terms. No term is built until asked.

    Attributes
    ----------
    values
        The encoded columns, less the constant and the duplicate ones.
    centre, scale
        What turns ``values`` into ``z``: 0 and 1 under regular standardization.
    ranges
        The least, mean and greatest value of each encoded column, as three rows. The ends are
        those of the counted rows; the means, like the centres, of all.
    counted
        The rows with a positive weight, or None for all.
    nominal
        The design as the user counts it, before any column is left out.
    """

    encoding: Encoding
    values: Floats
    candidates: Candidates
    centre: Floats
    scale: Floats
    hierarchical: bool
    scaling: str
    ranges: Floats
    two_valued: NDArray[np.bool_]
    counted: NDArray[np.bool_] | None
    nominal: Nominal

    @cached_property
    def z(self) -> Floats:
        """The columns whose products are the terms."""
        z = self.values - self.centre
        z /= self.scale
        return z

    def take(self, rows: NDArray[np.intp]) -> "Design":
        """Return the design of some of the rows, with the centres and scales of all."""
        counted = None if self.counted is None else self.counted[rows]
        return replace(self, values=self.values.T.take(rows, axis=1).T, counted=counted)

    def labels(self, terms: tm.Terms) -> list[str]:
        """Name terms."""
        return term_labels(terms, self.encoding.labels)

    def namer(self, terms: tm.Terms) -> Callable[[int], str]:
        """Return what names one of these terms by its position, for R's messages."""
        return lambda position: self.labels(terms[position : position + 1])[0]

    def all_terms(self, copies: float, remedy: str) -> tm.Terms:
        """List every candidate, unless that many copies of their matrix would not fit in memory."""
        rows, count = len(self.values), self.candidates.count
        require_memory(
            8 * copies * rows * count, f"A design of {rows:,} rows × {count:,} terms", remedy
        )
        return self.candidates.all()

    def matrix(self, terms: tm.Terms, out: Floats | None = None) -> Floats:
        """Build the terms' standardized columns. One that is constant is returned as zeros."""
        matrix = np.empty((len(self.values), len(terms)), order="F") if out is None else out
        for block in blocks(len(terms), len(matrix), _BLOCK_CELLS):
            columns = term_columns(self.z, terms[block], matrix[:, block])
            counted = columns if self.counted is None else columns[self.counted]
            constant = degenerate.is_constant(counted.min(axis=0), counted.max(axis=0))
            if not self.hierarchical:
                centre, scale = self._term_scaling(columns)
                columns -= centre
                columns /= scale
            # A solver that standardizes would blow rounding noise up into a predictor.
            columns[:, constant] = 0.0
        return matrix

    def basis(self, terms: tm.Terms) -> Basis:
        """Return what makes the same columns from other rows, and transforms back."""
        centre, scale = np.zeros(len(terms)), np.ones(len(terms))
        if not self.hierarchical:
            for block in blocks(len(terms), len(self.values), _BLOCK_CELLS):
                centre[block], scale[block] = self._term_scaling(term_columns(self.z, terms[block]))
        return Basis(terms, self.centre, self.scale, centre, scale, self.hierarchical)

    def _term_scaling(self, columns: Floats) -> tuple[Floats, Floats]:
        centre, scale, _ = centre_and_scale(columns, self.scaling)
        return centre, np.where(scale > 0, scale, 1.0)


def build_design(
    frame: pd.DataFrame,
    *,
    named: bool,
    hierarchical: bool,
    scaling: str,
    shift: float,
    interactions: Any,
    squares: Any,
    weights: Floats | None = None,
    guard: bool = False,
    screened: bool = False,
    settled: tuple[Variable, ...] = (),
) -> Design:
    """Encode and scale a training frame.

    Weights only tell which rows count for the ranges, for the guard and in making a column vary.
    A selector that says it has `screened` products gets the guard's hinges, and has to apply
    `Support` itself, as there may be too many pairs to list. The `settled` variables keep their
    guards, whatever these rows hold.
    """
    if len(frame) < 2:
        raise ValueError("X has 1 sample, which cannot be scaled. Pass more rows.")
    counted = None if weights is None or weights.all() else weights > 0
    rows = slice(None) if counted is None else counted
    if guard:
        variables = guarded_variables(frame.iloc[rows], screened, settled)
        encoding = Encoding.of(variables, named, len(frame))
    else:
        encoding = Encoding.learn(frame, named)
    values = encoding.encode(frame)
    low, high = values.min(axis=0), values.max(axis=0)
    degenerate.refuse_extreme(low, high, encoding.labels)
    rounding = 1e-14 * np.maximum(np.abs(low), np.abs(high))
    two_valued = ((values <= low + rounding) | (values >= high - rounding)).all(axis=0)
    nominal = Nominal(encoding.sources[~two_valued], interactions, squares)
    kept = informative(values[rows], encoding)
    if not kept.all():
        encoding, values = encoding.subset(kept), np.asfortranarray(values[:, kept])
        low, high, two_valued = low[kept], high[kept], two_valued[kept]
    candidates = Candidates.choose(encoding, two_valued, interactions, squares)
    if guard and not screened:
        candidates = Support.of(values[rows], two_valued).narrowed(candidates)

    centre, scale, no_range = centre_and_scale(values, scaling)
    no_range &= encoding.forms == PLAIN
    if no_range.any():
        names = listed(encoding.labels[j] for j in np.flatnonzero(no_range))
        warn(f"The IQR of {names} is 0, so the SD is used as the scale instead.")
    if hierarchical:
        centre = shifted(centre, scale, shift)
    else:
        centre, scale = np.zeros_like(centre), np.ones_like(scale)
    if counted is not None:
        low, high = values[counted].min(axis=0), values[counted].max(axis=0)
    ranges = np.array([low, values.mean(axis=0), high])
    return Design(
        encoding,
        values,
        candidates,
        centre,
        scale,
        hierarchical,
        scaling,
        ranges,
        two_valued,
        counted,
        nominal,
    )
