"""Held-out losses by cv.glmnet's rules, from a finished path for each split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hstd_r.bridge.calls import call
from hstd_r.bridge.errors import RWarning
from hstd_r.cautions import warn
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.design.names import listed
from hstd_r.inputs.problem import Problem, Split
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning

FOLD_ARGS = ("type.measure", "grouped", "alignment")
# The rows that cv.glmnet wants in a fold: to average within it, and to compare its rows.
_MIN_ROWS_TO_GROUP, _MIN_ROWS_TO_RANK = 3, 10
_BLOCK_CELLS = 2**18


@dataclass(frozen=True)
class Scoring:
    """How cv.glmnet scores a fold.

    Attributes
    ----------
    measure, grouped, alignment
        Its ``type.measure``, ``grouped`` and ``alignment``.
    per_event
        For Cox: whether a fold counts by its events, with the weights rescaled to a mean of 1, or
        else by its rows. Releases of glmnet differ in this.
    ties
        For Cox: the rule of the held-out deviance, which need not be the fit's.
    """

    measure: str
    grouped: bool = True
    alignment: str = "lambda"
    per_event: bool = False
    ties: str = "breslow"

    @classmethod
    def of(cls, problem: Problem, options: LassoOptions) -> "Scoring":
        """Read cv.glmnet's arguments, and overrule those that it would."""
        measures = problem.family.measures
        scoring = default = cls(next(iter(measures)))
        if extra := {name: options.extra[name] for name in FOLD_ARGS if name in options.extra}:
            given = call("lasso_scoring", extra=extra)
            scoring = cls(given["measure"][0], bool(given["grouped"][0]), given["alignment"][0])
        if scoring.measure not in measures:
            if scoring.measure != "default":
                _overrule(
                    f"Only {listed(measures)} are available as type.measure for this family, so "
                    f"{default.measure!r} is used instead."
                )
            scoring = replace(scoring, measure=default.measure)
        if scoring.alignment == "fraction" and options.lambdas is not None:
            _overrule(
                "Given lambdas are the same in each fold, so alignment = 'fraction' has no effect."
            )
            scoring = replace(scoring, alignment="lambda")
        return scoring._for_small_folds(problem)

    def _for_small_folds(self, problem: Problem) -> "Scoring":
        sizes = [len(test) for _, test in problem.each_split()]
        rows = sum(sizes) / len(sizes)
        if not problem.family.has_row_losses:
            if not self.grouped and rows < _MIN_ROWS_TO_RANK:
                _overrule("Option grouped=TRUE enforced for Cox, since < 10 observations per fold.")
                return replace(self, grouped=True)
            return self
        if self.measure == "auc" and rows < _MIN_ROWS_TO_RANK:
            _overrule(
                "Too few (< 10) observations per fold for type.measure='auc', so 'deviance' is "
                "used instead. Use fewer folds."
            )
            return replace(self, measure="deviance")._for_small_folds(problem)
        if len(sizes) == 1:
            return replace(self, grouped=True)
        if self.grouped and rows < _MIN_ROWS_TO_GROUP:
            _overrule("Option grouped=FALSE enforced in cv.glmnet, since < 3 observations per fold")
            return replace(self, grouped=False)
        return self

    def aligned(self, paths: list[Path], lambdas: Floats, gammas: Sequence[float]) -> list:
        """Return, for each gamma, the splits' fits that stand for the whole fit's lambdas."""

        def at_lambdas(path: Path) -> Path:
            steps = np.arange(len(lambdas)).clip(max=len(path.lambdas) - 1)
            return path.at(path.lambdas[steps] if self.alignment == "fraction" else lambdas)

        return [[at_lambdas(path.blended(gamma)) for path in paths] for gamma in gammas]


def _overrule(message: str) -> None:
    warn(message, RWarning)


def split_count(problem: Problem) -> int:
    """Return the number of folds or splits."""
    return len(problem.splits or ()) if problem.folds is None else int(problem.folds.max())


def training_rows(problem: Problem, number: int) -> NDArray[np.intp] | None:
    """Return the training rows of a split, counted from 1; for 0 None, which means all rows."""
    if number == 0:
        return None
    if problem.splits is not None:
        return problem.splits[number - 1][0]
    return np.flatnonzero(problem.folds != number)


def without_fold_args(options: LassoOptions) -> LassoOptions:
    """Return the options of one call of glmnet."""
    return replace(options, extra={k: v for k, v in options.extra.items() if k not in FOLD_ARGS})


def score(problem: Problem, scoring: Scoring, paths: Sequence[Sequence[Path]]) -> Tuning:
    """Return the losses of aligned paths: for each gamma, one for each split."""
    on_split = _row_losses if problem.family.has_row_losses else _partial_likelihood
    pooled = []
    with np.errstate(all="ignore"):
        for by_split in paths:
            pairs = zip(by_split, problem.each_split(), strict=True)
            parts = [on_split(problem, scoring, path, split) for path, split in pairs]
            pooled.append(pool(*map(np.concatenate, zip(*parts, strict=True))))
    loss, loss_se = np.array(pooled).swapaxes(0, 1)
    name = problem.family.measures[scoring.measure]
    if split_count(problem) == 1:
        return Tuning(name, loss, None)
    # cv.glmnet drops the lambdas whose standard error is not known.
    return Tuning(name, np.where(np.isnan(loss_se), np.nan, loss), loss_se)


def pool(losses: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return cv.glmnet's ``cvm`` and ``cvsd`` of folds × lambdas, or rows × lambdas, losses."""
    mean = _weighted_mean(losses, weights)
    variance = _weighted_mean((losses - mean) ** 2, weights)
    return mean, np.sqrt(variance / (len(losses) - 1 or np.nan))


def _weighted_mean(losses: Floats, weights: Floats) -> Floats:
    """Average the known losses. R sums in long doubles, and rounding decides between lambdas."""
    counted = ~np.isnan(losses) & (weights[:, None] > 0)
    total, weight = (
        np.where(counted, part, 0.0).sum(axis=0, dtype=np.longdouble).astype(np.float64)
        for part in (losses * weights[:, None], weights[:, None])
    )
    return total / weight


def _row_losses(
    problem: Problem, scoring: Scoring, path: Path, split: Split
) -> tuple[Floats, Floats]:
    """Return a split's losses and their weights: one row of them, unless they are not grouped."""
    family, held_out = problem.family, problem.outcome.take(split[1])
    eta, weights = _linear_predictors(problem, path, split[1]), held_out.weights_or_ones
    if held_out.offset is not None:
        eta += held_out.offset.reshape(len(eta), 1, -1)
    if scoring.measure == "auc":
        loss = np.array([_auc(held_out.y, p, weights) for p in family.mean(eta[:, :, 0]).T])
    else:
        losses = family.row_losses(held_out.y, eta, scoring.measure)
        if not scoring.grouped:
            return losses, weights
        loss = _weighted_mean(np.where(np.isinf(losses), np.nan, losses), weights)
    return loss[None], weights.sum(keepdims=True)


def _auc(y: Floats, probability: Floats, weights: Floats) -> float:
    """Return the AUC by way of Somers' D, as R's ``concordance`` does."""
    rank = np.unique(probability, return_inverse=True)[1]
    positive, negative = (np.bincount(rank, weights * share) for share in (y, 1 - y))
    below = np.cumsum(negative) - negative
    above = negative.sum() - below - negative
    return (positive @ (below - above) / (positive.sum() * negative.sum()) + 1) / 2


def _partial_likelihood(
    problem: Problem, scoring: Scoring, path: Path, split: Split
) -> tuple[Floats, Floats]:
    """Return what the test rows add to a Cox fit's deviance, or their C-index, and its weight."""
    rows = np.sort(np.concatenate(split))
    outcome, tested = problem.outcome.take(rows), np.isin(rows, split[1])
    weights = outcome.weights_or_ones
    loss = call(
        "lasso_cox_split",
        eta=_linear_predictors(problem, path, rows)[:, :, 0],
        **vars(replace(outcome, weights=weights)),
        family=vars(problem.family.r_call),
        tested=tested,
        measure=scoring.measure,
        grouped=scoring.grouped,
        rescaled=scoring.per_event,
        ties=scoring.ties,
    )
    if scoring.measure == "C":
        return loss[None], weights[tested].sum(keepdims=True)
    size = (weights * outcome.y[:, -1] if scoring.per_event else weights)[tested].sum(keepdims=True)
    return loss[None] / size, size


def _linear_predictors(problem: Problem, path: Path, rows: NDArray[np.intp]) -> Floats:
    """Return rows × lambdas × outputs, without the offset."""
    design = problem.design
    basis, (count, outputs) = design.basis(path.terms), path.intercept.shape
    # Unlike BLAS, a sparse product rounds equal rows and equal fits alike, so ties stay ties.
    flat = path.coef.reshape(len(path.terms), count * outputs).T
    fits, terms = flat.nonzero()
    starts = np.searchsorted(fits, np.arange(len(flat) + 1))
    coef = sparse.csr_array((flat[fits, terms], terms, starts), flat.shape)
    products = np.empty((count * outputs, len(rows)))
    for block in blocks(len(rows), len(path.terms) + design.values.shape[1], _BLOCK_CELLS):
        products[:, block] = coef @ basis.matrix(design.values[rows[block]]).T
    return products.T.reshape(len(rows), count, outputs) + path.intercept
