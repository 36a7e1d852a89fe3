"""Checking a working set's fits against every other term, with as few scans as will prove it.

A fit is optimal if no outside term's *score*, its gradient over its penalty factor, exceeds the
fit's *limit*. For the fits at a run of lambdas:

1. Work out exactly the scores of main effects, squares, and the pairs that earlier scans listed.
2. Bound the scores of all other pairs from those scans (`scan.bounds`).
3. While a fit's bound exceeds its limit, scan at the residual of one such fit, the last and then
   the middle one, and work out exactly the pairs that the scan lists.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.basis import term_columns
from hstd_r.design.design import is_constant
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.base import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.lasso.options import LassoOptions
from hstd_r.selectors.lasso.screened.scan import Scan, Scanner, Spreads, bounds

# Columns are built this many cells at a time (a megabyte), to stay in cache.
_GRADIENT_CELLS = 2**17
# Below this share of its mean, a column's SD may be mere rounding, so it is tested for constancy.
_FLAT = 1e-10

# A score may pass its limit by this share, as that of a copy of a working term can by rounding.
_ROUNDING = 1e-10
# The most scores, of terms × fits × outputs, that are held at once.
_BLOCK_CELLS = 2**20
# A scan lists one pair per _TERMS_PER_LISTED candidates, within these limits. Listing more lowers
# its bound on the rest, which then proves more fits; but each listed pair is checked by itself.
_MIN_LISTED = 1000
_MAX_LISTED = 40_000
_TERMS_PER_LISTED = 1000


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that glmnet is given: all of a problem's, or a fold's training part.

    Gradients are taken on those with a positive weight. A *residual* is centred and multiplied by
    the root of the weights, so that no standardized term's gradient exceeds its length.
    """

    problem: Problem
    rows: NDArray[np.intp] | None = None

    @cached_property
    def outcome(self) -> Outcome:
        """The response, weights and offset that glmnet is given."""
        whole = self.problem.outcome
        return whole if self.rows is None else whole.take(self.rows)

    @cached_property
    def _counted(self) -> NDArray[np.bool_] | slice:
        weights = self.outcome.weights
        return slice(None) if weights is None else weights > 0

    @cached_property
    def weights(self) -> Floats:
        """The positive weights, scaled to sum to 1."""
        weights = self.outcome.weights_or_ones[self._counted]
        return weights / weights.sum()

    @cached_property
    def z(self) -> Floats:
        """The columns whose products are the terms, on the rows with a positive weight."""
        z = self.problem.design.z
        return np.asfortranarray((z if self.rows is None else z[self.rows])[self._counted])

    def matrix(self, terms: tm.Terms) -> Floats:
        """Build the terms' columns as the dense engine would."""
        matrix = self.problem.design.matrix(terms)
        return matrix if self.rows is None else matrix.T[:, self.rows].T

    def residuals(self, etas: Floats) -> Floats:
        """Return rows × fits × outputs residuals, given linear predictors without the offset."""
        outcome = self.outcome
        etas = outcome.with_offset(etas)
        scores = self.problem.family.scores(outcome.counted(), etas[self._counted])
        return self._centred(scores.reshape(len(scores), -1)).reshape(scores.shape)

    def first_residual(self, kept: tm.Terms) -> Floats:
        """Return roughly the rows × outputs residual of the model with only these terms."""
        intercept = self.problem.family.null_intercept(self.outcome)
        residual = self.residuals(np.tile(intercept, (len(self.outcome.y), 1, 1)))[:, 0]
        if not len(kept):
            return residual
        columns = self._centred(self.matrix(kept)[self._counted])
        return residual - columns @ np.linalg.lstsq(columns, residual, rcond=None)[0]

    def _centred(self, columns: Floats) -> Floats:
        return np.sqrt(self.weights)[:, None] * (columns - self.weights @ columns)

    def gradients(self, terms: tm.Terms, residuals: Floats) -> Floats:
        """Return terms × residuals absolute gradients, with columns scaled as glmnet does."""
        weighted = np.sqrt(self.weights)[:, None] * residuals
        result = np.empty((len(terms), residuals.shape[1]))
        for block in blocks(len(terms), len(self.z), _GRADIENT_CELLS):
            columns = term_columns(self.z, terms[block]).T
            mean = columns @ self.weights
            columns -= mean[:, None]
            gradient = np.abs(columns @ weighted)
            deviation = np.sqrt(np.square(columns, out=columns) @ self.weights)
            if (flat := np.flatnonzero(deviation <= _FLAT * np.abs(mean))).size:
                raw = term_columns(self.z, terms[block][flat])
                deviation[flat[is_constant(raw.min(axis=0), raw.max(axis=0))]] = 0.0
            result[block] = gradient / np.where(deviation > 0, deviation, np.inf)[:, None]
        return result


@dataclass(frozen=True, eq=False)
class Verdict:
    """How many fits in a row are optimal, and how near the outside terms come to entering.

    ``pressure`` is each term's greatest ratio of gradient to penalty; past 1 it would enter.
    """

    passed: int
    terms: tm.Terms
    pressure: Floats

    def strongest(self, count: int) -> tm.Terms:
        """Return the terms under most pressure. Among equals, earlier terms come first."""
        order = np.lexsort((self.terms, -self.pressure))[:count]
        return self.terms[order[self.pressure[order] > 0]]


class Checker:
    """The optimality conditions along one path.

    Main effects, squares, chosen pairs and the pairs that a scan listed are checked in double
    precision. All other pairs are shown to be slack by the scans' bounds, output by output.
    Residuals are rows × fits × outputs.
    """

    def __init__(self, sample: Sample, options: LassoOptions) -> None:
        self._sample = sample
        self._options = options
        candidates = sample.problem.design.candidates
        self._scanner = None
        self._scans: list[list[Scan]] = [[] for _ in range(sample.problem.family.width)]
        pairs = candidates.pairs
        if pairs is None:
            spreads = Spreads(sample.z, sample.weights, candidates.groups)
            self._scanner = Scanner(spreads, sample.weights)
            # A scan assumes the usual penalty, so pairs with one of their own are checked exactly.
            named = options.penalty_factors.terms
            pairs = np.union1d(self._scanner.delicate, named[tm.kind(named) == tm.INTERACTION])
        mains = tm.mains(np.arange(len(candidates.groups)))
        self._always = np.concatenate([mains, pairs, candidates.squares])
        self._listed = min(max(candidates.count // _TERMS_PER_LISTED, _MIN_LISTED), _MAX_LISTED)

    def scores(self, terms: tm.Terms, residuals: Floats) -> Floats:
        """Return terms × fits scores: the outputs' largest gradient over the penalty factor."""
        gradients = self._sample.gradients(terms, residuals.reshape(len(residuals), -1))
        greatest = gradients.reshape(len(terms), *residuals.shape[1:]).max(axis=2)
        return greatest / self._options.penalties(terms)[:, None]

    def opening(self, count: int) -> tm.Terms:
        """Return the penalised terms that are likely to enter first."""
        residual = self._sample.first_residual(self._options.keep)
        if self._scanner is not None:
            self._scans = [[self._scanner.scan(one, 0.0, self._listed)] for one in residual.T]
        terms = np.setdiff1d(self._known(), self._options.keep)
        terms = terms[np.isfinite(self._options.penalties(terms))]
        return terms[np.lexsort((terms, -self.scores(terms, residual[:, None])[:, 0]))[:count]]

    def check(self, working: tm.Terms, residuals: Floats, limits: Floats) -> Verdict:
        """Check fits of the working set, in order. No score may exceed a fit's limit."""
        tally = _Tally(self.scores, working, residuals, limits)
        tally.add(self._known())
        if self._scanner is not None:
            pair_limits = limits * self._options.second_order_penalty
            # A scan lists more pairs than the working set has, so that it always finds new ones.
            most = self._listed + 2 * len(working)
            for scans, own in zip(self._scans, np.moveaxis(residuals, 2, 0), strict=True):
                _prove(self._scanner, scans, own, pair_limits, most, tally)
        return tally.verdict()

    def _known(self) -> tm.Terms:
        """Return the terms that are checked exactly."""
        return np.concatenate([self._always, *(scan.terms for own in self._scans for scan in own)])


def _prove(
    scanner: Scanner,
    scans: list[Scan],
    residuals: Floats,
    limits: Floats,
    most: int,
    tally: "_Tally",
) -> None:
    """Scan until each of one output's fits is proven optimal, up to the first that fails.

    ``scans`` holds the earlier scans, and is left with those that are of use to the next round.
    """
    earlier = scans.copy()
    proven = np.full(len(limits), np.inf)
    scans.clear()

    def remember(scan: Scan) -> None:
        for together in [[scan], *([scan, other] for other in scans)]:
            np.minimum(proven, bounds(together, residuals), out=proven)
        scans.append(scan)

    for scan in earlier:
        remember(scan)
    # The last fit is scanned even when it is known to fail, to find the terms that come next.
    doubtful = np.flatnonzero(proven > limits)[-1:]
    while len(doubtful):
        position = int(doubtful[len(doubtful) // 2])
        remember(scanner.scan(residuals[:, position], limits[position], most))
        tally.add(scans[-1].terms)
        if proven[position] > limits[position]:
            tally.passed = min(tally.passed, position)
        doubtful = np.flatnonzero((proven > limits)[: tally.passed])
    if scans:
        # A scan is kept only if it gives the tightest bound for some fit that is still to come.
        to_come = residuals[:, max(tally.passed - 1, 0) :]
        best = np.argmin([bounds([scan], to_come) for scan in scans], axis=0)
        scans[:] = [scans[k] for k in np.unique(best)]


class _Tally:
    """The exact checks of one round: each term outside the working set, once."""

    def __init__(
        self,
        scores: Callable[[tm.Terms, Floats], Floats],
        working: tm.Terms,
        residuals: Floats,
        limits: Floats,
    ) -> None:
        self._scores = scores
        self._residuals = residuals
        self._limits = limits
        self._seen = working
        self._terms = [tm.NONE]
        self._pressure = [np.empty(0)]
        self.passed = len(limits)

    def add(self, terms: tm.Terms) -> None:
        terms = np.setdiff1d(terms, self._seen)
        self._seen = np.concatenate([self._seen, terms])
        for block in blocks(len(terms), self._residuals[0].size, _BLOCK_CELLS):
            ratios = self._scores(terms[block], self._residuals) / self._limits
            failed = np.flatnonzero(ratios.max(axis=0) > 1 + _ROUNDING)
            self.passed = int(failed.min(initial=self.passed))
            self._terms.append(terms[block])
            self._pressure.append(ratios.max(axis=1))

    def verdict(self) -> Verdict:
        return Verdict(self.passed, np.concatenate(self._terms), np.concatenate(self._pressure))
