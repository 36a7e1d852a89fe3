"""A tall Gaussian fit, from a few rows that have the same cross-products as all of them.

glmnet's Gaussian solver depends on the rows only through their weighted means and covariances. On
rows that share those it makes the same steps, up to rounding, and the design is never held whole.
"""

from dataclasses import replace

import numpy as np

from hstd_r.bridge.calls import call
from hstd_r.design import terms as tm
from hstd_r.design.degenerate import is_constant
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.glmnet import glmnet_arguments, read_path
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path

_LEAST_CELLS = 2**21
_LEAST_ROWS_PER_TERM = 10
_BLOCK_CELLS, _LEAST_BLOCK_ROWS = 2**18, 1000


def condensing_pays(problem: Problem, options: LassoOptions) -> bool:
    """Tell whether this is one least-squares path on a large tall design."""
    rows, terms = len(problem.outcome.y), problem.design.candidates.count
    return (
        problem.family.least_squares
        and problem.family.width == 1
        and not options.relax
        and not problem.cross_validated
        and terms > 1
        and rows * terms >= _LEAST_CELLS
        and rows >= _LEAST_ROWS_PER_TERM * terms
    )


def fit_condensed(problem: Problem, terms: tm.Terms, options: LassoOptions) -> Path:
    """Return the path that glmnet has on the whole design."""
    mean, covariance = _moments(problem, terms)
    rows = _rows_with(covariance)
    arguments = glmnet_arguments(problem.family, Outcome(rows[:, -1]), terms, options)
    path = read_path(call("fit_lasso", x=rows[:, :-1], **arguments), terms)
    centres = mean[np.searchsorted(terms, path.terms)]
    return replace(path, intercept=mean[-1] - np.tensordot(centres, path.coef, axes=1))


def _moments(problem: Problem, terms: tm.Terms) -> tuple[Floats, Floats]:
    """Return the weighted means and covariances of the terms' columns and, last, of y."""
    design, outcome, basis = problem.design, problem.outcome, problem.design.basis(terms)
    y, weights = outcome.y_less_offset, outcome.weights_or_ones
    counted, width = np.flatnonzero(weights), len(terms) + 1
    scatter, shares, means, extremes = np.zeros((width, width)), [], [], []
    # Each block is centred on its own mean, so that nothing cancels.
    for block in blocks(len(counted), width, max(_BLOCK_CELLS, _LEAST_BLOCK_ROWS * width)):
        rows = counted[block]
        table = np.empty((len(rows), width), order="F")
        table[:, :-1], table[:, -1] = basis.matrix(design.values[rows]), y[rows]
        extremes += [table.min(axis=0), table.max(axis=0)]
        shares.append(weights[rows].sum())
        means.append(weights[rows] @ table / shares[-1])
        table -= means[-1]
        table *= np.sqrt(weights[rows])[:, None]
        scatter += table.T @ table
    mean = np.average(means, axis=0, weights=shares)
    between = (means - mean) * np.sqrt(shares)[:, None]
    varies = ~is_constant(np.min(extremes, axis=0), np.max(extremes, axis=0))
    return mean, (scatter + between.T @ between) / sum(shares) * np.outer(varies, varies)


def _rows_with(covariance: Floats) -> Floats:
    """Return twice as many rows as columns, with means of 0 and this covariance."""
    deviation = np.sqrt(np.diag(covariance))
    unit = np.where(deviation > 0, deviation, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    half = np.sqrt(len(values) * values.clip(min=0))[:, None] * vectors.T * deviation
    return np.vstack([half, -half])
