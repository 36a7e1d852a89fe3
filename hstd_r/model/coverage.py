"""Where the training rows lay, so that a plot can keep to where there were data."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design, by_column
from hstd_r.design.encoding import PLAIN, Encoding
from hstd_r.design.frames import Floats, is_plain_number, raw_numbers
from hstd_r.design.memory import blocks
from hstd_r.model.moments import Moments

SHARES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
# By the position of a term of two indicators: 2 × 2, true at each combination that no row had.
Unseen = dict[int, NDArray[np.bool_]]

_SAMPLE = 4000
_BLOCK_CELLS = 2**20
# Every pair among this many factors is looked at; of any further ones, the pairs that have a term.
_MAX_CROSSED = 40
_MAX_SETTINGS = 5
_MAX_RELATED = 200
# Of a sum of standardized columns. This allows for shares that were rounded to three decimals.
_EXACT_VARIANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Coverage:
    """A few facts of the training rows, by the position of a column in X.

    Attributes
    ----------
    quantiles
        Columns × `SHARES`, of the raw values that are not missing; 0 for a factor.
    two_valued
        The numbers that take two values. They count as factors, with the lesser value first.
    empty
        For pairs of factors that have one, which cells hold no row, in row-major order.
    means
        The weighted mean of each encoded column; None if the rows had no weights.
    whole
        The numeric predictors that are whole numbers. An experiment's few settings, coded about 0
        or all run symmetrically, stand for a continuous quantity and are not among them.
    relations
        Linear relations that every row meets, as shares that sum to 1 do. Each row has a multiple
        of each encoded column, less its mean, in units in which a breach of 1 is a gross one.
    moments
        Of the terms; None in a file of format 2.
    """

    quantiles: Floats
    two_valued: frozenset[int]
    empty: dict[tuple[int, int], NDArray[np.bool_]]
    means: Floats | None = None
    whole: frozenset[int] = frozenset()
    relations: Floats | None = None
    moments: Moments | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, design: Design, terms: tm.Terms) -> "Coverage":
        """Look at the rows of positive weight, for a model that may come to have these terms."""
        encoding = design.encoding
        rows = np.arange(len(frame)) if design.counted is None else np.flatnonzero(design.counted)
        sample = rows
        if len(rows) > _SAMPLE:
            sample = np.sort(np.random.default_rng(0).choice(rows, _SAMPLE, False))
        is_number = ~encoding.is_factor
        in_design = np.unique(encoding.sources)
        quantiles = np.zeros((len(is_number), len(SHARES)))
        numbers = in_design[is_number[in_design]]
        sampled = frame.take(sample)
        whole: list[int] = []
        is_experiment = True
        for block in blocks(len(numbers), len(sample), _BLOCK_CELLS):
            cells = _numbers(sampled.take(numbers[block], axis=1))
            quantiles[numbers[block]] = _quantiles(cells)
            is_whole, is_setting = _kinds_of_number(cells)
            whole += numbers[block][is_whole].tolist()
            is_experiment &= bool(is_setting.all())

        plain = is_number[encoding.sources] & (encoding.codes == PLAIN) & design.two_valued
        middles = design.ranges[::2, plain].mean(axis=0)
        middle = dict(zip(encoding.sources[plain].tolist(), middles, strict=True))
        factors = set(in_design[~is_number[in_design]].tolist()) | middle.keys()
        pairs = _pairs(factors, *(encoding.sources[side(terms)] for side in (tm.first, tm.second)))
        codes = {}
        sizes = {}
        for j in set(itertools.chain(*pairs)):
            if j in middle:
                values = _numbers(frame.iloc[:, [j]])[:, 0]
                found = np.where(np.isnan(values), -1, values > middle[j])
            else:
                found = encoding.variables[j].codes(frame.iloc[:, j])
            # From 1, so that a row with no level has a cell too.
            codes[j] = (found[rows] + 1).astype(np.int32)
            sizes[j] = len(encoding.variables[j].levels or (0, 1)) + 1
        empty = {(j, k): _empty(codes[j], codes[k], sizes[j], sizes[k]) for j, k in pairs}
        weights = design.weights
        means = (
            None
            if weights is None
            else by_column(design.values, lambda v: weights @ v) / weights.sum()
        )
        return cls(
            quantiles,
            frozenset(middle),
            {pair: cells for pair, cells in empty.items() if cells.any()},
            means,
            frozenset(() if is_experiment else whole),
            _relations(design, sample, is_number[encoding.sources] & (encoding.codes == PLAIN)),
            Moments.of(design, terms, design.ranges[1] if means is None else means),
        )

    def empty_cells(self, pair: tuple[int, int], shape: tuple[int, int]) -> NDArray[np.bool_]:
        """Return levels × levels, true where two factors are known to have had no row."""
        if pair[0] > pair[1]:
            return self.empty_cells(pair[::-1], shape[::-1]).T
        return self.empty[pair].reshape(shape) if pair in self.empty else np.zeros(shape, bool)

    def unseen(self, encoding: Encoding, terms: tm.Terms) -> Unseen:
        """Find the terms of two indicators that have a combination in no row."""
        found = {}
        for position in np.flatnonzero(tm.kind(terms) == tm.INTERACTION).tolist():
            j, k = int(tm.first(terms[position])), int(tm.second(terms[position]))
            pair = int(encoding.sources[j]), int(encoding.sources[k])
            if (min(pair), max(pair)) not in self.empty or (encoding.forms[[j, k]] != PLAIN).any():
                continue
            left, right = (_sides(encoding, column) for column in (j, k))
            seen = left @ ~self.empty_cells(pair, (left.shape[1], right.shape[1])) @ right.T
            if not seen.all():
                found[position] = ~seen
        return found


def _sides(encoding: Encoding, column: int) -> NDArray[np.bool_]:
    """Return 2 × levels: where an indicator is low, and where it is high."""
    levels = encoding.variables[encoding.sources[column]].levels
    high = np.arange(len(levels or (0, 1))) == (encoding.codes[column] if levels else 1)
    return np.array([~high, high])


def _numbers(frame: pd.DataFrame) -> Floats:
    if all(is_plain_number(dtype) for dtype in frame.dtypes):
        return frame.to_numpy(dtype=np.float64)
    return np.column_stack([raw_numbers(column, "X") for _, column in frame.items()])


def _quantiles(values: Floats) -> Floats:
    """Take values that occur, rounding towards the median, so that no outlier has a part in one."""
    finite = np.isfinite(values)
    ranked = np.sort(np.where(finite, values, np.nan), axis=0)
    wanted = np.outer(SHARES, np.maximum(finite.sum(axis=0) - 1, 0))
    half = np.array(SHARES)[:, None] < 0.5
    ranks = np.where(half, np.minimum(np.ceil(wanted), wanted[len(SHARES) // 2]), wanted)
    return np.nan_to_num(np.take_along_axis(ranked, ranks.astype(np.intp), axis=0).T)


def _kinds_of_number(cells: Floats) -> NDArray[np.bool_]:
    """Mark the whole columns other than a design's codes, and those of a few symmetric settings."""
    ranked = np.sort(np.where(np.isfinite(cells), cells, 0.0), axis=0)
    ends = ranked[0] + ranked[-1]
    is_few = (np.diff(ranked, axis=0) > 0).sum(axis=0) < _MAX_SETTINGS
    is_whole = (ranked == ranked.round()).all(axis=0) & ~(is_few & (ends == 0))
    return np.array([is_whole, is_few & np.isclose(ranked + ranked[::-1], ends).all(axis=0)])


def _relations(
    design: Design, rows: NDArray[np.intp], is_plain: NDArray[np.bool_]
) -> Floats | None:
    count = int(is_plain.sum())
    if not 2 < count <= min(_MAX_RELATED, len(rows) - 3):
        return None
    values = design.values[np.ix_(rows, is_plain)]
    spread = values.std(axis=0)
    z = (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    variances, directions = np.linalg.eigh(z.T @ z / len(z) + np.diag(spread == 0))
    is_exact = variances < _EXACT_VARIANCE
    if not is_exact.any():
        return None
    relations = np.zeros((is_exact.sum(), len(is_plain)))
    relations[:, is_plain] = directions.T[is_exact] / np.where(spread > 0, spread, 1.0)
    return relations


def _pairs(factors: set[int], left: NDArray, right: NDArray) -> list[tuple[int, int]]:
    in_terms = factors.intersection(left.tolist() + right.tolist())
    crossed = (sorted(in_terms) + sorted(factors - in_terms))[:_MAX_CROSSED]
    with_terms = zip(left.tolist(), right.tolist(), strict=True)
    return sorted(
        {(j, k) for j, k in with_terms if j != k and {j, k} <= factors}.union(
            itertools.combinations(sorted(crossed), 2)
        )
    )


def _empty(left: NDArray, right: NDArray, height: int, width: int) -> NDArray[np.bool_]:
    # The first rows of a long table often fill every cell.
    for rows in (slice(_SAMPLE), slice(None)):
        counts = np.bincount(left[rows] * np.intp(width) + right[rows], minlength=height * width)
        empty = counts.reshape(height, width)[1:, 1:] == 0
        if not empty.any() or len(left) <= _SAMPLE:
            break
    return empty.ravel()
