"""Held-out losses by cv.glmnet's rules, checked against the installed cv.glmnet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from hstd_r.bridge.calls import call, versions
from hstd_r.bridge.errors import RError, RSetupError, RWarning
from hstd_r.design import terms as tm
from hstd_r.design.design import build_design
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.base import Family, Outcome
from hstd_r.inputs.problem import Problem, Split
from hstd_r.inputs.sampling import generator
from hstd_r.messages import collecting, listed, warn
from hstd_r.selectors.lasso.glmnet import DenseEngine, glmnet_arguments, read_path
from hstd_r.selectors.lasso.options import FOLD_ARGS, LassoOptions
from hstd_r.selectors.lasso.path import Path, Tuning

# The rows that cv.glmnet wants in a fold: to average within it, and to compare its rows.
_MIN_ROWS_TO_GROUP, _MIN_ROWS_TO_RANK = 3, 10
_BLOCK_CELLS = 2**18
# One or two splits have too little spread for a standard error, so their rows are dealt into parts.
_MIN_SPLITS_FOR_SPREAD, _PARTS, _MIN_ROWS_PER_PART = 3, 10, 20
# With so many rows in a stratum, a part's own risk sets will do, and spare passes over all rows.
_MIN_RISK_SET = 50

_TRIAL_OPTIONS = LassoOptions(extra={"nlambda": 4, "lambda.min.ratio": 0.2})
_TRIAL_FOLDS, _TRIAL_ROWS_PER_CLASS = 3, 12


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
    defers
        Whether the installed cv.glmnet has other rules, and so has to tune by itself.
    """

    measure: str
    grouped: bool = True
    alignment: str = "lambda"
    per_event: bool = False
    ties: str = "breslow"
    defers: bool = False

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


def held_out_losses(
    problem: Problem, scoring: Scoring | None, path: Path, folds: list[Path], options: LassoOptions
) -> Tuning | None:
    """Return the losses at a path's lambdas, on any splits or validation rows."""
    if problem.validation is not None:
        basis = problem.design.basis(path.terms)
        values, outcome = problem.validation.values, problem.validation.outcome
        blends = map(path.blended, options.gammas)
        etas = (basis.predict(values, blend.coef, blend.intercept) for blend in blends)
        losses = [problem.family.mean_loss(outcome, eta) for eta in etas]
        return Tuning(problem.family.loss_name, np.array(losses), None)
    if scoring is None:
        return None
    if options.guard and len(folds) < _MIN_SPLITS_FOR_SPREAD:
        splits = list(problem.each_split())
        by_split = [
            [(a, part) for part in dealt(b, _PARTS // len(splits), problem.seed)] for a, b in splits
        ]
        parts = [part for own in by_split for part in own]
        if not any(problem.family.validation_shortfall(problem.outcome.take(b)) for _, b in parts):
            folds = [fold for fold, own in zip(folds, by_split, strict=True) for _ in own]
            problem = replace(problem, folds=None, splits=parts)
            if not problem.family.has_row_losses:
                strata = len(problem.family.strata_names) or 1
                scoring = replace(scoring, grouped=len(parts[0][1]) < _MIN_RISK_SET * strata)
    return score(problem, scoring, scoring.aligned(folds, path.lambdas, options.gammas))


def dealt(rows: NDArray[np.intp], parts: int, seed: int | None) -> list[NDArray[np.intp]]:
    """Deal rows at random into parts, or into fewer if there are few."""
    count = max(1, min(parts, len(rows) // _MIN_ROWS_PER_PART))
    return np.array_split(generator(seed).permutation(rows), count)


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
    if problem.n_splits == 1 and (scoring.grouped or not problem.family.has_row_losses):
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
    family = problem.family
    held_out = problem.outcome.take(split[1])
    eta = held_out.with_offset(_linear_predictors(problem, path, split[1]))
    weights = held_out.weights_or_ones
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
    needs_training_rows = scoring.grouped or not problem.design.encoding.guarded
    rows = np.sort(np.concatenate(split) if needs_training_rows else split[1])
    outcome = problem.outcome.take(rows)
    tested = np.isin(rows, split[1])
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
    basis = design.basis(path.terms)
    if design.encoding.guarded:
        return basis.predict(design.values[rows], path.coef, path.intercept)
    (count, outputs) = path.intercept.shape
    # Unlike BLAS, a sparse product rounds equal rows and equal fits alike, so ties stay ties.
    flat = path.coef.reshape(len(path.terms), count * outputs).T
    fits, terms = flat.nonzero()
    starts = np.searchsorted(fits, np.arange(len(flat) + 1))
    coef = sparse.csr_array((flat[fits, terms], terms, starts), flat.shape)
    products = np.empty((count * outputs, len(rows)))
    for block in blocks(len(rows), len(path.terms) + design.values.shape[1], _BLOCK_CELLS):
        products[:, block] = coef @ basis.matrix(design.values[rows[block]]).T
    return products.T.reshape(len(rows), count, outputs) + path.intercept


# By family, ties and scoring: the variant that gave cv.glmnet's losses, or None if none did.
_verdicts: dict[tuple, Scoring | None] = {}


def checked_scoring(problem: Problem, options: LassoOptions, can_defer: bool) -> Scoring:
    """Return the scoring that gives the installed cv.glmnet's losses on a small trial.

    If none does, there is a warning, and if it can the scoring `Scoring.defers`.
    """
    family = problem.family
    scoring = Scoring.of(problem, options)
    key = type(family), family.r_call.ties, scoring
    news = f"The cv.glmnet of glmnet {versions()['glmnet']}"
    if key not in _verdicts:
        try:
            with collecting(quiet=True):
                _verdicts[key] = _matching_variant(family, scoring)
        except RSetupError:
            raise
        except (RError, ValueError) as error:
            warn(f"{news} failed a trial, so the losses are not checked by it: {error}", RWarning)
            return scoring
    if verdict := _verdicts[key]:
        return verdict
    effect = (
        "cv.glmnet itself tunes this fit, so the answer is R's, but there are no workers"
        if can_defer
        else "It cannot tune such a fit, so the losses follow the rules of glmnet 5.0"
    )
    warn(f"{news} scores folds in a way that hstd_r does not know. {effect}.", RWarning)
    return replace(scoring, defers=can_defer)


def _matching_variant(family: Family, scoring: Scoring) -> Scoring | None:
    trial = _trial(family)
    terms = trial.design.candidates.all()
    path, theirs = fit_cv_glmnet(trial, terms, _TRIAL_OPTIONS, scoring)
    folds = DenseEngine(trial, terms).fit_together(_TRIAL_OPTIONS, range(1, _TRIAL_FOLDS + 1))
    aligned = scoring.aligned(folds, path.lambdas, (1.0,))
    for ties in dict.fromkeys(["breslow", family.r_call.ties or "breslow"]):
        for per_event in (False, True):
            variant = replace(scoring, per_event=per_event, ties=ties)
            ours = score(trial, variant, aligned)
            found, wanted = (np.array([t.loss, t.loss_se]) for t in (ours, theirs))
            if np.allclose(found, wanted, rtol=1e-7, atol=1e-10):
                return variant
    return None


def _trial(family: Family) -> Problem:
    """Make a small problem with uneven weights, an offset, and for Cox tied times."""
    row = np.arange(_TRIAL_ROWS_PER_CLASS * max(family.width, _TRIAL_FOLDS))
    grade = row // _TRIAL_FOLDS % max(family.width, 4)
    design = build_design(
        pd.DataFrame({"a": grade + 2 * np.sin(row), "b": np.cos(row**2)}),
        named=True,
        hierarchical=True,
        scaling="mean_sd",
        shift=0.0,
        interactions=False,
        squares=False,
    )
    offset = np.cos(row) / 5 if family.width == 1 else None
    outcome = Outcome(family.example_y(grade), 1.0 + row % 7 / 4, offset)
    return Problem(design, family, outcome, folds=row % _TRIAL_FOLDS + 1)


def can_tune(problem: Problem, options: LassoOptions) -> bool:
    """Tell whether cv.glmnet takes these folds and lambdas."""
    has_path = options.lambdas is None or len(options.lambdas) > 1
    return problem.folds is not None and has_path and not problem.has_unfit_rows


def fit_cv_glmnet(
    problem: Problem, terms: tm.Terms, options: LassoOptions, scoring: Scoring
) -> tuple[Path, Tuning]:
    """Fit and score the folds in one call, one after another."""
    cv: dict[str, Any] = {
        "foldid": problem.folds,
        "type.measure": scoring.measure,
        "grouped": scoring.grouped,
        "alignment": scoring.alignment,
    }
    if options.relax:
        cv |= {"relax": True, "gamma": options.gammas}
    fit = call(
        "fit_lasso",
        x=problem.design.matrix(terms),
        cv=cv,
        **glmnet_arguments(problem.family, problem.outcome, terms, options),
    )
    return read_path(fit, terms, options), Tuning(fit["measure"][0], fit["loss"], fit["loss_se"])
