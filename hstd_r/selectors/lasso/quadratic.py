"""The quadratic engine: a tall lasso of any one-output GLM, from weighted cross-products.

glmnet fits a GLM by reweighted least squares, and passes over the rows for every update of a
coefficient. Here the rows are summed once for each reweighting, and glmnet solves that
least-squares problem on as many rows as there are terms.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from hstd_r.bridge.calls import call
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.base import Outcome
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.lasso.glmnet import Engine, glmnet_arguments, read_path
from hstd_r.selectors.lasso.options import LassoOptions
from hstd_r.selectors.lasso.path import Path
from hstd_r.selectors.parallel import run_parts

_ARGS = frozenset({"thresh", "maxit", "nlambda", "lambda.min.ratio", "type.gaussian"})
_BLOCK_ROWS = 4096
_PART_ROWS = 2**16
_SECONDS_A_PRODUCT = 2e-11
_MAX_REWEIGHTINGS = 100
# In the linear predictor: the error that is left, and the most that a row moves at once.
_PRECISE, _LONGEST_STEP = 3e-3, 2.0
# A rough fit of a rare class overshoots to where the likelihood is flat, so a start stays nearer.
_FARTHEST = 12.0
_NUDGE = 1e-4
_APPROACH = np.geomspace(100, 1, 6)[:-1]


def supports(problem: Problem, options: LassoOptions) -> bool:
    """Tell whether this is a plain lasso of one output, whose likelihood is a sum over rows."""
    is_plain = options.l1_ratio == 1 and not options.relax and options.extra.keys() <= _ARGS
    return is_plain and problem.family.has_row_losses and problem.family.width == 1


def approached(lambdas: Floats) -> Floats:
    """Put larger lambdas before a short path, from which glmnet gets a warm start."""
    return np.append(lambdas[0] * _APPROACH, lambdas) if lambdas[0] else lambdas


@dataclass(frozen=True, eq=False)
class QuadraticEngine(Engine):
    """Fits all the rows of its problem.

    Attributes
    ----------
    start
        A linear predictor near the solution, less the offset; None for the null model's.
    is_rough
        Whether one reweighting will do, which is right only near the start.
    """

    name = "quadratic"

    problem: Problem
    start: Floats | None
    is_rough: bool

    def fit(self, options: LassoOptions, sample: int) -> Path:
        family = self.problem.family
        outcome = self.problem.outcome
        null = np.full(len(outcome.y), family.null_intercept(outcome)[0])
        null_loss = family.mean_loss(outcome, null[:, None, None])[0]
        eta = null if self.start is None else self.start.clip(null - _FARTHEST, null + _FARTHEST)
        settled: dict[int, Path] = {}
        for _ in range(_MAX_REWEIGHTINGS):
            path = self._solve(eta, null_loss, options)
            if family.least_squares or self.is_rough:
                return path
            options = replace(options, lambdas=path.lambdas)
            steps = [step for step in range(len(path.lambdas)) if step not in settled]
            moves, errors = self._moves(eta, path.at(path.lambdas[steps]))
            is_near = errors < _PRECISE
            settled |= dict.fromkeys(np.array(steps)[is_near].tolist(), path)
            if is_near.all():
                return _spliced([settled[step] for step in range(len(path.lambdas))])
            nearest = np.where(is_near, np.inf, errors).argmin()
            eta = eta + moves[:, nearest].clip(-_LONGEST_STEP, _LONGEST_STEP)
        return call("lasso_refuse_unconverged")

    def _moves(self, eta: Floats, path: Path) -> tuple[Floats, Floats]:
        """Return the predictor's rows × lambdas moves, and the error that each leaves."""
        design = self.problem.design
        outcome = self.problem.outcome
        basis = design.basis(path.terms)
        moves = (
            basis.predict(design.values, path.coef[:, :, 0], path.intercept[:, 0]) - eta[:, None]
        )
        # A move of d leaves an error of about d² / 2, which matters as much as its row informs.
        nearer = outcome.with_offset(eta[:, None] + moves.clip(-_LONGEST_STEP, _LONGEST_STEP) / 2)
        weights = outcome.weights_or_ones[:, None] * self.problem.family.information(nearer)
        squares = moves * moves
        return moves, np.sqrt((weights * squares * squares).sum(axis=0) / weights.sum(axis=0)) / 2

    def _solve(self, eta: Floats, null_loss: float, options: LassoOptions) -> Path:
        """Return glmnet's path for the likelihood's quadratic approximation about a predictor."""
        design = self.problem.design
        family = self.problem.family
        outcome = self.problem.outcome
        terms = design.candidates.all()
        weights = outcome.weights_or_ones / outcome.weights_or_ones.sum()
        # Newton's weights, as Fisher's make the steps of a Gamma model with long tails swing.
        whole = outcome.with_offset(eta)
        nearby = whole[:, None, None] + np.array([-_NUDGE, 0.0, _NUDGE])[:, None]
        below, scores, above = family.scores(outcome, nearby)[:, :, 0].T
        expected = family.information(whole)
        information = np.maximum(
            (below - above) / (2 * _NUDGE), expected / 10 + 1e-10 * expected.mean()
        )
        information = expected if family.least_squares else information
        residuals = scores / information
        middle = np.average(eta + residuals, weights=weights * information)
        table = np.column_stack([weights, information, eta + residuals - middle])
        parts = [(design.values[rows], table[rows]) for rows in blocks(len(eta), 1, _PART_ROWS)]
        # Single precision is twice as fast, and errs less than the last reweighting does.
        is_exact = family.least_squares and not self.is_rough
        work = partial(_sums, design.basis(terms), np.float64 if is_exact else np.float32)
        seconds = _SECONDS_A_PRODUCT * _PART_ROWS * len(terms) ** 2
        sums = sum(run_parts("Summing cross-products", work, parts, options.n_jobs, seconds))
        products, (means, squares) = np.split(sums, [-2])

        # glmnet standardizes by the rows' own weights, and not by those of a reweighting.
        variances = squares - means**2
        rounding = 1e-12 if is_exact else 1e-5
        units = np.where(variances > rounding * squares, np.sqrt(np.abs(variances)), np.inf)
        units[[0, -1]] = 1.0
        scaled = products / units / units[:, None]
        scaled[np.diag_indices(len(units))] *= 1 + rounding
        scaled[np.diag_indices(len(units))] += rounding * scaled[0, 0] * np.isinf(units)
        # After the constant's row and column, a Cholesky factor is that of the centred columns.
        rows = _root(scaled)[1:, 1:] * np.sqrt(len(units) - 1)
        extra = {"type.gaussian": "covariance", **options.extra}
        extra |= {"standardize": False, "intercept": False}
        given = options.lambdas
        inner = replace(options, lambdas=given if given is None else approached(given), extra=extra)
        arguments = glmnet_arguments(Gaussian(), Outcome(rows[:, -1]), terms, inner)
        fit = call("fit_lasso", x=rows[:, :-1], **arguments)
        path = read_path(fit, terms, replace(inner, offset_shift=None))
        path = path if given is None else path.at(given)

        places = 1 + np.searchsorted(terms, path.terms)
        coef = path.coef / units[places, None, None]
        centres = products[0] / products[0, 0]
        intercept = middle + centres[-1] - np.tensordot(centres[places], coef, 1)
        left = (1 - path.deviance_ratio) * np.mean(rows[:, -1] ** 2)
        loss = family.mean_loss(outcome, eta[:, None, None])[0]
        loss = loss + left - (weights * information) @ residuals**2
        return Path(path.lambdas, path.terms, coef, intercept, (1 - loss / null_loss).clip(0, 1))


def _sums(basis: Basis, dtype: Any, part: tuple[Floats, Floats]) -> Floats:
    """Return the reweighted cross-products of 1, the terms and the working response.

    Below them are two rows: each term's mean and mean square by the rows' own weights.
    """
    values, table = part
    width = len(basis.terms) + 2
    sums = np.zeros((width + 2, width))
    for rows in blocks(len(table), 1, _BLOCK_ROWS):
        weights, information, response = table[rows].T
        columns = np.empty((width, len(weights)), dtype)
        columns[0] = 1.0
        basis.matrix(values[rows], columns[1:-1].T)
        columns[-1] = response
        sums[-2, :-1] += columns[:-1] @ weights.astype(dtype)
        sums[-1, :-1] += np.square(columns[:-1]) @ weights.astype(dtype)
        columns *= np.sqrt(weights * information).astype(dtype)
        sums[:-2] += columns @ columns.T
    return sums


def _root(products: Floats) -> Floats:
    """Return an upper triangle with these cross-products, though rounding made them indefinite."""
    try:
        return linalg.cholesky(products)
    except np.linalg.LinAlgError:
        values, vectors = linalg.eigh(products)
        return linalg.qr(np.sqrt(values.clip(min=0))[:, None] * vectors.T, mode="r")[0]


def _spliced(paths: list[Path]) -> Path:
    """Return the path that takes its first fit from the first path, and so on."""
    terms = np.unique(np.concatenate([tm.NONE, *(path.terms for path in paths)]))
    coef = np.zeros((len(terms), len(paths), 1))
    for step, path in enumerate(paths):
        coef[np.searchsorted(terms, path.terms), step] = path.coef[:, step]
    intercept = np.array([path.intercept[step] for step, path in enumerate(paths)])
    ratios = np.array([path.deviance_ratio[step] for step, path in enumerate(paths)])
    used = coef.any(axis=(1, 2))
    return Path(paths[0].lambdas, terms[used], coef[used], intercept, ratios)
