"""The guard's plan for the tuning loop: each sample's screened terms, and how far a path goes.

Main effects are tried first. Each sample then keeps the products that best explain its own
residuals, so no held-out row has a say in them, and the finite penalties are tried on those.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.guard import Support
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.lasso.options import ByTerm, LassoOptions
from hstd_r.selectors.lasso.path import LassoFit, Path, Tuning

_PENALTIES = (np.inf, 3.0, 1.0)
_HINGE_FACTOR, _RARE_FACTOR = 1.2, 1.5
# Products with a hinge have places of their own: each strong pair has dozens of them.
_PLACES = 100
_STEPS_A_DECADE = 10
_MIN_STEPS = 11
_FIRST_STEPS = 16
_MORE_STEPS = 5
_MAX_STEPS = 81
# A loss that falls by less than this share in two steps has levelled off.
_LEVEL = 0.005
# Trials only rank models, which takes less precision than glmnet's own 1e-7.
_TRIAL_THRESH = 1e-5
# A split that does not converge, as where classes separate, is given up ten times sooner.
_SPLIT_MAXIT = 10_000


@dataclass(frozen=True, eq=False)
class GuardedPlan:
    """All that is known between two trials.

    Attributes
    ----------
    tie_margin
        Losses within this many standard errors are a tie.
    penalties
        The second-order penalties that are still to be tried, the next one first.
    steps
        The length of the next path: as many lambdas as the last one needed.
    column_factors
        Each encoded column's penalty factor. A product has those of both its columns.
    products
        For each sample, the pairs and squares that its screen let through.
    """

    tie_margin: ClassVar[float] = 0.1

    problem: Problem
    options: LassoOptions
    penalties: tuple[float, ...]
    steps: int
    support: Support
    column_factors: Floats
    products: list[tm.Terms]

    @classmethod
    def of(cls, problem: Problem, options: LassoOptions) -> "GuardedPlan":
        """Start with main effects, which the screen needs even if they are not wanted alone."""
        design = problem.design
        support = Support.of(design.counted_values, design.two_valued)
        factors = np.where(design.encoding.hinges, _HINGE_FACTOR, 1.0)
        factors[support.counts < support.min_rows] = _RARE_FACTOR
        is_tuned = (problem.n_splits and options.has_choice) or problem.validation is not None
        wanted = options.penalties_to_try or (_PENALTIES if is_tuned else (1.0,))
        options = replace(options.without_fold_args(problem), penalties_to_try=wanted)
        # Least squares goes deeper at little cost, and an elastic net's path starts higher.
        steps = _FIRST_STEPS + (_MORE_STEPS if problem.family.least_squares else 0)
        steps -= round(_STEPS_A_DECADE * np.log10(max(options.l1_ratio, 1e-3)))
        penalties = tuple(dict.fromkeys((np.inf, *wanted)))
        products = [tm.NONE] * (1 + problem.n_splits)
        return cls(problem, options, penalties, steps, support, factors, products)

    def trial(self) -> tuple[Problem, LassoOptions]:
        """Return the problem and the options of the next path, on all rows."""
        problem, options = self._at_penalty(self.penalties[0], 0)
        extra = {"thresh": _TRIAL_THRESH, **options.extra}
        if self._lays_out_lambdas:
            ratio = 10 ** ((1 - self.steps) / _STEPS_A_DECADE)
            extra |= {"nlambda": self.steps, "lambda.min.ratio": ratio}
        return problem, replace(options, engine="dense", extra=extra)

    def sample(self, sample: int, options: LassoOptions) -> tuple[Problem, LassoOptions]:
        """Return the trial of these options on one sample's own rows and terms."""
        problem, own = self._at_penalty(self.penalties[0], sample)
        options = replace(options, penalty_factors=own.penalty_factors, keep=own.keep)
        if not sample:
            return problem.untuned, options
        extra = {"maxit": _SPLIT_MAXIT, **options.extra}
        rows = np.asarray(problem.training_rows(sample))
        return problem.untuned.take(rows), replace(options, extra=extra)

    def after(self, fit: LassoFit) -> tuple["GuardedPlan", list[LassoFit]]:
        """Return the plan that follows a trial, and its fit if that is one to choose from."""
        steps = self.steps
        if fit.tuning and self._lays_out_lambdas:
            if len(fit.path.lambdas) == steps < _MAX_STEPS and _still_falls(fit.tuning):
                return replace(self, steps=steps + _MORE_STEPS), []
            # The slow end of a path, far past its best lambda, is not fitted again.
            steps = min(steps, max(fit.tuning.chosen("min")[1] + 1 + _MORE_STEPS, _MIN_STEPS))
            fit = fit.first(steps)
        penalty, *left = self.penalties
        products = self.products
        if penalty == np.inf and left:
            products = self._screen([fit.path, *fit.fold_paths])
            left = left if products[0].size else left[-1:]
        plan = replace(self, penalties=tuple(left), steps=steps, products=products)
        return plan, [fit] if penalty in self.options.penalties_to_try else []

    def final(self, best: LassoFit) -> tuple[Problem, LassoOptions]:
        """Return the best trial as glmnet is given it in the end: on all rows, and precise."""
        penalty = best.options.second_order_penalty
        problem, options = self._at_penalty(penalty, 0)
        options = replace(options, lambdas=best.path.lambdas, penalties_to_try=(penalty,))
        return problem.untuned, options

    @property
    def _lays_out_lambdas(self) -> bool:
        given = {"nlambda", "lambda.min.ratio"} & set(self.options.extra)
        return self.options.lambdas is None and not given

    def _at_penalty(self, penalty: float, sample: int) -> tuple[Problem, LassoOptions]:
        """Return the problem of a sample's terms, and the options with each term's own factor."""
        options = replace(self.options, second_order_penalty=penalty)
        screened = self.products[sample] if penalty < np.inf else tm.NONE
        problem = self.problem.with_products(np.union1d(options.named_terms, screened))
        encoding = problem.design.encoding
        terms = problem.design.candidates.all()
        is_main = tm.kind(terms) == tm.MAIN
        left, right = (self.column_factors[side(terms)] for side in (tm.first, tm.second))
        usual = left * np.where(is_main, 1.0, penalty * right)
        # A predictor's logarithm and hinges follow its own penalty_factor, and inf leaves no hinge.
        usual[is_main] *= options.penalty_factors.at(tm.mains(encoding.stems), 1.0)
        usual[is_main & encoding.hinges[tm.first(terms)] & (penalty == np.inf)] = np.inf
        factors = options.penalty_factors.at(terms, usual)
        factors[np.isin(terms, options.keep)] = 0.0
        options = replace(options, penalty_factors=ByTerm(terms, factors))
        is_penalised = ((factors > 0) & (factors < np.inf)).any()
        return problem, options if is_penalised else options.unpenalised(terms)

    def _screen(self, paths: list[Path]) -> list[tm.Terms]:
        """Keep, for each sample, the products most correlated with what its path leaves."""
        design = self.problem.design
        hinges = design.encoding.hinges
        residuals = [_residuals(self.problem, sample, path) for sample, path in enumerate(paths)]
        values = design.counted_values
        z = np.asfortranarray((values - values.mean(axis=0)) / values.std(axis=0), dtype=np.float32)
        squares = z * z
        best = [[ByTerm(tm.NONE, np.empty(0))] * 2 for _ in residuals]
        for block, terms, allowed in self.support.allowed(design.candidates):
            rest = slice(block.start, None)
            variance = squares[:, block].T @ squares[:, rest] / len(z)
            variance -= (z[:, block].T @ z[:, rest] / len(z)) ** 2
            variance *= np.outer(self.column_factors[block], self.column_factors[rest]) ** 2
            hinged = hinges[block, None] | hinges[rest]
            pools = [allowed & (variance > 1e-6) & (hinged == kind) for kind in (False, True)]
            for found, residual in zip(best, residuals, strict=True):
                scores = np.sum([((z[:, block].T * r) @ z[:, rest]) ** 2 for r in residual.T], 0)
                for k, pool in enumerate(pools):
                    found[k] = _strongest(found[k], terms[pool], scores[pool] / variance[pool])
        return [np.union1d(plain.terms, hinged.terms) for plain, hinged in best]


def _still_falls(tuning: Tuning) -> bool:
    losses = tuning.signed_loss.min(axis=0)
    return bool(losses[:-2].min() - losses[-2:].min() > _LEVEL * abs(losses[-1]))


def _residuals(problem: Problem, sample: int, path: Path) -> NDArray[np.float32]:
    """Return rows × outputs centred scores at the lambda of least GCV; 0 in held-out rows."""
    design = problem.design
    rows = problem.training_rows(sample)
    rows = np.arange(len(design.values)) if rows is None else rows
    outcome = problem.outcome.take(rows)
    weights = outcome.weights_or_ones
    used = (path.coef != 0).any(axis=2).sum(axis=0) / np.count_nonzero(weights)
    step = np.argmin((1 - path.deviance_ratio) / (1 - used.clip(max=0.5)) ** 2 + (used > 0.5))
    basis = design.basis(path.terms)
    eta = basis.predict(design.values[rows], path.coef[:, step], path.intercept[step])
    scores = problem.family.scores(outcome, outcome.with_offset(eta)[:, None])[:, 0]
    spread = np.zeros((len(design.values), eta.shape[1]))
    np.add.at(spread, rows, weights[:, None] * (scores - weights @ scores / weights.sum()))
    spread /= np.abs(spread).max() or 1.0
    return (spread if design.counted is None else spread[design.counted]).astype(np.float32)


def _strongest(so_far: ByTerm, terms: tm.Terms, scores: Floats) -> ByTerm:
    terms = np.append(so_far.terms, terms)
    scores = np.append(so_far.values, scores)
    if len(terms) > _PLACES:
        top = np.sort(np.argpartition(-scores, _PLACES)[:_PLACES])
        return ByTerm(terms[top], scores[top])
    return ByTerm(terms, scores)
