"""A tall Gaussian fit, from a few rows that have the same cross-products as all of them.

glmnet's Gaussian solver depends on the rows only through their weighted means and covariances. On
rows that share those it makes the same steps, up to rounding, and the design is never held whole.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hstd_r.bridge.calls import call
from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors import progress
from hstd_r.selectors.glmnet import GLMNET_COPIES, glmnet_arguments, read_path
from hstd_r.selectors.moments import Moments, moments_of, total
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.parallel import run_parts
from hstd_r.selectors.paths import Path, Tuning
from hstd_r.selectors.scoring import Scoring, pool, score, split_count

_LEAST_CELLS = 2**21
_LEAST_ROWS_PER_TERM = 10
# A squared error below this share of the sums that it is a difference of has lost too many digits.
_LEAST_SHARE = 1e-6


def condensing_pays(problem: Problem) -> bool:
    """Tell whether this is least squares on a large tall design."""
    rows, terms = len(problem.outcome.y), problem.design.candidates.count
    paths = 1 + split_count(problem)
    return (
        problem.family.least_squares
        and problem.family.width == 1
        and terms > 1
        and rows * terms * paths >= _LEAST_CELLS
        and rows >= max(_LEAST_ROWS_PER_TERM, paths / 2) * terms
        # glmnet and cv.glmnet have other rules for wide training sets and for small folds.
        and all(len(a) > terms and len(b) >= 3 for a, b in problem.each_split())
    )


def condensed_copies(problem: Problem) -> float:
    """Return the peak memory, in copies of the whole design."""
    # glmnet gets two rows a term and finding them takes as much again. Each split keeps two more.
    rows_a_term = 4 * GLMNET_COPIES + 2 * split_count(problem)
    return rows_a_term * problem.design.candidates.count / len(problem.outcome.y)


def fit_condensed(
    problem: Problem, terms: tm.Terms, options: LassoOptions, scoring: Scoring | None
) -> tuple[Path, Tuning | None]:
    """Return the path that glmnet has on the whole design, and its tuning."""
    samples, tests = _samples(problem, terms)
    work = partial(_fit, problem.family, terms, options)
    memory = 8 * GLMNET_COPIES * 2 * len(terms) ** 2
    path, *others = run_parts("Lasso", work, samples, options.n_jobs, 0, memory, uses_blas=False)
    if scoring is None:
        return path, None
    paths = scoring.aligned(others, path.lambdas, options.gammas)
    name = problem.family.measures[scoring.measure]
    is_summed = scoring.grouped and scoring.measure != "mae"
    tuning = _tuning(terms, tests, paths, name) if is_summed else None
    return path, tuning or score(problem, scoring, paths)


def _samples(problem: Problem, terms: tm.Terms) -> tuple[list[tuple[Floats, Floats]], list]:
    """Return the mean and root of all rows and each training set, and each test set's moments."""
    of = partial(moments_of, problem, problem.design.basis(terms))
    reach, tests = progress.stage("Condensing the rows", split_count(problem)), []
    for number, (_, test) in enumerate(problem.each_split()):
        tests.append(of(test))
        reach(number, 1.0)
    if problem.folds is None:
        whole = of(np.arange(len(problem.outcome.y)))
        trainings = (of(training) for training, _ in problem.each_split())
    else:
        whole = total(tests)
        trainings = (total(tests[:k] + tests[k + 1 :]) for k in range(len(tests)))
    return [_condensed(whole), *map(_condensed, trainings)], tests


def _condensed(moments: Moments | None) -> tuple[Floats, Floats]:
    assert moments is not None
    return moments.mean, moments.root()


def _fit(
    family: Family, terms: tm.Terms, options: LassoOptions, sample: tuple[Floats, Floats]
) -> Path:
    mean, root = sample
    # Twice as many rows as columns, with means of 0 and the sample's covariance.
    rows = np.sqrt(len(root)) * np.vstack([root, -root])
    arguments = glmnet_arguments(family, Outcome(rows[:, -1]), terms, options)
    path = read_path(call("fit_lasso", x=rows[:, :-1], **arguments), terms)
    centres = mean[np.searchsorted(terms, path.terms), None, None]

    def uncentred(part: Path) -> Path:
        intercept = mean[-1] - (centres * part.coef).sum(axis=0)
        return replace(part, intercept=intercept, relaxed=part.relaxed and uncentred(part.relaxed))

    return uncentred(path)


def _tuning(
    terms: tm.Terms, tests: list[Moments | None], paths: Sequence[Sequence[Path]], name: str
) -> Tuning | None:
    """Return cv.glmnet's grouped mean squared errors, unless moments are too coarse for them."""
    if not all(tests):
        return None
    counted = [test for test in tests if test]
    losses = np.array([list(map(partial(_squared_errors, terms), counted, one)) for one in paths])
    if np.isnan(losses).any():
        return None
    weights = np.array([test.weight for test in counted])
    loss, loss_se = np.array([pool(by_split, weights) for by_split in losses]).swapaxes(0, 1)
    return Tuning(name, loss, loss_se if len(tests) > 1 else None)


def _squared_errors(terms: tm.Terms, test: Moments, path: Path) -> Floats:
    """Return each fit's mean squared error on a test set; NaN where rounding would show."""
    used = np.append(np.searchsorted(terms, path.terms), len(terms))
    covariance = test.scatter[np.ix_(used, used)] / test.weight
    # Equal fits are worked out once, so that ties stay ties.
    fits = np.vstack([-path.coef[:, :, 0], np.ones(len(path.lambdas)), path.intercept.T])
    fits, position = np.unique(fits, axis=1, return_inverse=True)
    sums, intercept = fits[:-1], fits[-1]
    errors = ((covariance @ sums) * sums).sum(axis=0) + (test.mean[used] @ sums - intercept) ** 2
    size = (np.sqrt(np.diag(covariance)) @ np.abs(sums)) ** 2
    return np.where(errors > _LEAST_SHARE * size, errors, np.nan)[position.ravel()]
