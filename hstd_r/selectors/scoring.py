"""Tuning as cv.glmnet does, from a finished path for each split. glmnet computes the losses."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hstd_r.bridge.calls import call
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.inputs.problem import Problem, Split
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning

FOLD_ARGS = ("type.measure", "grouped", "alignment")
# cv.glmnet judges a Cox fit on the test rows alone only if a fold has this many.
_FEWEST_UNGROUPED = 10
_BLOCK_CELLS = 2**18


@dataclass(frozen=True)
class Scoring:
    """What cv.glmnet's own arguments ask for: `measure` is ``type.measure``, called `name`."""

    measure: str
    name: str
    grouped: bool
    by_position: bool

    @classmethod
    def of(cls, problem: Problem, options: LassoOptions) -> "Scoring":
        """Check the arguments. This also loads glmnet, which forked workers then have."""
        extra = {name: options.extra[name] for name in FOLD_ARGS if name in options.extra}
        builtin = problem.family.r_call.builtin
        return _read(builtin, extra, options.lambdas is not None) if extra else _usual(builtin)

    def aligned(self, paths: list[Path], lambdas: Floats, gammas: Sequence[float]) -> list:
        """Return, for each gamma, the splits' fits that stand for the whole fit's lambdas."""

        def at_lambdas(path: Path) -> Path:
            steps = np.arange(len(lambdas)).clip(max=len(path.lambdas) - 1)
            return path.at(path.lambdas[steps] if self.by_position else lambdas)

        return [[at_lambdas(path.blended(gamma)) for path in paths] for gamma in gammas]


def _read(builtin: str | None, extra: dict[str, Any], has_lambdas: bool) -> Scoring:
    found = call("lasso_scoring", family={"builtin": builtin}, extra=extra, has_lambdas=has_lambdas)
    return Scoring(**{name: np.asarray(value).item() for name, value in found.items()})


@functools.cache
def _usual(builtin: str | None) -> Scoring:
    return _read(builtin, {}, has_lambdas=False)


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
    tested, outcome = [test for _, test in problem.each_split()], problem.outcome
    rows = np.concatenate(tested)
    if problem.family.r_call.response == "survival":
        grouped = scoring.grouped or len(rows) < _FEWEST_UNGROUPED * len(tested)
        held_out, split_scoring = _survival, replace(scoring, grouped=grouped)
    else:
        held_out, split_scoring = _predictors, scoring
    scores = []
    for by_split in paths:
        pairs = zip(by_split, problem.each_split(), strict=True)
        parts = [held_out(problem, split_scoring, *pair) for pair in pairs]
        stacked = {
            name: np.concatenate([part[name] for part in parts])
            for name, value in parts[0].items()
            if value is not None
        }
        found = call(
            "lasso_scores",
            **stacked,
            y=outcome.y,
            family=vars(problem.family.r_call),
            weights=outcome.weights_or_ones,
            strata=outcome.strata,
            rows=rows + 1,
            split=np.repeat(np.arange(len(tested)) + 1, [len(test) for test in tested]),
            measure=scoring.measure,
            grouped=scoring.grouped,
        )
        scores.append(found)
    loss_se = np.array([found["loss_se"] for found in scores]) if len(tested) > 1 else None
    return Tuning(scores[0]["name"][0], np.array([found["loss"] for found in scores]), loss_se)


def _predictors(problem: Problem, scoring: Scoring, path: Path, split: Split) -> dict[str, Any]:
    design, offset, test = problem.design, problem.outcome.offset, split[1]
    basis, (count, outputs) = design.basis(path.terms), path.intercept.shape
    # Unlike BLAS, a sparse product rounds equal rows and equal fits alike, so ties stay ties.
    flat = path.coef.reshape(len(path.terms), count * outputs).T
    fits, terms = flat.nonzero()
    starts = np.searchsorted(fits, np.arange(len(flat) + 1))
    coef = sparse.csr_array((flat[fits, terms], terms, starts), flat.shape)
    products = np.empty((count * outputs, len(test)))
    for block in blocks(len(test), len(path.terms) + design.values.shape[1], _BLOCK_CELLS):
        products[:, block] = coef @ basis.matrix(design.values[test[block]]).T
    predictors = products.T.reshape(len(test), count, outputs) + path.intercept
    if offset is not None:
        predictors += offset[test].reshape(len(test), 1, -1)
    return {"predictors": predictors[:, :, 0] if outputs == 1 else predictors.swapaxes(1, 2)}


def _survival(problem: Problem, scoring: Scoring, path: Path, split: Split) -> dict[str, Any]:
    rows = np.sort(np.concatenate(split))
    outcome = problem.outcome.take(rows)
    # Two columns of zeros, so that R has a matrix however few terms there are.
    return call(
        "lasso_cox_split",
        x=np.pad(problem.design.matrix(path.terms)[rows], [(0, 0), (0, 2)]),
        beta=np.pad(path.coef[:, :, 0], [(0, 2), (0, 0)]),
        **vars(replace(outcome, weights=outcome.weights_or_ones)),
        family=vars(problem.family.r_call),
        tested=np.isin(rows, split[1]),
        measure=scoring.measure,
        grouped=scoring.grouped,
    )
