"""The Gram engine: a tall Gaussian fit, from a few rows with the same cross-products as all.

The Gaussian lasso minimises

    ½ Σᵢ wᵢ (yᵢ - a - xᵢᵀb)² + λ penalty(b),   with Σᵢ wᵢ = 1,

which depends on the rows only through the weighted means and covariance C of the columns (x, y).
On any rows that share those, glmnet makes the same steps up to rounding. So:

1. Sum the cross-products of each fold's rows, a block at a time. The design is never held whole.
2. Add up the folds of each training set, and find a square matrix R with RᵀR = C.
3. Give glmnet the rows of R and -R, scaled so that their covariance is C. Their means are 0, so the
   intercept is found afterwards, as ȳ - x̄ᵀb.
4. Score a fit from its test rows' own means m and covariance: with v = (-b, 1), the mean squared
   error is vᵀC v + (mᵀv - a)².
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hstd_r.bridge.calls import call
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.design import is_constant
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.base import Family, Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors import progress
from hstd_r.selectors.lasso.glmnet import GLMNET_COPIES, Engine, glmnet_arguments, read_path
from hstd_r.selectors.lasso.options import LassoOptions
from hstd_r.selectors.lasso.path import Path, Tuning
from hstd_r.selectors.lasso.scoring import Scoring, pool

# A block is 2 MB, to stay in cache, but has enough rows to repay adding its terms × terms sums.
_BLOCK_CELLS, _MIN_BLOCK_ROWS = 2**18, 1000

# vᵀC v cancels when a fit is close. Below this share of the size of its summands it has lost six
# digits, and the fits are scored on the rows instead.
_MIN_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """The total weight, means, cross-products and extremes of some rows, with y as the last column.

    ``matrix`` is taken about those rows' own mean. Sets of rows are only ever added, never
    subtracted from a total, so nothing cancels.
    """

    weight: float
    mean: Floats
    matrix: Floats
    low: Floats
    high: Floats

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        weight = self.weight + other.weight
        gap = other.mean - self.mean
        matrix = np.outer(gap, gap * (self.weight * (other.weight / weight)))
        matrix += self.matrix
        matrix += other.matrix
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return CrossProducts(weight, self.mean + gap * (other.weight / weight), matrix, low, high)

    def root(self) -> Floats:
        """Return a square matrix whose cross-product is the covariance; 0 in constant columns."""
        deviation = np.sqrt(np.diag(self.matrix)) * ~is_constant(self.low, self.high)
        unit = np.where(deviation > 0, deviation, np.inf)
        values, vectors = np.linalg.eigh(self.matrix / unit / unit[:, None])
        return np.sqrt(values.clip(min=0) / self.weight)[:, None] * vectors.T * deviation


def total(parts: Iterable[CrossProducts | None]) -> CrossProducts | None:
    """Add up several sets of rows. None stands for rows that have no weight."""
    found: CrossProducts | None = None
    for part in filter(None, parts):
        found = found + part if found else part
    return found


def sum_rows(problem: Problem, basis: Basis, rows: NDArray[np.intp]) -> CrossProducts | None:
    """Return the cross-products of these rows, or None if they have no weight."""
    y = problem.outcome.y_less_offset
    weights = problem.outcome.weights_or_ones
    counted = rows[weights[rows] > 0]
    width = len(basis.terms) + 1

    def of_block(block: NDArray[np.intp]) -> CrossProducts:
        table = np.empty((len(block), width), order="F")
        shares = weights[block]
        table[:, :-1] = basis.matrix(problem.design.values[block])
        table[:, -1] = y[block]
        low = table.min(axis=0)
        high = table.max(axis=0)
        mean = shares @ table / shares.sum()
        table -= mean
        table *= np.sqrt(shares)[:, None]
        return CrossProducts(shares.sum(), mean, table.T @ table, low, high)

    cells = max(_BLOCK_CELLS, _MIN_BLOCK_ROWS * width)
    return total(of_block(counted[block]) for block in blocks(len(counted), width, cells))


@dataclass(frozen=True, eq=False)
class GramEngine(Engine):
    """Fits and scores Gaussian paths from cross-products alone, and holds no row of the data.

    Attributes
    ----------
    samples
        For each sample, its mean and the root of its covariance.
    tests
        The cross-products of each split's test rows.
    """

    family: Family
    terms: tm.Terms
    samples: list[tuple[Floats, Floats]]
    tests: list[CrossProducts | None]

    @classmethod
    def of(cls, problem: Problem, remedy: str) -> "GramEngine":
        """Sum the cross-products. ``remedy`` ends the error if even those exceed the memory."""
        # The memory, as rows of the design: glmnet copies 2 rows per term, and finding those takes
        # as much again. Each split also keeps two terms × terms matrices.
        rows_per_term = 4 * GLMNET_COPIES + 2 * problem.n_splits
        rows = len(problem.outcome.y)
        terms = problem.design.all_terms(
            rows_per_term * problem.design.candidates.count / rows, remedy
        )
        of = partial(sum_rows, problem, problem.design.basis(terms))
        reach = progress.stage("Summing cross-products", problem.n_splits)
        tests = []
        for number, (_, test) in enumerate(problem.each_split()):
            tests.append(of(test))
            reach(number, 1.0)
        if problem.folds is None:
            whole = of(np.arange(rows))
            trainings = (of(training) for training, _ in problem.each_split())
        else:
            whole = total(tests)
            trainings = (total(tests[:k] + tests[k + 1 :]) for k in range(len(tests)))
        samples = [(one.mean, one.root()) for one in itertools.chain([whole], trainings) if one]
        memory = 8 * GLMNET_COPIES * 2 * len(terms) ** 2
        return cls(problem.family, terms, samples, tests, memory=memory, uses_blas=False)

    def fit(self, options: LassoOptions, sample: int) -> Path:
        mean, root = self.samples[sample]
        # Twice as many rows as columns, with means of 0 and the sample's covariance.
        rows = np.sqrt(len(root)) * np.vstack([root, -root])
        arguments = glmnet_arguments(self.family, Outcome(rows[:, -1]), self.terms, options)
        path = read_path(call("fit_lasso", x=rows[:, :-1], **arguments), self.terms, options)
        centres = mean[np.searchsorted(self.terms, path.terms), None, None]

        def uncentred(part: Path) -> Path:
            intercept = mean[-1] - (centres * part.coef).sum(axis=0)
            relaxed = part.relaxed and uncentred(part.relaxed)
            return replace(part, intercept=intercept, relaxed=relaxed)

        return uncentred(path)

    def score(self, scoring: Scoring, paths: Sequence[Sequence[Path]]) -> Tuning | None:
        """Return what `scoring.score` would, or None if that takes the rows themselves."""
        tests = [test for test in self.tests if test]
        if not scoring.grouped or scoring.measure == "mae" or len(tests) < len(self.tests):
            return None
        errors = partial(_squared_errors, self.terms)
        losses = np.array([list(map(errors, tests, by_split)) for by_split in paths])
        if np.isnan(losses).any():
            return None
        weights = np.array([test.weight for test in tests])
        loss, loss_se = np.array([pool(by_split, weights) for by_split in losses]).swapaxes(0, 1)
        name = self.family.measures[scoring.measure]
        return Tuning(name, loss, loss_se if len(tests) > 1 else None)


def _squared_errors(terms: tm.Terms, test: CrossProducts, path: Path) -> Floats:
    """Return each fit's mean squared error on a test set; NaN where rounding would show."""
    used = np.append(np.searchsorted(terms, path.terms), len(terms))
    covariance = test.matrix[np.ix_(used, used)] / test.weight
    # Equal fits are worked out once, so that ties stay ties.
    fits = np.vstack([-path.coef[:, :, 0], np.ones(len(path.lambdas)), path.intercept.T])
    fits, position = np.unique(fits, axis=1, return_inverse=True)
    v, intercept = fits[:-1], fits[-1]
    errors = ((covariance @ v) * v).sum(axis=0) + (test.mean[used] @ v - intercept) ** 2
    size = (np.sqrt(np.diag(covariance)) @ np.abs(v)) ** 2
    return np.where(errors > _MIN_SHARE * size, errors, np.nan)[position.ravel()]
