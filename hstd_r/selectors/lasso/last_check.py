"""The last check: does any term, on all the rows, still plainly lower a guarded fit's loss?

The search for terms takes shortcuts: it sees a sample, its folds may hold out none of a rare
effect's rows, and it keeps only the best-scoring terms. This check takes none. For a centred column
x, and each row's weight w, score s and curvature h at the fit, let

    U = sum(w s x),   I = dispersion × sum(w h x²),   V = sum((w s x)²).

U² / I is the score test: what the term would lower the deviance by, in units of the dispersion.
U² / V is at most the number of rows that agree, so a few outliers cannot make it large. A term is
*overlooked* if  U² > 100 I + 6 V.  The steps:

1. Work that out for every column, and for every product of two that are no hinges or pieces. Single
   precision will do, as this only proposes.
2. Build the best few exactly. Keep those that the user allows, that rest on enough rows, and that
   stand out from the scatter which they themselves leave.
3. Fit the path again with them. Keep that fit if its true loss is lower, and check it in its turn.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks, by_column
from hstd_r.design.support import Support, column_blocks
from hstd_r.inputs.problem import Problem
from hstd_r.messages import collecting, listed, warn
from hstd_r.selectors.lasso.allowed import AllowedTerms
from hstd_r.selectors.lasso.given_terms import GRID_ARGS, fit_precisely, with_terms
from hstd_r.selectors.lasso.guard_screen import Screen
from hstd_r.selectors.lasso.options import ByTerm
from hstd_r.selectors.lasso.path import LassoFit, Path

# Ten standard errors. A lasso's own shrinkage leaves up to about seven, and chance under six.
_PLAIN_GAIN = 100
# Fewer rows than this may as well be outliers.
AGREEING_ROWS = 6
# A squared t statistic with robust errors, for groups of rows that only scatter more than the rest.
_MIN_ROBUST_GAIN = 16
_SHORTLIST = 20
# For a rare event the score test overstates the true gain, which need only be far beyond chance.
_MIN_TRUE_GAIN = 25
# One overlooked effect can hide another, so the check is repeated.
_MAX_RESCUES = 3
_BLOCK_CELLS = 2**20


def checked(problem: Problem, fit: LassoFit, screen: Screen, usual_penalty: float) -> LassoFit:
    """Return the fit with whatever it overlooked, or else warn of that."""
    design = problem.design
    given = screen.allowed.options.penalties_to_try
    # The rule of one standard error leaves more on purpose, so the best fit is the one to check.
    gamma, step = fit.tuning.chosen("min") if fit.tuning else (0, 0)

    def best_of(path: Path) -> Path:
        return path.blended(fit.options.gammas[gamma]).at(fit.path.lambdas[[step]])

    for attempt in range(_MAX_RESCUES + 1):
        model = best_of(fit.path)
        residuals = Residuals(problem, model.eta(design, design.values))
        found = residuals.overlooked(screen.allowed, is_straight=given == (np.inf,))
        penalty = fit.options.second_order_penalty
        if penalty == np.inf and (tm.kind(found) != tm.MAIN).any():
            penalty = min(given or [usual_penalty])
        factors = _rescuing_factors(screen, found, penalty, residuals.noise, model.lambdas[0])
        old = fit.options.penalty_factors
        # A term that had about this factor already is held back by the user's own choices.
        found = found[factors.values < old.at(found, np.inf) / 2]
        if not found.size:
            return fit
        if attempt == _MAX_RESCUES:
            break
        terms = np.union1d(old.terms, found)
        values = np.minimum(old.at(terms, np.inf), factors.at(terms, np.inf))
        options = replace(fit.options, second_order_penalty=penalty)
        own, options = with_terms(fit.problem, options, ByTerm(terms, values))
        with collecting(quiet=True) as cautions:
            engine, path = fit_precisely(own.untuned, options, model, step + 1)
        if residuals.gain(best_of(path).eta(design, design.values)) < _MIN_TRUE_GAIN:
            return fit
        tuning = fit.tuning and fit.tuning.part(slice(len(path.lambdas)))
        rescued = np.union1d(fit.rescued, found)
        fit = LassoFit(own, options, engine, path, tuning, fit.fold_paths, cautions, rescued)
    warn(
        f"The model falls short in {listed(design.labels(found))}: on all the rows, more of that "
        "would plainly lower the loss. Look at the residuals against it, and name it in keep."
    )
    return fit


def _rescuing_factors(
    screen: Screen, terms: tm.Terms, penalty: float, noise: float, lambda_: float
) -> ByTerm:
    """Return the factors at which overlooked terms enter.

    Held-out rows that have none of an effect may choose far too large a lambda. So unless the user
    chose a term's penalty, that is no more than one standard error of its score.
    """
    options = screen.allowed.options
    factors = screen.factors(terms, penalty)
    if options.lambdas is not None or options.extra.keys() & GRID_ARGS or not lambda_:
        return factors
    is_ours = np.isnan(screen.allowed.factors(terms, np.nan))
    is_ours &= (tm.kind(terms) == tm.MAIN) | (not options.penalties_to_try)
    return ByTerm(terms, np.minimum(factors.values, np.where(is_ours, noise / lambda_, np.inf)))


class Residuals:
    """What a fit leaves in each row and output.

    Attributes
    ----------
    scores, curvatures
        Those of the log-likelihood, times the rows' weights.
    dispersion
        Pearson's, for each output.
    noise
        The standard error of a standardized column's mean score.
    """

    def __init__(self, problem: Problem, eta: Floats) -> None:
        self.problem = problem
        self._eta = eta
        outcome = problem.outcome
        weights = outcome.weights_or_ones[:, None] / outcome.weights_or_ones.mean()
        self.scores = weights * problem.scores(eta)
        self.curvatures = np.zeros(eta.shape)
        for contrast, curvature in problem.family.curvatures(outcome, outcome.with_offset(eta)):
            self.curvatures += weights * np.outer(curvature, contrast**2)
        self.dispersion = (self.scores**2).sum(axis=0) / self.curvatures.sum(axis=0)
        self.noise = float(np.linalg.norm(self.scores, axis=0).max() / len(eta))

    def gain(self, eta: Floats) -> float:
        """Return how far another predictor lowers the true deviance, in units of the dispersion."""
        family, outcome = self.problem.family, self.problem.outcome
        old, new = family.mean_loss(outcome, np.stack([self._eta, eta], axis=1))
        rows = family.loss_weight(outcome) / outcome.weights_or_ones.mean()
        return float((old - new) * rows / self.dispersion.min())

    def overlooked(self, allowed: AllowedTerms, is_straight: bool) -> tm.Terms:
        """Return the terms that would plainly lower the loss."""
        if not self.dispersion.all():
            return tm.NONE
        hurdles = _PLAIN_GAIN * self.dispersion * self.curvatures + AGREEING_ROWS * self.scores**2
        # Single precision could not hold a y in just any unit.
        size = np.sqrt(hurdles.max(axis=0))
        scores, hurdles = self.scores / size, hurdles / size**2
        found = [self._mains(scores, hurdles, not is_straight)]
        found += [] if is_straight else self._products(scores, hurdles)
        terms, ratios = map(np.concatenate, zip(*found, strict=True))
        terms = terms[np.argsort(-ratios, kind="stable")]
        terms = np.sort(terms[allowed.contain(terms)][:_SHORTLIST])
        return terms[np.array([self._is_sound(term) for term in terms[:, None]], dtype=bool)]

    def _mains(self, scores: Floats, hurdles: Floats, with_bends: bool) -> tuple[tm.Terms, Floats]:
        def ratios_of(columns: Floats) -> Floats:
            centred = columns - columns.mean(axis=0)
            totals = scores.T @ centred
            return _ratios(totals, hurdles.T @ np.square(centred, out=centred)).max(axis=0)

        design = self.problem.design
        ratios = by_column(design.values, ratios_of)
        passed = np.flatnonzero((ratios > 1) & (with_bends | ~design.encoding.hinges))
        return tm.mains(passed), ratios[passed]

    def _products(self, scores: Floats, hurdles: Floats) -> Iterator[tuple[tm.Terms, Floats]]:
        design = self.problem.design
        straight = np.flatnonzero(~design.encoding.hinges)
        by_row = np.stack([scores.T, hurdles.T]).astype(np.float32)
        for block, rest in column_blocks(design.encoding.sources[straight]):
            left, right = straight[block], straight[rest]
            sums = np.zeros((2, scores.shape[1], len(left), len(right)))
            for rows in blocks(len(scores), len(left) + len(right), _BLOCK_CELLS):
                b = self._centred(rows, right).astype(np.float32)
                is_diagonal = block.start == rest.start
                a = b[:, : len(left)] if is_diagonal else self._centred(rows, left).astype(b.dtype)
                sums[0] += (a.T * by_row[0, :, None, rows]) @ b
                sums[1] += (a.T**2 * by_row[1, :, None, rows]) @ b**2
            ratios = _ratios(*sums).max(axis=0)
            passed = (ratios > 1) & (left[:, None] <= right)
            yield tm.products(left[:, None], right)[passed], ratios[passed]

    def _centred(self, rows: slice, columns: np.ndarray) -> Floats:
        low, mean, high = self.problem.design.ranges[:, columns]
        return (self.problem.design.values[rows, columns] - mean) / (high - low)

    def _is_sound(self, term: tm.Terms) -> bool:
        design = self.problem.design
        columns = tm.columns_in(term)
        parents = self._centred(slice(None), columns)
        x = parents[:, :1]
        if tm.kind(term)[0] != tm.MAIN:
            counted = parents if design.counted is None else parents[design.counted]
            *_, has_support = next(
                Support.of(counted, design.two_valued[columns]).products(columns)
            )
            if not has_support[0, -1]:
                return False
            x = x * parents[:, -1:]
        x = x - (self.curvatures * x).sum(axis=0) / self.curvatures.sum(axis=0)
        total = (self.scores * x).sum(axis=0)
        left = self.scores - self.curvatures * x * total / (self.curvatures * x * x).sum(axis=0)
        return bool((total**2 > _MIN_ROBUST_GAIN * ((left * x) ** 2).sum(axis=0)).any())


def _ratios(totals: Floats, hurdles: Floats) -> Floats:
    return totals**2 / np.where(hurdles > 0, hurdles, np.inf)
