"""The guard's screen: the terms that best explain what a fit leaves.

At a lasso's solution, a term that is left out would enter if its *score*, the correlation of its
standardized column with the residuals, exceeded its penalty. So terms are ranked by

    (sum of weight × column × residual)² / (variance of the column × penalty factor²).

For standardized columns Z and residuals r, the sums of all products are one matrix, Z' diag(r) Z,
and no product is ever built. The steps:

1. Score every hinge and piece, and every allowed product that rests on enough rows.
2. Take the best of three pools: hinges and pieces, products that have one, and products that have
   none. In one pool, the dozens of forms of a strong pair would crowd out all else.
3. Within a pool, pair a column with only one form of any numeric predictor. The other forms are
   near copies, and can enter in a later round if they are still wanted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats
from hstd_r.design.memory import by_column
from hstd_r.design.support import Support
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.lasso.allowed import AllowedTerms
from hstd_r.selectors.lasso.options import ByTerm
from hstd_r.selectors.lasso.path import Path

# Hinges are many, so chance alone makes some look good. A column of few rows can fit their noise.
_HINGE_FACTOR, _RARE_FACTOR = 1.2, 1.5
# Step 3 drops most of the best-scoring products, so many more are gathered than there are places.
_GATHERED = 3500
# A product of standardized columns with less variance than this is constant but for rounding.
_MIN_VARIANCE = 1e-6
# The products' variances are kept from round to round, if there are no more columns than this.
_MAX_COLUMNS_KEPT = 3000

# Two runs of columns, their products, and those products' weights in a score.
_Block = tuple[slice, slice, tm.Terms, Floats]


@dataclass(frozen=True, eq=False)
class Screen:
    """Proposes terms for each sample of a problem, whose rows all have a positive weight."""

    problem: Problem
    allowed: AllowedTerms
    dtype: Any
    places: int

    @cached_property
    def _support(self) -> Support:
        design = self.problem.design
        return Support.of(design.values, design.two_valued)

    @cached_property
    def column_factors(self) -> Floats:
        """Each encoded column's penalty factor. A product has those of both its columns."""
        factors = np.where(self.problem.design.encoding.hinges, _HINGE_FACTOR, 1.0)
        return np.where(self._support.counts < self._support.min_rows, _RARE_FACTOR, factors)

    def factors(self, terms: tm.Terms, penalty: float) -> ByTerm:
        """Return each term's factor: its columns' own, times the user's or the second-order one."""
        is_main = tm.kind(terms) == tm.MAIN
        left, right = (self.column_factors[side(terms)] for side in (tm.first, tm.second))
        given = self.allowed.factors(terms, np.where(is_main, 1.0, penalty))
        return ByTerm(terms, given * left * np.where(is_main, 1.0, right))

    def terms(self, fits: dict[int, Path], with_products: bool) -> dict[int, tm.Terms]:
        """Return each sample's terms for the next round: those that its fit uses, and new ones."""
        design = self.problem.design
        residuals = [self._residuals(sample, fit) for sample, fit in fits.items()]
        bends = tm.mains(np.flatnonzero(design.encoding.hinges))
        bends = bends[self.allowed.contain(bends)]
        products = self._products(residuals) if with_products else [[]] * len(fits)
        screened = {}
        for (sample, fit), pools, residual in zip(fits.items(), products, residuals, strict=True):
            scores = ((self._z.T @ residual) ** 2).sum(axis=1)[tm.first(bends)]
            new = (_varied(pool, fit.used, design) for pool in (*pools, ByTerm(bends, scores)))
            screened[sample] = np.unique(
                np.concatenate([fit.used, *(t[: self.places] for t in new)])
            )
        return screened

    @cached_property
    def _shares(self) -> Floats:
        weights = self.problem.outcome.weights_or_ones
        return weights / weights.sum()

    @cached_property
    def _z(self) -> Floats:
        def standardized(columns: Floats) -> Floats:
            centred = columns - self._shares @ columns
            spread = np.sqrt(self._shares @ centred**2)
            return (centred / np.where(spread > 0, spread, 1.0)).astype(self.dtype)

        return np.asfortranarray(by_column(self.problem.design.values, standardized))

    def _residuals(self, sample: int, fit: Path) -> Floats:
        """Return rows × outputs weighted residuals of a sample's fit; 0 in its held-out rows."""
        own = self.problem.of_sample(sample)
        weights = own.outcome.weights_or_ones
        scores = own.scores(fit.eta(self.problem.design, own.design.values))
        scores = weights[:, None] * (scores - weights @ scores / weights.sum())
        spread = np.zeros((len(self._shares), scores.shape[1]))
        rows = self.problem.training_rows(sample)
        np.add.at(spread, np.arange(len(spread)) if rows is None else rows, scores)
        return (spread / (np.abs(spread).max() or 1.0)).astype(self.dtype)

    def _blocks(self) -> Iterator[_Block]:
        z = self._z
        shares = self._shares.astype(self.dtype)[:, None]
        squares = z * z
        groups = self.problem.design.encoding.sources
        for block, rest, terms, is_supported in self._support.products(groups):
            variance = (squares[:, block] * shares).T @ squares[:, rest]
            variance -= ((z[:, block] * shares).T @ z[:, rest]) ** 2
            is_eligible = is_supported & (variance > _MIN_VARIANCE) & self.allowed.contain(terms)
            variance *= np.outer(self.column_factors[block], self.column_factors[rest]) ** 2
            yield block, rest, terms, is_eligible / np.where(is_eligible, variance, 1.0)

    @cached_property
    def _kept_blocks(self) -> list[_Block]:
        return list(self._blocks()) if self._z.shape[1] <= _MAX_COLUMNS_KEPT else []

    def _products(self, residuals: list[Floats]) -> list[list[ByTerm]]:
        """Return, for each residual, its strongest products without a hinge and with one."""
        z = self._z
        hinges = self.problem.design.encoding.hinges
        best = [[ByTerm(tm.NONE, np.empty(0))] * 2 for _ in residuals]
        for block, rest, terms, weights in self._kept_blocks or self._blocks():
            is_bent = hinges[block, None] | hinges[rest]
            pools = [np.flatnonzero((weights > 0) & (is_bent == kind)) for kind in (False, True)]
            for found, residual in zip(best, residuals, strict=True):
                sums = ((z[:, block].T * r) @ z[:, rest] for r in residual.T)
                scores = weights * sum(one * one for one in sums)
                for k, pool in enumerate(pools):
                    found[k] = _strongest(found[k], terms.take(pool), scores.take(pool))
        return best


def _strongest(so_far: ByTerm, terms: tm.Terms, scores: Floats) -> ByTerm:
    terms, scores = np.append(so_far.terms, terms), np.append(so_far.values, scores)
    top = np.argpartition(-scores, _GATHERED)[:_GATHERED] if len(terms) > _GATHERED else slice(None)
    return ByTerm(terms[top], scores[top])


def _varied(found: ByTerm, known: tm.Terms, design: Design) -> tm.Terms:
    """Rank the new terms, and pair each column with only its best form of any numeric predictor."""
    stems = design.encoding.stems
    # Scores that differ by rounding alone are a tie, which every processor breaks alike.
    scores: NDArray = (found.values / (found.values.max(initial=0.0) or 1.0)).astype(np.float32)
    terms = found.terms[np.lexsort((found.terms, -scores))]
    terms = terms[~np.isin(terms, known)]
    for own, other in ((tm.first, tm.second), (tm.second, tm.first)):
        keys = own(terms) * len(stems) + stems[other(terms)]
        terms = terms[np.sort(np.unique(keys, return_index=True)[1])]
    return terms
