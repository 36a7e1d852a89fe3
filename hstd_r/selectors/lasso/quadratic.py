"""The quadratic engine: a tall lasso of a GLM, from weighted cross-products.

glmnet fits a GLM by reweighted least squares, and passes over the rows for every update of a
coefficient. Here the rows are summed once for each reweighting, and glmnet solves that
least-squares problem on as many rows as there are terms.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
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
_PULL = 2.0
# The rows are summed for each pair of classes.
_MAX_CLASSES = 8
_APPROACH = np.geomspace(100, 1, 6)[:-1]


def supports(problem: Problem, options: LassoOptions) -> bool:
    """Tell whether this is a plain lasso, with few outputs and a loss for each row."""
    family = problem.family
    is_plain = options.l1_ratio == 1 and not options.relax and options.extra.keys() <= _ARGS
    return (
        is_plain
        and family.has_row_losses
        and not family.is_grouped
        and family.width <= _MAX_CLASSES
    )


def approached(lambdas: Floats) -> Floats:
    """Put larger lambdas before a short path, from which glmnet gets a warm start."""
    return np.append(lambdas[0] * _APPROACH, lambdas) if lambdas[0] else lambdas


@dataclass(frozen=True, eq=False)
class QuadraticEngine(Engine):
    """Fits all the rows of its problem.

    Attributes
    ----------
    start
        Rows × outputs predictors near the solution, less the offset; None for the null model's.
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
        null = self._null
        null_loss = family.mean_loss(outcome, null[:, None])[0]
        eta = (
            null
            if self.start is None
            else _centred(self.start).clip(null - _FARTHEST, null + _FARTHEST)
        )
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

    @cached_property
    def _null(self) -> Floats:
        """The rows × outputs predictors of the model that has no term."""
        intercept = _centred(self.problem.family.null_intercept(self.problem.outcome))
        return np.broadcast_to(intercept, (len(self.problem.outcome.y), len(intercept)))

    @cached_property
    def _first_pull(self) -> float:
        """That model's largest working residual."""
        outcome = self.problem.outcome
        parabolas = self.problem.family.curvatures(outcome, outcome.with_offset(self._null))
        return max(float(np.abs(scores / curvature).max()) for _, curvature, scores in parabolas)

    def _moves(self, eta: Floats, path: Path) -> tuple[Floats, Floats]:
        """Return the rows × lambdas × outputs moves, and the error that each lambda's leaves."""
        design = self.problem.design
        outcome = self.problem.outcome
        etas = design.basis(path.terms).predict(design.values, path.coef, path.intercept)
        moves = _centred(etas - eta[:, None])
        # A move of d leaves an error of about d² / 2, which matters as much as its row informs.
        halfway = outcome.with_offset(eta[:, None] + moves.clip(-_LONGEST_STEP, _LONGEST_STEP) / 2)
        weights = outcome.weights_or_ones[:, None, None] * self.problem.family.information(halfway)
        fourths = np.square(moves * moves)
        return moves, np.sqrt((weights * fourths).sum(axis=(0, 2)) / weights.sum(axis=(0, 2))) / 2

    def _solve(self, eta: Floats, null_loss: float, options: LassoOptions) -> Path:
        """Return glmnet's path for the likelihood's quadratic approximation about a predictor."""
        family = self.problem.family
        terms = self.problem.design.candidates.all()
        width = family.width
        centre = eta.mean(axis=0)
        if family.least_squares:
            eta = self.problem.outcome.y_less_offset[:, None]
        root, units, at_eta = self._root(eta, centre, options.n_jobs)
        # After the intercepts' rows and columns, a Cholesky factor is that of centred columns.
        rows = root[width:, width:] * np.sqrt(len(root) - width)
        extra = {"type.gaussian": "covariance", **options.extra}
        extra |= {"standardize": False, "intercept": False}
        given = options.lambdas
        inner = replace(options, lambdas=given if given is None else approached(given), extra=extra)
        arguments = glmnet_arguments(Gaussian(), Outcome(rows[:, -1]), terms.repeat(width), inner)
        fit = call("fit_lasso", x=rows[:, :-1], **arguments)
        found = read_path(fit, np.arange(width * len(terms)), replace(inner, offset_shift=None))
        found = found if given is None else found.at(given)

        flat = np.zeros((width * len(terms), len(found.lambdas)))
        flat[found.terms] = found.coef[:, :, 0]
        left = root[:width, -1:] - root[:width, width:-1] @ flat
        intercept = _centred(centre + linalg.solve_triangular(root[:width, :width], left).T)
        coef = flat.reshape(len(terms), width, -1).swapaxes(1, 2) / units[:, None, None]
        loss = family.mean_loss(self.problem.outcome, eta[:, None])[0] - at_eta
        loss = loss + (1 - found.deviance_ratio) * np.mean(rows[:, -1] ** 2)
        used = coef.any(axis=(1, 2))
        explained = (1 - loss / null_loss).clip(0, 1)
        return Path(found.lambdas, terms[used], coef[used], intercept, explained)

    def _root(
        self, eta: Floats, centre: Floats, n_jobs: int | None
    ) -> tuple[Floats, Floats, float]:
        """Return the Cholesky factor of the intercepts, the scaled terms and the working response.

        With it come the terms' scales, and the least-squares loss at ``eta``.
        """
        design = self.problem.design
        family = self.problem.family
        outcome = self.problem.outcome
        terms = design.candidates.all()
        weights = outcome.weights_or_ones / outcome.weights_or_ones.sum()
        # Single precision is twice as fast, and errs less than the last reweighting does.
        is_exact = family.least_squares and not self.is_rough
        rounding = 1e-12 if is_exact else 1e-5
        work = partial(_sums, design.basis(terms), np.float64 if is_exact else np.float32)
        seconds = _SECONDS_A_PRODUCT * _PART_ROWS * len(terms) ** 2
        joint = np.zeros((family.width * (1 + len(terms)) + 1,) * 2)
        at_eta = 0.0
        # Single precision could not square a y in just any unit.
        size = eta.std() if family.least_squares else 1.0
        for contrast, curvature, scores in family.curvatures(outcome, outcome.with_offset(eta)):
            if self.is_rough and not family.least_squares:
                # With no second step to mend an overshoot, no row may pull far more than at first.
                curvature = np.maximum(curvature, np.abs(scores) / (_PULL * self._first_pull))
            residuals = scores / curvature
            at_eta += weights @ (scores * residuals)
            response = ((eta - centre) @ contrast + residuals) / size
            table = np.column_stack([weights, curvature, response])
            parts = [(design.values[rows], table[rows]) for rows in blocks(len(eta), 1, _PART_ROWS)]
            sums = np.sum(run_parts("Summing cross-products", work, parts, n_jobs, seconds), axis=0)
            products, (means, squares) = sums[:-2], sums[-2:, 1:-1]
            joint[:-1, :-1] += np.kron(products[:-1, :-1], np.outer(contrast, contrast))
            joint[:, -1] += np.append(np.kron(products[:-1, -1], contrast), products[-1, -1])
        joint[-1] = joint[:, -1]
        # glmnet standardizes by the rows' own weights, and not by those of a reweighting.
        variances = squares - means**2
        units = np.where(variances > rounding * squares, np.sqrt(np.abs(variances)), np.inf)
        all_units = np.append(np.append(1.0, units).repeat(family.width), 1 / size)
        joint /= all_units * all_units[:, None]
        diagonal = np.einsum("ii->i", joint)
        diagonal += rounding * np.where(diagonal > 0, diagonal, diagonal[0])
        return _cholesky(joint), units, at_eta


def _centred(etas: Floats) -> Floats:
    """Remove what several classes' predictors have in common, which means nothing."""
    return etas - etas.mean(axis=-1, keepdims=True) if etas.shape[-1] > 1 else etas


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


def _cholesky(products: Floats) -> Floats:
    """Return an upper triangle with these cross-products, though rounding made them indefinite."""
    try:
        return linalg.cholesky(products)
    except np.linalg.LinAlgError:
        values, vectors = linalg.eigh(products)
        return linalg.qr(np.sqrt(values.clip(min=0))[:, None] * vectors.T, mode="r")[0]


def _spliced(paths: list[Path]) -> Path:
    """Return the path that takes its first fit from the first path, and so on."""
    terms = np.unique(np.concatenate([tm.NONE, *(path.terms for path in paths)]))
    coef = np.zeros((len(terms), len(paths), paths[0].coef.shape[2]))
    for step, path in enumerate(paths):
        coef[np.searchsorted(terms, path.terms), step] = path.coef[:, step]
    intercept = np.array([path.intercept[step] for step, path in enumerate(paths)])
    ratios = np.array([path.deviance_ratio[step] for step, path in enumerate(paths)])
    used = coef.any(axis=(1, 2))
    return Path(paths[0].lambdas, terms[used], coef[used], intercept, ratios)
