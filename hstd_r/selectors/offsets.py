"""Keeping glmnet from looping for ever on a classifier's offset.

glmnet finds the null model's intercept by Newton steps from 0, with no damping and no limit. An
offset of 3 in every row is enough to send them off. Moving that intercept into the offset first
leaves the model as it is, and starts the steps at their answer.
"""

import numpy as np
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.selectors.problem import Problem

_NEWTON_STEPS, _SCALING_STEPS = 30, 1000
# A fold's intercept lies a little to either side of the whole sample's.
_STARTS = np.array([-0.5, 0.0, 0.5])


def offset_shift(problem: Problem) -> Floats | None:
    """Return what to add to each output's offset; None if glmnet can take it as it is."""
    outcome = problem.outcome
    if outcome.offset is None or problem.family not in ("binomial", "multinomial"):
        return None
    two = problem.family == "binomial"
    offset = np.column_stack([0 * outcome.offset, outcome.offset]) if two else outcome.offset
    weights = np.ones(len(offset)) if outcome.weights is None else outcome.weights
    weights = weights / weights.sum()
    shares = np.bincount(outcome.y.astype(int), weights).astype(np.float64)
    if _newton_settles(offset, weights, shares):
        return None
    shift = np.zeros(len(shares))
    for _ in range(_SCALING_STEPS):
        step = np.log(shares / (weights @ special.softmax(offset + shift, axis=1)))
        shift += step
        if np.abs(step).max() < 1e-8:
            break
    if not _newton_settles(offset + shift, weights, shares):
        raise ValueError(
            "The offset puts nearly every probability at 0 or 1, so glmnet cannot find an "
            "intercept. Check that it is on the scale of log-odds."
        )
    return shift[1:] - shift[0] if two else shift - shift.mean()


def _newton_settles(offset: Floats, weights: Floats, shares: Floats) -> bool:
    """Try glmnet's steps for each class against the rest."""
    for k, share in enumerate(shares):
        log_odds = offset[:, k] - special.logsumexp(np.delete(offset, k, axis=1), axis=1)
        intercepts = _STARTS.copy()
        for _ in range(_NEWTON_STEPS):
            p = special.expit(log_odds[:, None] + intercepts)
            with np.errstate(all="ignore"):
                step = (share - weights @ p) / (weights @ (p * (1 - p)))
                intercepts += step
            if (np.abs(step) < 1e-7).all():
                break
        else:
            return False
    return True
