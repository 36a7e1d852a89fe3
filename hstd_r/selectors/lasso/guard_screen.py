"""The guard's screen: the products that best explain what a sample's fit leaves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design, by_column, take_rows
from hstd_r.design.frames import Floats
from hstd_r.design.guard import Support
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.lasso.options import ByTerm
from hstd_r.selectors.lasso.path import Path

_HINGE_FACTOR, _RARE_FACTOR = 1.2, 1.5
# Products with a hinge have places of their own: each strong pair has dozens of them.
_PLACES, _PLACES_A_ROUND = 100, 70
# A large table's best products are mostly near copies, so many are found and then thinned out.
_FOUND_FOR_A_PLACE = 50
# Of a large table, the rows that give the correlations, and those that give the variances.
_ROWS, _SUPPORT_ROWS = 50_000, 6000

Singles = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Screen:
    """Looks at the rows of positive weight; of a large table, at a sample of them.

    Attributes
    ----------
    rows
        Those rows.
    column_factors
        Each encoded column's penalty factor. A product has those of both its columns.
    """

    problem: Problem
    rows: NDArray[np.intp]
    support: Support
    column_factors: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Screen":
        """Find out which columns and products have enough rows."""
        design = problem.design
        values = np.asarray(design.values[_some_rows(design, _SUPPORT_ROWS)])
        support = Support.of(values, design.two_valued)
        factors = np.where(design.encoding.hinges, _HINGE_FACTOR, 1.0)
        factors[support.counts < support.min_rows] = _RARE_FACTOR
        return cls(problem, _some_rows(design, _ROWS), support, factors)

    def rows_of(self, sample: int) -> NDArray[np.intp]:
        """Return a sample's training rows among `rows`."""
        rows = self.problem.training_rows(sample)
        return self.rows if rows is None else rows[np.isin(rows, self.rows)]

    def terms(self, fits: dict[int, Path]) -> dict[int, tm.Terms]:
        """Return the terms to try next, by sample, given its fit at one lambda."""
        design = self.problem.design
        hinges = design.encoding.hinges
        residuals = [self._residuals(sample, fit) for sample, fit in fits.items()]
        z = self._z
        if not design.is_large:
            pools = self._products(z, z, residuals, _PLACES)
            return {k: np.union1d(a.terms, b.terms) for k, (a, b) in zip(fits, pools, strict=True)}
        few = take_rows(z, np.searchsorted(self.rows, _some_rows(design, _SUPPORT_ROWS)))
        pools = self._products(z, few, residuals, _FOUND_FOR_A_PLACE * _PLACES_A_ROUND)
        screened = {}
        for (sample, fit), found, residual in zip(fits.items(), pools, residuals, strict=True):
            active = fit.terms[fit.coef.any(axis=(1, 2))]
            scores = ((z.T @ residual) ** 2).sum(axis=1)
            mains = ByTerm(tm.mains(np.flatnonzero(hinges)), scores[hinges])
            new = (_varied(pool, active, design)[:_PLACES_A_ROUND] for pool in (*found, mains))
            screened[sample] = np.unique(np.concatenate([active, *new]))
        return screened

    @cached_property
    def _z(self) -> Singles:
        def standardized(columns: Floats) -> Singles:
            spread = columns.std(axis=0)
            z = (columns - columns.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
            return z.astype(np.float32)

        values = take_rows(self.problem.design.values, self.rows)
        return np.asfortranarray(by_column(values, standardized))

    def _residuals(self, sample: int, fit: Path) -> Singles:
        """Return `rows` × outputs centred scores of a sample's fit; 0 in held-out rows."""
        design = self.problem.design
        rows = self.rows_of(sample)
        outcome = self.problem.outcome.take(rows)
        weights = outcome.weights_or_ones
        eta = fit.eta(design, design.values[rows])
        scores = self.problem.family.scores(outcome, outcome.with_offset(eta)[:, None])[:, 0]
        spread = np.zeros((len(design.values), eta.shape[1]))
        np.add.at(spread, rows, weights[:, None] * (scores - weights @ scores / weights.sum()))
        spread /= np.abs(spread).max() or 1.0
        return spread[self.rows].astype(np.float32)

    def _products(
        self, z: Singles, few: Singles, residuals: list[Singles], places: int
    ) -> list[list[ByTerm]]:
        """Return, for each residual, its strongest products without a hinge and with one."""
        design = self.problem.design
        hinges = design.encoding.hinges
        squares = few * few
        best = [[ByTerm(tm.NONE, np.empty(0))] * 2 for _ in residuals]
        for block, terms, allowed in self.support.allowed(design.candidates, design.is_large):
            rest = slice(block.start, None)
            variance = squares[:, block].T @ squares[:, rest] / len(few)
            variance -= (few[:, block].T @ few[:, rest] / len(few)) ** 2
            variance *= np.outer(self.column_factors[block], self.column_factors[rest]) ** 2
            hinged = hinges[block, None] | hinges[rest]
            pools = [allowed & (variance > 1e-6) & (hinged == kind) for kind in (False, True)]
            for found, residual in zip(best, residuals, strict=True):
                scores = np.sum([((z[:, block].T * r) @ z[:, rest]) ** 2 for r in residual.T], 0)
                for k, pool in enumerate(pools):
                    new = ByTerm(terms[pool], scores[pool] / variance[pool])
                    found[k] = _strongest(found[k], new, places)
        return best


def _some_rows(design: Design, most: int) -> NDArray[np.intp]:
    """Return the rows of positive weight, or so many at random. Fewer are some of more."""
    rows = np.arange(len(design.values))
    rows = rows if design.counted is None else rows[design.counted]
    return rows if len(rows) <= most else np.sort(np.random.default_rng(0).permutation(rows)[:most])


def _strongest(so_far: ByTerm, new: ByTerm, places: int) -> ByTerm:
    terms = np.append(so_far.terms, new.terms)
    scores = np.append(so_far.values, new.values)
    if len(terms) > places:
        top = np.sort(np.argpartition(-scores, places)[:places])
        return ByTerm(terms[top], scores[top])
    return ByTerm(terms, scores)


def _varied(found: ByTerm, known: tm.Terms, design: Design) -> tm.Terms:
    """Rank the new terms, and pair each column with only its best form of any numeric predictor."""
    stems = design.encoding.stems
    terms = found.terms[np.argsort(-found.values, kind="stable")]
    terms = terms[~np.isin(terms, known)]
    for own, other in ((tm.first, tm.second), (tm.second, tm.first)):
        keys = own(terms) * len(stems) + stems[other(terms)]
        terms = terms[np.sort(np.unique(keys, return_index=True)[1])]
    return terms
