"""One path: fit the working set, keep the fits that prove optimal, add terms, and go on."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hstd_r.bridge.errors import RWarning
from hstd_r.cautions import warn
from hstd_r.design import terms as tm
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path
from hstd_r.selectors.progress import report
from hstd_r.selectors.screened.optimality import Checker
from hstd_r.selectors.screened.sample import Sample
from hstd_r.selectors.screened.working import fit_working_set, path_length

# How far a fit runs past the proven lambdas. glmnet's rule for ending a path needs at least 5.
_STRIDE = 25
_FEWEST_ADDED = 400
# An idle term stays in the working set while its gradient is this near its penalty.
_NEAR = 0.9


def screened_path(problem: Problem, options: LassoOptions, rows: NDArray[np.intp] | None) -> Path:
    """Return glmnet's path over all candidates, on these rows or else all."""
    sample, length, done = Sample(problem, rows), path_length(options), 0
    checker = Checker(sample, options)
    working = np.union1d(options.keep, checker.opening(_FEWEST_ADDED))
    needed, pieces = options.keep, []
    while True:
        # Each round starts from the first lambda, so a short last one would be all repetition.
        steps = done + _STRIDE if done + 1.5 * _STRIDE < length else length
        fit = fit_working_set(sample, working, replace(options, relax=False), steps)
        reached = len(fit.path.lambdas)
        if reached <= done:
            break
        penalised = np.setdiff1d(working, options.keep)
        scores = checker.scores(penalised, fit.residuals[:, done:])
        is_idle = _is_idle(fit.path, penalised)[:, done:]
        # glmnet stops short of the solution. An outside term is held to no more than its own are.
        limits = np.maximum(fit.limits[done:], scores.max(axis=0, initial=0.0, where=is_idle))
        leader = tm.NONE
        if done == 0 and options.lambdas is None:
            # The first fit has no penalised term. It is right if the one that set lambda leads all.
            limits[0], leader = scores[:, 0].max(), penalised[[scores[:, 0].argmax()]]
        verdict = checker.check(working, fit.residuals[:, done:], limits)
        if verdict.passed:
            pieces.append(_piece(fit.path, slice(done, done + verdict.passed)))
            done += verdict.passed
            needed = np.unique(np.concatenate([needed, leader, pieces[-1].terms]))
            report(done / length)
            if done == length or done == reached < steps:
                break
            # Terms are dropped only after progress, so the loop cannot cycle.
            far = (scores[:, verdict.passed - 1 :] < _NEAR * fit.limits[done - 1 :]).all(axis=1)
            idle = np.setdiff1d(penalised[far], np.union1d(needed, fit.path.terms))
            working = np.setdiff1d(working, idle)
        added = max(_FEWEST_ADDED, len(fit.path.terms))
        working = np.union1d(working, verdict.strongest(added))
    if options.relax:
        # The last working set holds every term of the path, and so of its relaxed fits.
        fit = fit_working_set(sample, working, options, steps)
    for note in fit.notes:
        warn(note, RWarning)
    return fit.path if options.relax else _joined(pieces)


def _is_idle(path: Path, terms: tm.Terms) -> NDArray[np.bool_]:
    """Return terms × lambdas, true where a term's coefficients are all 0."""
    idle = np.ones((len(terms), len(path.lambdas)), dtype=bool)
    idle[np.isin(terms, path.terms)] = ~path.coef[np.isin(path.terms, terms)].any(axis=2)
    return idle


def _piece(path: Path, steps: slice) -> Path:
    active = path.coef[:, steps].any(axis=(1, 2))
    return Path(
        path.lambdas[steps],
        path.terms[active],
        path.coef[active, steps],
        path.intercept[steps],
        path.deviance_ratio[steps],
    )


def _joined(pieces: list[Path]) -> Path:
    terms = np.unique(np.concatenate([piece.terms for piece in pieces]))
    coefs = [np.zeros((len(terms), *piece.intercept.shape)) for piece in pieces]
    for coef, piece in zip(coefs, pieces, strict=True):
        coef[np.searchsorted(terms, piece.terms)] = piece.coef
    return Path(
        np.concatenate([piece.lambdas for piece in pieces]),
        terms,
        np.concatenate(coefs, axis=1),
        np.concatenate([piece.intercept for piece in pieces]),
        np.concatenate([piece.deviance_ratio for piece in pieces]),
    )
