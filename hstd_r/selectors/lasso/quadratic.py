"""The quadratic engine: the lasso of any likelihood, from cross-products of the rows.

It minimises glmnet's objective, ``deviance / 2n + lambda * penalty``, by proximal Newton steps:

1. Expand the deviance to second order about the current fit. One pass over the rows gives the
   gradient g and the Hessian H = R'R.
2. That parabola is a least-squares problem with as many rows as there are terms: the design R, and
   the response ``R b + solve(R', g)`` for the current coefficients b. glmnet solves it at every
   lambda.
3. A lambda is *settled* if its fit lies so near the current one that the parabola is accurate
   there, and its true objective is no worse.
4. Move toward the nearest fit that is not settled, halving the step until the true objective
   falls. Then go back to 1.

Least squares is its own parabola, so it takes one pass. glmnet itself would pass over the rows for
every update of a coefficient.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from hstd_r.bridge.calls import call
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.base import Outcome
from hstd_r.families.gaussian import Gaussian, MultiGaussian
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.lasso.glmnet import Engine, glmnet_arguments, read_path
from hstd_r.selectors.lasso.options import GLMNET_THRESH, LassoOptions
from hstd_r.selectors.lasso.path import Path
from hstd_r.selectors.parallel import run_parts

_ARGS = frozenset({"thresh", "maxit", "type.gaussian"})
# The rows are summed once for each pair of classes.
_MAX_CLASSES = 8
# The cross-products of more terms than this, and than there are rows, would be a waste.
_MAX_WIDE_TERMS = 2000
_ROWS_PER_BLOCK, _ROWS_PER_WORKER = 4096, 2**16
_SECONDS_PER_PRODUCT = 2e-11
_MAX_STEPS, _MAX_HALVINGS = 200, 40
# glmnet's thresh bounds a squared change, and its fits err by about ten times the root of that.
_ERROR_PER_ROOT_THRESH = 10
# Beyond so many rows the error that is allowed falls as the standard errors do, or else a rare
# group's error would vanish in the average.
_ROWS_FOR_TOLERANCE = 100_000
# Rows × models whose losses are taken together.
_LOSS_CELLS = 1_000_000
# A trial only ranks its fits, so they may err so many times more. Those before the last wanted
# lambda are ever further from being chosen, and may err more with each step.
_TRIAL_SLACK, _SLACK_PER_STEP = 3, 1.3
# So many lambdas beside the wanted ones are looked at too, as they often settle for nothing.
_NEIGHBOURS = 6
# Multiples of a short path's first lambda, from which glmnet gets a warm start.
_APPROACH = np.geomspace(100, 1, 6)[:-1]


def supports(problem: Problem, options: LassoOptions) -> bool:
    """Tell whether the engine can take these options, and so many terms and classes."""
    is_plain = not options.relax and options.extra.keys() <= _ARGS
    classes = 1 if problem.family.least_squares else problem.family.width
    is_narrow = problem.design.candidates.count <= max(_MAX_WIDE_TERMS, len(problem.outcome.y))
    return is_plain and is_narrow and classes <= _MAX_CLASSES


def approached(lambdas: Floats) -> Floats:
    """Put larger lambdas before a path, from which glmnet gets a warm start."""
    return np.append(lambdas[0] * _APPROACH, lambdas) if lambdas[0] else lambdas


class _Point(NamedTuple):
    """A fit: the intercept and the terms × outputs, rows × outputs, and its true loss."""

    coef: Floats
    eta: Floats
    loss: float


@dataclass(frozen=True, eq=False)
class QuadraticEngine(Engine):
    """Fits all the rows of its problem, at given lambdas.

    Attributes
    ----------
    start
        A fit near the solution; None for the model with no term.
    wanted
        In a trial, the positions of the lambdas to settle; None for all, precisely. Any other gets
        the fit of the last parabola, and unless that is settled, a ``deviance_ratio`` of NaN.
    dtype
        The precision of the cross-products.
    """

    name = "quadratic"

    problem: Problem
    start: Path | None = None
    wanted: Sequence[int] | None = None
    dtype: Any = np.float64

    def fit(self, options: LassoOptions, sample: int) -> Path:
        lambdas = options.lambdas
        assert lambdas is not None
        null = self._point(np.zeros(self._shape), has_null_intercept=True)
        if self.problem.family.least_squares:
            coef, losses, _ = self._solve(null, options)
        else:
            coef, losses = self._newton(self._first_point(null), options)
        used = coef[1:].any(axis=(1, 2))
        explained = (1 - losses / null.loss).clip(0, 1)
        return Path(lambdas, self._terms[used], coef[1:][used], coef[0], explained)

    @cached_property
    def _terms(self) -> tm.Terms:
        return self.problem.design.candidates.all()

    @property
    def _shape(self) -> tuple[int, int]:
        return 1 + len(self._terms), self.problem.family.width

    def _etas(self, coef: Floats) -> Floats:
        design = self.problem.design
        used = coef[1:].any(axis=tuple(range(1, coef.ndim)))
        return design.basis(self._terms[used]).predict(design.values, coef[1:][used], coef[0])

    def _losses(self, etas: Floats) -> Floats:
        """Return each model's deviance over the weight of the rows, as glmnet's objective has."""
        family, outcome = self.problem.family, self.problem.outcome
        # A few models at a time, since a deviance makes several copies of its input.
        parts = np.array_split(etas, min(etas.size // _LOSS_CELLS, etas.shape[1]) or 1, axis=1)
        losses = np.concatenate([family.mean_loss(outcome, part) for part in parts])
        losses = losses * family.loss_weight(outcome)
        return np.nan_to_num(losses / outcome.weights_or_ones.sum(), nan=np.inf, posinf=np.inf)

    def _point(self, coef: Floats, has_null_intercept: bool = False) -> _Point:
        if has_null_intercept:
            coef[0] = _centred(self.problem.family.null_intercept(self.problem.outcome))
        eta = self._etas(coef)
        return _Point(coef, eta, self._losses(eta[:, None])[0])

    def _first_point(self, null: _Point) -> _Point:
        if self.start is None:
            return null
        coef = np.zeros(self._shape)
        known = np.isin(self.start.terms, self._terms)
        coef[0] = self.start.intercept[0]
        coef[1 + np.searchsorted(self._terms, self.start.terms[known])] = self.start.coef[known, 0]
        # A start that was fitted to other rows may be wild on these.
        return min(null, self._point(_centred(coef)), key=lambda point: point.loss)

    def _newton(self, point: _Point, options: LassoOptions) -> tuple[Floats, Floats]:
        """Return the intercept and terms × lambdas × outputs, and each settled lambda's loss."""
        lambdas = options.lambdas
        assert lambdas is not None
        steps = np.arange(len(lambdas))
        wanted = steps if self.wanted is None else np.array(self.wanted)
        is_watched = np.abs(steps - wanted[:, None]).min(axis=0) <= _NEIGHBOURS
        thresh = float(np.min(options.extra.get("thresh", GLMNET_THRESH)))
        tolerance = _ERROR_PER_ROOT_THRESH * np.sqrt(thresh)
        slack = np.ones(len(steps))
        if self.wanted is None:
            tolerance /= np.sqrt(max(1, len(point.eta) / _ROWS_FOR_TOLERANCE))
        else:
            slack = _TRIAL_SLACK * _SLACK_PER_STEP ** (wanted[-1] - steps).clip(0)
        coef = np.zeros((self._shape[0], len(steps), self._shape[1]))
        losses = np.full(len(steps), np.nan)
        for _ in range(_MAX_STEPS):
            is_open = np.isnan(losses)
            left = replace(options, lambdas=lambdas[is_open])
            coef[:, is_open], _, penalty = self._solve(point, left)
            watched = steps[is_open & is_watched]
            etas = self._etas(coef[:, watched])
            errors = self._errors(point.eta, etas)
            is_near = errors < tolerance * slack[watched]
            near = watched[is_near]
            found = self._losses(etas[:, is_near])
            rise = (
                found
                - point.loss
                + 2 * lambdas[near] * (penalty(coef[:, near]) - penalty(point.coef))
            )
            # A settled fit may be worse than the current one by what its error costs, and no more.
            losses[near] = np.where(rise <= tolerance**2 * point.loss, found, np.nan)
            is_due = np.isnan(losses[watched]) & np.isin(watched, wanted)
            if is_due.any():
                nearest = np.flatnonzero(is_due)[errors[is_due].argmin()]
                step = watched[nearest]
                better = self._toward(
                    point, coef[:, step], etas[:, nearest], lambdas[step], penalty
                )
                if better is point:
                    coef[:, step], losses[step] = point.coef, point.loss
                point = better
            if not np.isnan(losses[wanted]).any():
                return coef, losses
        return call("lasso_refuse_unconverged")

    def _errors(self, eta: Floats, etas: Floats) -> Floats:
        """Return how far each model's predictor is likely to be from the solution at its lambda."""
        outcome = self.problem.outcome
        errors = np.empty(etas.shape[1])
        for k in range(len(errors)):
            move = _centred(etas[:, k] - eta)
            # A Newton step of d leaves an error near d² / 2, which matters as much as its row
            # informs on the way. A wild step is judged near its start.
            on_the_way = outcome.with_offset(eta + (move / 2).clip(-1, 1))
            weights = outcome.weights_or_ones[:, None] * self.problem.family.information(on_the_way)
            errors[k] = np.sqrt(np.vdot(weights, np.square(move * move)) / weights.sum()) / 2
        return errors

    def _toward(
        self, point: _Point, coef: Floats, eta: Floats, lambda_: float, penalty: Any
    ) -> _Point:
        """Return the best of the whole step, half of it and so on; the point if none is better."""
        best, least = point, point.loss + 2 * lambda_ * penalty(point.coef)
        for share in 0.5 ** np.arange(_MAX_HALVINGS):
            moved = point.eta + share * (eta - point.eta)
            loss = self._losses(moved[:, None])[0]
            trial = _Point(point.coef + share * (coef - point.coef), moved, loss)
            objective = loss + 2 * lambda_ * penalty(trial.coef)
            if objective < least:
                best, least = trial, objective
            elif best is not point:
                break
        return best

    def _solve(self, point: _Point, options: LassoOptions) -> tuple[Floats, Floats, Any]:
        """Return glmnet's fits for the parabola about a point, their losses, and the penalty."""
        family = self.problem.family
        lambdas = options.lambdas
        assert lambdas is not None
        hessian, gradient, units = self._expansion(point.eta, options.n_jobs)
        # The outputs of least squares share one Hessian. Classes interact, so theirs is one system.
        stacked = 1 if family.least_squares else family.width
        scales = np.append(1.0, units).repeat(stacked)[:, None]
        root = _cholesky(hessian / scales / scales.T, self.dtype)
        newton = linalg.solve_triangular(root, gradient.reshape(len(root), -1) / scales, trans="T")
        finite = np.where(np.isinf(scales), 0.0, scales)
        response = root @ (point.coef.reshape(len(root), -1) * finite) + newton
        # Past the intercepts' rows and columns, a Cholesky factor is that of centred columns. One
        # more row holds the loss that no term explains, as glmnet's precision is relative to it.
        floor = point.loss - np.sum(newton**2)
        rest = np.full(
            response.shape[1], np.sqrt(max(floor, 1e-12 * point.loss) / response.shape[1])
        )
        count = len(root) - stacked + 1
        x = np.vstack([root[stacked:, stacked:], np.zeros(count - 1)]) * np.sqrt(count)
        y = np.vstack([response[stacked:], rest]) * np.sqrt(count)
        size = np.sqrt(np.sum(y**2) / count)

        # glmnet divides the ridge penalty of least squares by the size of y, and no other family's.
        alpha = options.l1_ratio
        mixed = 1.0 if family.least_squares else alpha + size * (1 - alpha)
        extra = {"type.gaussian": "covariance", **options.extra, "standardize": False}
        inner = replace(
            options,
            l1_ratio=alpha / mixed,
            lambdas=approached(lambdas * mixed),
            extra=extra | {"intercept": False},
        )
        least_squares = MultiGaussian() if family.is_grouped else Gaussian()
        outcome = Outcome(y if family.is_grouped else y[:, 0])
        arguments = glmnet_arguments(least_squares, outcome, self._terms.repeat(stacked), inner)
        found = read_path(call("fit_lasso", x=x, **arguments), np.arange(count - 1), inner)
        found = found.at(lambdas * mixed)

        flat = np.zeros((len(root), *found.coef.shape[1:]))
        flat[stacked + found.terms] = found.coef
        left = response[:stacked, None] - np.tensordot(root[:stacked], flat, 1)
        flat[:stacked] = np.tensordot(np.linalg.inv(root[:stacked, :stacked]), left, 1)
        coef = (flat / scales[:, None]).reshape(-1, stacked, *flat.shape[1:])
        coef = coef.swapaxes(1, 2).reshape(-1, len(lambdas), family.width)
        coef[0] = (coef[0] if family.least_squares else _centred(coef[0])) * family.has_intercept
        penalty = partial(_penalty, options.penalties(self._terms), finite[stacked::stacked], alpha)
        return coef, (1 - found.deviance_ratio) * size**2, penalty

    def _expansion(self, eta: Floats, n_jobs: int | None) -> tuple[Floats, Floats, Floats]:
        """Return the Hessian and gradient of the intercept and the terms, and the terms' SDs."""
        design, family, outcome = self.problem.design, self.problem.family, self.problem.outcome
        weights = outcome.weights_or_ones / outcome.weights_or_ones.sum()
        eta = outcome.with_offset(eta)
        scores = family.scores(outcome, eta[:, None])[:, 0]
        # Single precision could not hold a y in just any unit.
        size = np.abs(scores).max() or 1.0
        shares = family.baseline_shares(outcome, eta)
        work = partial(_sums, design.basis(self._terms), self.dtype)
        seconds = _SECONDS_PER_PRODUCT * _ROWS_PER_WORKER * len(self._terms) ** 2
        hessian: Any = 0.0
        for contrast, curvature in family.curvatures(outcome, eta):
            table = np.column_stack(
                [weights * curvature, weights, weights[:, None] * scores / size]
            )
            parts = [
                (design.values[rows], table[rows], None if shares is None else shares[rows])
                for rows in blocks(len(eta), 1, _ROWS_PER_WORKER)
            ]
            found = run_parts("Summing cross-products", work, parts, n_jobs, seconds)
            products, sums, squares, by_span = (np.sum(a, 0) for a in zip(*found, strict=True))
            if shares is not None:
                # The baseline takes over the intercept's part, and whatever else it can explain.
                products -= by_span.T @ (by_span / np.maximum(by_span[:, :1], 1e-300))
                products[0] = products[:, 0] = sums[0, 1:] = 0.0
            hessian = hessian + np.kron(products, np.outer(contrast, contrast))
        # glmnet standardizes by the rows' own weights, and not by those of a Newton step.
        variances = (squares - sums[:, 0] ** 2)[1:]
        varies = variances > _rounding(self.dtype) * squares[1:]
        return hessian, sums[:, 1:] * size, np.where(varies, np.sqrt(np.abs(variances)), np.inf)


def _penalty(factors: Floats, units: Floats, alpha: float, coef: Floats) -> Floats:
    """Return glmnet's penalty of an intercept and terms × any lambdas × outputs."""
    is_finite = np.isfinite(factors)
    factors = np.where(is_finite, factors, 0.0) / np.where(is_finite, factors, 1.0).mean()
    standardized = np.moveaxis(coef[1:], 0, -2) * units
    return (alpha * np.abs(standardized) + (1 - alpha) / 2 * standardized**2).sum(axis=-1) @ factors


def _centred(etas: Floats) -> Floats:
    """Remove what several classes' predictors have in common, which means nothing."""
    return etas - etas.mean(axis=-1, keepdims=True) if etas.shape[-1] > 1 else etas


def _sums(basis: Basis, dtype: Any, part: tuple[Floats, Floats, Any]) -> list[Any]:
    """Sum 1 and the terms over some rows, whose table has a curvature, a weight and scores.

    Return their cross-products by curvature, their sums by each of the rest, their weighted
    squares, and their sums by the curvature's share in each span of a baseline.
    """
    values, table, shares = part
    width = 1 + len(basis.terms)
    totals: list[Any] = [np.zeros(1)] * 4
    for rows in blocks(len(table), 1, _ROWS_PER_BLOCK):
        own = table[rows].astype(dtype)
        columns = np.empty((width, len(own)), dtype)
        columns[0] = 1.0
        basis.matrix(values[rows], columns[1:].T)
        sums, squares = columns @ own[:, 1:], np.square(columns) @ own[:, 1]
        by_span = 0.0 if shares is None else shares[rows].multiply(own[:, :1]).T @ columns.T
        columns *= np.sqrt(own[:, 0])
        found = columns @ columns.T, sums, squares, by_span
        totals = [total + new for total, new in zip(totals, found, strict=True)]
    return totals


def _rounding(dtype: Any) -> float:
    """Return the share of a sum of products that may be rounding error."""
    return 1e-12 if dtype == np.float64 else 1e-5


def _cholesky(hessian: Floats, dtype: Any) -> Floats:
    """Return the upper Cholesky factor, with the least ridge that collinear terms need."""
    diagonal = np.diag(hessian)
    ridge = _rounding(dtype) * np.maximum(diagonal, 1e-3 * diagonal.mean())
    while True:
        try:
            return linalg.cholesky(hessian + np.diag(ridge))
        except np.linalg.LinAlgError:
            ridge = 10 * ridge + np.finfo(float).tiny
