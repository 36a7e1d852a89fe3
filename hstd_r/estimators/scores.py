"""What ``score`` returns for each family."""

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import r2_score

from hstd_r.design.frames import Floats
from hstd_r.estimators.responses import CLASS_FAMILIES
from hstd_r.selectors.losses import response_mean
from hstd_r.selectors.problem import Outcome


def score(family: str, outcome: Outcome, predictor: Floats) -> float:
    """Return the accuracy for classes, the concordance for Cox, and else R²."""
    weights = outcome.weights_or_ones
    if family in CLASS_FAMILIES:
        return float(np.average(likeliest_code(predictor) == outcome.y, weights=weights))
    if family == "cox":
        return _concordance(outcome.y, predictor, weights)
    return float(r2_score(outcome.y, response_mean(family, predictor), sample_weight=weights))


def likeliest_code(predictor: Floats) -> NDArray:
    """Return the position of the class with the greatest linear predictor."""
    return (predictor > 0).astype(int) if predictor.ndim == 1 else predictor.argmax(axis=1)


def _concordance(y: Floats, risk: Floats, weights: Floats) -> float:
    """Return Harrell's C: the share of comparable pairs in which the riskier row fails first."""
    time, event = y.T
    agreeing = comparable = 0.0
    for row in np.flatnonzero(event):
        later = (time > time[row]) | ((time == time[row]) & (event == 0))
        pair_weights = weights[row] * weights[later]
        agreeing += pair_weights @ (np.sign(risk[row] - risk[later]) + 1) / 2
        comparable += pair_weights.sum()
    return agreeing / comparable if comparable else np.nan
