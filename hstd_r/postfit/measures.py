"""Measures of how well a mean predicts, with what their intervals need."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.families.base import Family, Link, Outcome

_NEWTON_STEPS = 40


class Measure(NamedTuple):
    """An estimate, and each row's share of its error to first order, weights included.

    The interval is symmetric on ``scale``: "identity", "log" or "logit". The ``influence`` is on
    the estimate's own scale. An estimate that is NaN has a ``reason``.
    """

    estimate: float
    influence: Floats
    scale: str = "identity"
    reason: str = ""

    def interval(self, level: float, groups: NDArray | None) -> tuple[float, float]:
        """Return the two ends, given any code for each row's group."""
        sums: NDArray = self.influence
        df = np.inf
        if np.isnan(self.estimate):
            return np.nan, np.nan
        if groups is not None:
            sums, df = np.bincount(groups, sums), int(np.count_nonzero(np.bincount(groups))) - 1
        return limits(self.estimate, np.linalg.norm(sums), df, level, self.scale)


def limits(estimate: Any, error: Any, df: Any, level: float, scale: str) -> tuple[Any, Any]:
    """Return the ends of t intervals that are symmetric on a scale; NaN if the error is 0."""
    margin = special.stdtrit(np.minimum(df, 1e12), (1 + level) / 2) * error
    margin = np.multiply.outer([-1, 1], np.where(margin > 0, margin, np.nan))
    with np.errstate(all="ignore"):
        if scale == "log":
            low, high = estimate * np.exp(margin / np.where(estimate > 0, estimate, np.nan))
        elif scale == "logit":
            low, high = special.expit(special.logit(estimate) + margin / estimate / (1 - estimate))
        else:
            low, high = estimate + margin
    return low, high


def mean_measures(family: Family, outcome: Outcome, eta: Floats) -> dict[str, Measure]:
    """Judge one output on rows of positive weight, by a predictor that has the offset."""
    y, w, mean = outcome.y, outcome.weights_or_ones, family.mean(eta)
    offset = np.zeros(len(y)) if outcome.offset is None else outcome.offset
    losses = w * _deviances(family, y, eta)
    nothing = np.full(len(y), np.nan)
    lacking = ""
    if family.link_kind is Link.LOGIT and (not y.any() or (y == 1).all()):
        lacking = "y has only one class"
    elif family.link_kind is Link.LOG and w @ y <= 0:
        lacking = "y has no events or amounts"
    elif np.ptp(y - offset if family.least_squares else y) == 0 and (
        family.least_squares or np.ptp(offset) == 0
    ):
        lacking = "y is constant"
    explained = slope = ranking = Measure(np.nan, nothing, reason=lacking)
    if not lacking:
        explained, slope = _recalibrated(family, outcome, eta - offset, offset, losses)
    found = {"deviance": _ratio(losses, w, "log"), "explained": explained}
    if family.least_squares:
        mse, influence = found["deviance"][:2]
        return found | {
            "mean_error": _ratio(w * (y - mean), w),
            "calibration_slope": slope,
            "rmse": Measure(mse**0.5, influence / (2 * mse**0.5), "log"),
        }
    ratio = _ratio(w * y, w * mean, "log")
    found["actual_over_expected"] = (
        ratio._replace(influence=nothing, reason=lacking) if lacking else ratio
    )
    found["calibration_slope"] = slope
    if family.link_kind is Link.LOGIT:
        found["auc"] = ranking if lacking else _outranks(eta, w * y, w * (1 - y))
        found["brier"] = _ratio(w * (y * (1 - mean) ** 2 + (1 - y) * mean**2), w, "logit")
        return found
    if not lacking:
        # Taking the offset off again leaves rounding errors, which must not break ties.
        share = _outranks((eta - offset).round(10), w * y, w * np.exp(offset))
        ranking = Measure(2 * share.estimate - 1, 2 * share.influence)
    return found | {"gini": ranking}


def _ratio(above: Floats, below: Floats, scale: str = "identity") -> Measure:
    estimate = above.sum() / below.sum()
    return Measure(estimate, (above - estimate * below) / below.sum(), scale)


def _outranks(score: Floats, first: Floats, second: Floats) -> Measure:
    """Return the chance that a row drawn by one weight outscores one drawn by another."""
    rank = np.unique(score, return_inverse=True)[1]
    first, second = first / first.sum(), second / second.sum()
    tied = np.array([np.bincount(rank, first), np.bincount(rank, second)])
    first_below, second_below = (tied.cumsum(axis=1) - tied / 2)[:, rank]
    chance = first @ second_below
    influence = first * (second_below - chance) + second * (1 - first_below - chance)
    return Measure(chance, influence * (np.abs(influence).max() > 1e-14), "logit")


def _deviances(family: Family, y: Floats, eta: Floats) -> Floats:
    if family.link_kind is not Link.LOGIT:
        return family.deviances(y, eta[:, None, None])[:, 0]
    # The family's own are capped, as glmnet's are.
    fitted = y * special.log_expit(eta) + (1 - y) * special.log_expit(-eta)
    return -2 * (fitted + special.entr(y) + special.entr(1 - y))


def _recalibrated(
    family: Family, outcome: Outcome, x: Floats, offset: Floats, losses: Floats
) -> tuple[Measure, Measure]:
    """Return the share explained of an intercept's deviance, and the slope of a GLM on x."""
    y, w = outcome.y, outcome.weights_or_ones
    missing = Measure(np.nan, np.full(len(y), np.nan), reason="these rows give it no finite value")
    start = offset + family.link(np.atleast_1d(w @ y / w.sum())) - w @ offset / w.sum()
    ones = np.ones((len(y), 1))
    if (null := _glm(family, outcome, ones, start)) is None:
        return missing, missing
    # The intercept is at an optimum, so its own error adds nothing to first order.
    left = _ratio(losses, w * _deviances(family, y, start + null[0]))
    explained = Measure(1 - left.estimate, -left.influence)
    if np.ptp(x) <= 1e-12 * (np.abs(x) + np.abs(offset)).max():
        return explained, missing._replace(reason="every row has the same prediction")
    design = np.column_stack([ones, (x - x.mean()) / x.std()])
    if (coef := _glm(family, outcome, design, start + null[0])) is None:
        return explained, missing
    eta = start + null[0] + design @ coef
    information = design.T * (w * family.information(eta)) @ design
    if np.linalg.cond(information) > 1e12:
        return explained, missing
    scores = w * family.scores(outcome, eta[:, None, None]).ravel()
    influence = scores * (design @ np.linalg.inv(information)[1])
    return explained, Measure(coef[1] / x.std(), influence / x.std())


def _glm(family: Family, outcome: Outcome, design: Floats, eta: Floats) -> Floats | None:
    """Fit by Newton's steps from eta, halved until the loss falls; None if they never settle."""
    y, w, coef = outcome.y, outcome.weights_or_ones, np.zeros(design.shape[1])
    loss = w @ _deviances(family, y, eta)
    for _ in range(_NEWTON_STEPS):
        gradient = w * family.scores(outcome, eta[:, None, None]).ravel() @ design
        hessian = design.T * (w * next(family.curvatures(outcome, eta[:, None]))[1]) @ design
        if not np.isfinite(hessian).all() or np.linalg.cond(hessian) > 1e14:
            break
        step = np.linalg.solve(hessian, gradient)
        if family.least_squares or np.abs(step).max() < 1e-7:
            return coef + step
        for _ in range(60):
            if (tried := w @ _deviances(family, y, eta + design @ step)) <= loss * (1 + 1e-10):
                break
            step /= 2
        coef, eta, loss = coef + step, eta + design @ step, tried
    return None
