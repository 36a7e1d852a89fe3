"""The design of one training set: its informative columns, their scaling and its candidates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.amounts import Amounts
from hstd_r.design.base_values import with_bases
from hstd_r.design.basis import Basis, Polynomial, term_columns
from hstd_r.design.candidates import Candidates, OriginalPositions
from hstd_r.design.constraints import Constraints
from hstd_r.design.encoding import LOG, PLAIN, EncodedRows, Encoding, Variable, blanked_frame
from hstd_r.design.frames import Floats, column_names, is_plain_number
from hstd_r.design.guard import guarded_variables
from hstd_r.design.kinds import describe
from hstd_r.design.memory import blocks, by_column, require_memory
from hstd_r.design.support import Support
from hstd_r.design.terms import term_labels
from hstd_r.messages import Message, listed, warn

_BLOCK_CELLS = 2**18
_MAX_STORED_CELLS = 2**22

# 0.3 and 0.1 + 0.2 are one value; a range of some fifty units in the last place is rounding.
_ROUNDING = 1e-14
_SAME_COLUMN = 1e-10
# The variance of a product is a fourth power, which has to stay within float64.
_LARGEST = 1e70

SCALINGS = ("mean_sd", "median_iqr")
AUTO_SHIFT = 1e-4
ZERO_CENTRE = 1e-8


@dataclass(frozen=True, eq=False)
class Design:
    """Encoded training rows, their scaling and the candidate terms. No term is built until asked.

    Attributes
    ----------
    values
        The encoded columns, less the constant and the duplicate ones. Where the guarded lasso's
        would take much memory they are `EncodedRows`, so read them in blocks or `by_column`.
    centre, scale
        What turns ``values`` into ``z``: 0 and 1 under regular standardization.
    ranges
        The least, mean and greatest value of each encoded column, as three rows. The ends are
        those of the counted rows; the means, like the centres, of all.
    counted
        The rows with a positive weight, or None for all.
    original
        The design as the user counts it, before any column is left out.
    weights
        The user's, before any class weights. A design of some of the rows has none.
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
    original: OriginalPositions
    weights: Floats | None = None
    constraints: Constraints = field(default_factory=Constraints)

    @cached_property
    def z(self) -> Floats:
        """The columns whose products are the terms."""
        z = np.asarray(self.values) - self.centre
        z /= self.scale
        return z

    @property
    def amounts(self) -> Amounts:
        """What the guarded lasso can afford on so many rows."""
        rows = len(self.values) if self.counted is None else int(self.counted.sum())
        return Amounts.of(rows, len(self.encoding.variables))

    @cached_property
    def directions(self) -> dict[int, int]:
        """1 or -1 for each monotone variable, by its position in X."""
        return self.constraints.directions(self.encoding.variables)

    @cached_property
    def leverage(self) -> Floats:
        """Each row's sum of squares over the standardized columns, hinges and pieces aside."""
        straight = np.flatnonzero(~self.encoding.hinges)
        total = np.zeros(len(self.values))
        for block in blocks(len(straight), len(total), _BLOCK_CELLS):
            squares = (self.values[:, straight[block]] - self.ranges[1, straight[block]]) ** 2
            total += squares @ (1 / np.maximum(squares.mean(axis=0), np.finfo(float).tiny))
        return total

    @property
    def counted_values(self) -> Floats:
        """The encoded rows that have a positive weight."""
        return self.values if self.counted is None else self.values[self.counted]

    @property
    def _scaled_rows(self) -> NDArray[np.bool_] | slice:
        """The rows that set the centres and scales. Only the guard leaves any out."""
        return self.counted if self.counted is not None and self.encoding.guarded else slice(None)

    @property
    def unshifted_centre(self) -> Floats:
        """The centres before any was moved away from zero."""
        return _scaling(self.values[self._scaled_rows], self.scaling)[0]

    def take(self, rows: NDArray[np.intp]) -> "Design":
        """Return the design of some of the rows, with the centres and scales of all."""
        counted = None if self.counted is None else self.counted[rows]
        return replace(self, values=take_rows(self.values, rows), counted=counted, weights=None)

    def labels(self, terms: tm.Terms) -> list[str]:
        """Name terms."""
        return term_labels(terms, self.encoding.labels)

    def namer(self, terms: tm.Terms) -> Callable[[int], str]:
        """Return what names one of these terms by its position, for R's messages."""
        return lambda position: self.labels(terms[position : position + 1])[0]

    def all_terms(self, copies: float, remedy: str) -> tm.Terms:
        """List every candidate, unless that many copies of their matrix would not fit in memory."""
        rows = len(self.values)
        count = self.candidates.count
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
            constant = is_constant(counted.min(axis=0), counted.max(axis=0))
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

    def polynomial(self, terms: tm.Terms, coef: Floats, intercept: Floats) -> Polynomial:
        """Keep the terms that a selector chose, and under heredity their parents."""
        chosen = (coef != 0).any(axis=1)
        basis = self.basis(terms[chosen])
        return Polynomial(self.encoding, basis, coef[chosen], intercept, self.ranges).pruned()

    def _term_scaling(self, columns: Floats) -> tuple[Floats, Floats]:
        centre, scale, _ = centre_and_scale(columns[self._scaled_rows], self.scaling)
        return centre, np.where(scale > 0, scale, 1.0)


def take_rows(values: Any, rows: NDArray[np.intp]) -> Any:
    """Return some encoded rows, with each column in one run of memory."""
    return values[rows] if isinstance(values, EncodedRows) else values.T.take(rows, axis=1).T


def extent(values: Floats) -> Floats:
    """Return each column's least, mean and greatest value, as three rows."""
    return by_column(values, lambda v: np.array([v.min(axis=0), v.mean(axis=0), v.max(axis=0)]))


def plain_variables(frame: pd.DataFrame) -> tuple[Variable, ...]:
    """Decide how each column is encoded without the guard."""
    return tuple(
        Variable(name) if is_plain_number(dtype) else describe(frame.iloc[:, j], name)
        for j, (name, dtype) in enumerate(zip(column_names(frame), frame.dtypes, strict=True))
    )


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
    screens_products: bool = False,
    fixed_guards: tuple[Variable, ...] = (),
    missing_values: Any = None,
    reference: Any = None,
    exposure: Floats | None = None,
    constraints: Constraints | None = None,
) -> Design:
    """Encode and scale a training frame.

    The guard heeds the weights. Otherwise they only tell which rows count, as for the ranges.
    A selector that `screens_products` gets the guard's hinges, and has to apply
    `Support` itself, as there may be too many pairs to list. The `fixed_guards` variables keep
    their guards, whatever these rows hold. A factor's commonest level is that of most `exposure`.
    """
    if len(frame) < 2:
        raise ValueError("X has 1 sample, which cannot be scaled. Pass more rows.")
    counted = None if weights is None or weights.all() else weights > 0
    rows = slice(None) if counted is None else counted
    if guard:
        own = None if weights is None else weights[rows]
        variables = guarded_variables(
            frame.iloc[rows], screens_products, fixed_guards, own, missing_values
        )
        frame = blanked_frame(variables, frame)
    elif missing_values is not None:
        raise ValueError(Message("{missing_values} needs {guard=True}, which fills such cells in."))
    else:
        variables = plain_variables(frame)
    constraints = constraints or Constraints()
    variables = tuple(map(constraints.shaped, variables))
    if constraints.directions(variables) and not screens_products:
        raise ValueError(
            Message("Only the lasso has monotone {shapes}. Use that, or ask for a linear shape.")
        )
    variables = with_bases(variables, frame, reference, weights if exposure is None else exposure)
    cells = len(frame) * sum(len(variable.encoded) for variable in variables) if guard else 0
    is_stored = not screens_products or cells <= _MAX_STORED_CELLS
    encoding = Encoding.of(variables, named, len(frame) if is_stored else 0)
    values: Any = encoding.encode(frame) if is_stored else EncodedRows.of(encoding, frame)
    ranges, two_valued = _ranges(values)
    refuse_extreme(ranges[0], ranges[2], encoding.labels)
    original = OriginalPositions(encoding.sources[~two_valued], interactions, squares)
    if counted is not None:
        ranges[::2] = extent(values[counted])[::2]
    kept = informative(values[rows], encoding, is_constant(ranges[0], ranges[2]))
    if not kept.all():
        encoding = encoding.subset(kept)
        values = (
            np.asfortranarray(values[:, kept]) if is_stored else replace(values, encoding=encoding)
        )
        ranges = ranges[:, kept]
        two_valued = two_valued[kept]
    candidates = Candidates.choose(encoding, two_valued, interactions, squares)
    candidates = candidates.within(constraints, encoding)
    if guard and not screens_products:
        candidates = Support.of(values[rows], two_valued).narrowed(candidates)

    centre, scale, no_range = _scaling(values[rows] if guard else values, scaling)
    no_range = (no_range > 0) & (encoding.forms == PLAIN)
    if no_range.any():
        names = listed(encoding.labels[j] for j in np.flatnonzero(no_range))
        warn(f"The IQR of {names} is 0, so the SD is used as the scale instead.")
    if hierarchical:
        centre = shifted(centre, scale, shift)
    else:
        centre, scale = np.zeros_like(centre), np.ones_like(scale)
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
        original,
        weights,
        constraints,
    )


def hierarchically_scaled(design: Design) -> Design:
    """Return the design under hierarchical standardization, measured anew from its values."""
    ranges, two_valued = _ranges(design.counted_values)
    if design.counted is not None:
        ranges[1] = extent(design.values)[1]
    centre, scale, _ = _scaling(design.counted_values, design.scaling)
    scale = np.where(scale > 0, scale, 1.0)
    centre = shifted(centre, scale, AUTO_SHIFT)
    return replace(
        design, centre=centre, scale=scale, hierarchical=True, ranges=ranges, two_valued=two_valued
    )


def _ranges(values: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the `extent` of the columns, and which have only their least and greatest values."""

    def of(columns: Floats) -> Floats:
        low, _, high = ranges = extent(columns)
        rounding = _ROUNDING * np.maximum(np.abs(low), np.abs(high))
        at_ends = (columns <= low + rounding) | (columns >= high - rounding)
        return np.vstack([ranges, at_ends.all(axis=0)])

    found = by_column(values, of)
    return found[:3], found[3] > 0


def _scaling(values: Floats, scaling: str) -> Any:
    return by_column(values, lambda columns: centre_and_scale(columns, scaling))


def informative(
    values: Floats, encoding: Encoding, constant: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mark the columns to keep, and warn of the others."""
    if constant.all():
        raise ValueError("Every column of X is constant. Pass at least one that varies.")
    copies = duplicates(values, constant)
    later, earlier = np.array([list(copies), list(copies.values())], dtype=np.intp)
    kept = ~constant
    kept[later] = False
    if encoding.guarded:
        kept &= kept[encoding.stems] | (encoding.forms < LOG)
        # The guard's own columns often repeat each other. Only a whole variable's loss is news.
        lost = ~np.isin(encoding.sources, encoding.sources[kept]) & (encoding.forms == PLAIN)
        earlier = earlier[lost[later]]
        later = later[lost[later]]
        constant = constant & lost
    labels = encoding.labels
    if constant.any():
        warn(f"Left out as constant: {listed(labels[j] for j in np.flatnonzero(constant))}.")
    if later.size:
        warn(
            f"Left out as duplicates of earlier columns: {listed(labels[j] for j in later)} "
            f"(the same, up to units, as {listed(labels[j] for j in earlier)})."
        )
    return kept


def is_constant(low: Floats | float, high: Floats | float) -> NDArray[np.bool_]:
    """Tell from their extremes which columns vary by no more than rounding."""
    return high - low <= _ROUNDING * np.maximum(np.abs(low), np.abs(high))


def refuse_extreme(low: Floats, high: Floats, labels: Sequence[str]) -> None:
    """Raise for columns whose products would overflow or vanish."""
    size = np.maximum(np.abs(low), np.abs(high))
    extreme = (size > _LARGEST) | ((size > 0) & (size < 1 / _LARGEST))
    if extreme.any():
        raise ValueError(
            f"Column(s) {listed(labels[j] for j in np.flatnonzero(extreme).tolist())} are beyond "
            f"{_LARGEST:g} or within {1 / _LARGEST:g} of zero, where products cannot be computed. "
            "Change their units."
        )


def duplicates(matrix: Floats, constant: NDArray[np.bool_] | bool = False) -> dict[int, int]:
    """Map each column that is an earlier one in other units to that earlier one."""
    # Copies have the same projection on any direction, so sorting by one puts them side by side.
    direction = np.sin(np.arange(1.0, len(matrix) + 1) ** 2)

    def project(columns: Floats) -> Floats:
        means = columns.mean(axis=0)
        centred = columns - means
        norms = np.sqrt(np.einsum("ij,ij->j", centred, centred))
        return np.array([means, norms, direction @ centred])

    means, norms, projections = by_column(matrix, project)
    varying = np.flatnonzero((norms > 0) & ~np.asarray(constant))
    keys = np.abs(projections)[varying] / norms[varying] / np.linalg.norm(direction)
    order = np.argsort(keys)
    close = np.diff(keys[order]) <= _SAME_COLUMN
    found: dict[int, int] = {}
    edges = np.flatnonzero(np.diff(close, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        group = np.sort(varying[order[start : stop + 1]])
        while len(group) > 1:
            units = (matrix[:, group] - means[group]) / norms[group]
            signed = units * np.sign(units[:, 0] @ units)
            same = np.linalg.norm(signed - units[:, :1], axis=0) <= _SAME_COLUMN
            found |= dict.fromkeys(group[same][1:].tolist(), int(group[0]))
            group = group[~same]
    return found


def centre_and_scale(matrix: Floats, scaling: str) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Return each column's centre and scale, and where an IQR of 0 gave way to the SD."""
    deviation = matrix.std(axis=0, ddof=1)
    if scaling == "mean_sd":
        return matrix.mean(axis=0), deviation, np.zeros(matrix.shape[1], dtype=bool)
    # NumPy's default quantile is R's type 7.
    lower, median, upper = np.quantile(matrix, [0.25, 0.5, 0.75], axis=0)
    no_range = is_constant(lower, upper) | (upper - lower <= 1e-14 * deviation)
    return median, np.where(no_range, deviation, upper - lower), no_range


def shifted(centre: Floats, scale: Floats, shift: float) -> Floats:
    """Move each centre that is zero by a small multiple of its scale.

    No whole-number combination of 1, sin 1, sin 2, ... is zero, so interactions of equal and
    opposite size cannot cancel in a parent.
    """
    multiples = shift * (1 + np.sin(np.arange(1, len(centre) + 1)) / 2)
    return np.where(np.abs(centre) <= ZERO_CENTRE * scale, centre + multiples * scale, centre)
