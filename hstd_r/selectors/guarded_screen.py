"""The terms that the guarded lasso is given, screened on each sample's own rows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.support import Support
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.options import ByTerm, LassoOptions
from hstd_r.selectors.paths import Path

# Products with a hinge have places of their own: each strong pair has dozens of them.
_PLACES = 100
_HINGE_FACTOR, _RARE_FACTOR = 1.2, 1.5


class Screen:
    """The samples of a problem (all rows, then each split's training rows) and their terms."""

    def __init__(self, problem: Problem, options: LassoOptions) -> None:
        design = self._design = problem.design
        self._options, self._hinges = options, design.encoding.hinges
        self._counted = slice(None) if design.counted is None else design.counted
        self._support = Support.of(design.values[self._counted], design.two_valued)
        self._factors = np.where(self._hinges, _HINGE_FACTOR, 1.0)
        self._factors[self._support.counts < self._support.fewest] = _RARE_FACTOR
        self._untuned = replace(problem, validation=None, folds=None, splits=None)
        self.samples = [np.arange(len(design.values)), *(rows for rows, _ in problem.each_split())]
        self._products = [tm.NONE] * len(self.samples)

    @property
    def has_products(self) -> bool:
        """Whether the screen has let any pair or square through."""
        return bool(self._products[0].size)

    def posed(self, sample: int, penalty: float) -> tuple[Problem, LassoOptions]:
        """Return a sample's problem at a second-order penalty, with each term's own factor."""
        options = replace(self._options, second_order_penalty=penalty)
        named = np.union1d(options.keep, options.factors.terms)
        products = np.union1d(named, self._products[sample] if penalty < np.inf else tm.NONE)
        candidates = self._design.candidates.with_products(products)
        problem = self._untuned.take(self.samples[sample])
        problem = replace(problem, design=replace(problem.design, candidates=candidates))

        terms = candidates.all()
        is_main, left, right = tm.kind(terms) == tm.MAIN, tm.first(terms), tm.second(terms)
        usual = self._factors[left] * np.where(is_main, 1.0, penalty * self._factors[right])
        # A number's logarithm and hinges follow its own penalty_factor, and inf leaves no hinge.
        usual[is_main] *= options.factors.at(tm.mains(self._design.encoding.stems), 1.0)
        usual[is_main & self._hinges[left] & (penalty == np.inf)] = np.inf
        factors = np.where(np.isin(terms, options.keep), 0.0, options.factors.at(terms, usual))
        options = replace(options, factors=ByTerm(terms, factors))
        is_penalised = ((factors > 0) & (factors < np.inf)).any()
        return problem, options if is_penalised else options.unpenalised(terms)

    def find_products(self, main_paths: list[Path]) -> None:
        """Keep, for each sample, the products most correlated with what its main effects leave."""
        left_over = [self._left_over(*pair) for pair in zip(self.samples, main_paths, strict=True)]
        values = self._design.values[self._counted]
        z = np.asfortranarray((values - values.mean(axis=0)) / values.std(axis=0), dtype=np.float32)
        squares = z * z
        best = [[ByTerm(tm.NONE, np.empty(0))] * 2 for _ in left_over]
        for block, terms, allowed in self._support.allowed(self._design.candidates):
            rest = slice(block.start, None)
            variance = squares[:, block].T @ squares[:, rest] / len(z)
            variance -= (z[:, block].T @ z[:, rest] / len(z)) ** 2
            variance *= np.outer(self._factors[block], self._factors[rest]) ** 2
            hinged = self._hinges[block, None] | self._hinges[rest]
            pools = [allowed & (variance > 1e-6) & (hinged == kind) for kind in (False, True)]
            for found, residual in zip(best, left_over, strict=True):
                scores = np.sum([((z[:, block].T * r) @ z[:, rest]) ** 2 for r in residual.T], 0)
                for k, pool in enumerate(pools):
                    found[k] = _strongest(found[k], terms[pool], scores[pool] / variance[pool])
        self._products = [np.union1d(plain.terms, hinged.terms) for plain, hinged in best]

    def _left_over(self, rows: NDArray[np.intp], path: Path) -> NDArray[np.float32]:
        """Return the residuals at the lambda of least GCV, which needs no held-out row."""
        design, outcome = self._design, self._untuned.outcome.take(rows)
        used = (path.coef != 0).any(axis=2).sum(axis=0) / len(rows)
        step = np.argmin((1 - path.deviance_ratio) / (1 - used.clip(max=0.5)) ** 2 + (used > 0.5))
        basis = design.basis(path.terms)
        predictor = basis.predict(design.values[rows], path.coef[:, step], path.intercept[step])
        spread = np.zeros((len(self.samples[0]), predictor.shape[1]))
        np.add.at(spread, rows, _residuals(self._untuned.family, outcome, predictor))
        return (spread[self._counted] / (np.abs(spread).max() or 1.0)).astype(np.float32)


def _strongest(so_far: ByTerm, terms: tm.Terms, scores: Floats) -> ByTerm:
    terms, scores = np.append(so_far.terms, terms), np.append(so_far.values, scores)
    if len(terms) > _PLACES:
        top = np.sort(np.argpartition(-scores, _PLACES)[:_PLACES])
        terms, scores = terms[top], scores[top]
    return ByTerm(terms, scores)


def _residuals(family: Family, outcome: Outcome, predictor: Floats) -> Floats:
    """Return rows × outputs slopes of the log-likelihood, less their weighted mean."""
    if outcome.offset is not None:
        predictor = predictor + outcome.offset.reshape(len(predictor), -1)
    slopes = family.slopes(outcome, predictor[:, None])[:, 0]
    weights = outcome.weights_or_ones
    return weights[:, None] * (slopes - weights @ slopes / weights.sum())
