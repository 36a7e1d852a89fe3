"""How well linear predictors fit held-out rows, by the default measures of cv.glmnet."""

import numpy as np
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.selectors.problem import Outcome

MEASURES = {
    "gaussian": "Mean-Squared Error",
    "poisson": "Poisson Deviance",
    "binomial": "Binomial Deviance",
    "multinomial": "Multinomial Deviance",
    "cox": "Partial Likelihood Deviance",
}

# cv.glmnet's `type.measure` and its names for them, the default first.
_ERRORS = {"mse": "Mean-Squared Error", "mae": "Mean Absolute Error"}
FOLD_MEASURES = {
    "gaussian": {**_ERRORS, "deviance": "Mean-squared Error"},
    "poisson": {"deviance": MEASURES["poisson"], **_ERRORS},
    "binomial": {"deviance": MEASURES["binomial"], "class": "Misclassification Error", **_ERRORS},
}

# cv.glmnet keeps probabilities this far from 0 and 1.
_LEAST_PROBABILITY = 1e-5


def mean_loss(family: str, outcome: Outcome, predictors: Floats) -> Floats:
    """Return each model's weighted mean loss, from rows × models × outputs linear predictors.

    The offset is added here. Cox's partial likelihood deviance is given per event.
    """
    if outcome.offset is not None:
        predictors = predictors + outcome.offset.reshape(len(predictors), 1, -1)
    weights = outcome.weights_or_ones
    counted = weights > 0
    y, predictors, weights = outcome.y[counted], predictors[counted], weights[counted]
    if family == "cox":
        return _cox_deviance(y, weights, predictors[:, :, 0])
    return weights @ row_losses(family, y, predictors) / weights.sum()


def row_losses(family: str, y: Floats, predictors: Floats, measure: str = "deviance") -> Floats:
    """Return rows × models losses, from linear predictors that include the offset."""
    if measure == "deviance":
        return _deviances(family, y, predictors)
    eta, column = predictors[:, :, 0], y[:, None]
    if measure == "class":
        return ((eta > 0) != column).astype(np.float64)
    power = 2 if measure == "mse" else 1
    with np.errstate(over="ignore"):
        errors = np.abs(column - response_mean(family, eta)) ** power
    # cv.glmnet sums over both classes.
    return 2 * errors if family == "binomial" else errors


def response_mean(family: str, eta: Floats) -> Floats:
    """Undo the link of a family with one output. Cox has none, and keeps its linear predictor."""
    if family == "binomial":
        return special.expit(eta)
    return np.exp(eta) if family == "poisson" else eta


def _deviances(family: str, y: Floats, predictors: Floats) -> Floats:
    eta, column = predictors[:, :, 0], y[:, None]
    if family == "gaussian":
        return (column - eta) ** 2
    if family == "poisson":
        with np.errstate(over="ignore"):
            return 2 * (special.xlogy(column, column) - column - column * eta + np.exp(eta))
    if family == "binomial":
        probability = special.expit((2 * column - 1) * eta)
    else:
        probability = special.softmax(predictors, axis=2)[np.arange(len(y)), :, y.astype(int)]
    return -2 * np.log(np.clip(probability, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))


def _cox_deviance(y: Floats, weights: Floats, eta: Floats) -> Floats:
    order = np.argsort(-y[:, 0], kind="stable")
    time, events, eta = -y[order, 0], (weights * y[:, 1])[order], eta[order]
    # Breslow: all rows tied with an event are at risk at it.
    last_tied = np.searchsorted(time, time, side="right") - 1
    log_risk = np.logaddexp.accumulate(eta + np.log(weights[order])[:, None], axis=0)[last_tied]
    tied_events = np.bincount(last_tied, weights=events)
    saturated = -special.xlogy(tied_events, tied_events).sum()
    return 2 * (saturated - events @ (eta - log_risk)) / events.sum()
