"""How a stepwise search ended, where that was not at a sound fit of least criterion."""

from dataclasses import replace

import numpy as np

from hstd_r.cautions import warn
from hstd_r.design.design import Design
from hstd_r.design.names import listed
from hstd_r.selectors.stepwise.search import DEFAULT_MAX_STEPS, Search, Walk, sums_of_squares

# On its way to infinity a predictor gains about 1 a round; a converged one gains next to nothing.
_RUNAWAY = 0.1


def conclude_walk(walk: Walk, search: Search, design: Design) -> Walk:
    """Warn once of what went wrong, and clear a perfect fit of its rounding noise."""
    if not walk.criterion[0] < np.inf:
        raise ValueError(
            "The first model has too many terms for its rows (for Cox, its events) to have an "
            'AICc. Use start="null", keep fewer terms, or use criterion="aic".'
        )
    if trouble := _trouble(walk, search, design):
        warn(trouble)
    if walk.deviance[-1] > search.exact_deviance:
        return walk
    # In a perfect fit, a term that was needed only on the way is left with rounding noise.
    parts = walk.coef**2 * sums_of_squares(search.x, search.outcome.weights)
    needed = (parts > search.exact_deviance) | (search.blocks <= search.forced)
    return replace(walk, coef=np.where(needed, walk.coef, 0.0))


def _trouble(walk: Walk, search: Search, design: Design) -> str | None:
    exact, left = walk.deviance[-1] <= search.exact_deviance, walk.residual_df[-1]
    max_steps = search.options.max_steps
    if search.least_df > 0 and left <= (len(search.x) / 2 if exact else 1):
        return (
            f"Stepwise saturated: it stopped with {left} residual degree(s) of freedom left, and "
            "the fit is all but perfect. Lower max_steps, or use the lasso."
        )
    if exact:
        return "Stepwise stopped at an essentially perfect fit. Check that X does not contain y."
    reach = 0 if walk.drift is None else np.abs(walk.drift) * np.ptp(search.x, axis=0)
    if np.any(reach > _RUNAWAY):
        return (
            "Separation: the model predicts some rows perfectly, so the coefficients of "
            f"{listed(design.labels(search.terms[reach > _RUNAWAY]))} have no finite estimate, "
            "and their size means nothing. Merge rare levels, allow fewer terms, or use the lasso."
        )
    if not walk.converged:
        return (
            "R's fit of the chosen terms did not converge, so their coefficients are rough. Look "
            "for extreme values in X and y, or use the lasso."
        )
    if walk.weights_rounded and np.diff(walk.criterion[-2:]).sum() > 0:
        return (
            "Stepwise stopped early: R rounds binomial weights to find the AIC, and by that the "
            "last move was no gain. Give whole numbers as weights, also in class_weight."
        )
    if len(walk.moves) > max_steps >= DEFAULT_MAX_STEPS:
        return f"Stepwise stopped at max_steps={max_steps}, perhaps early. Raise it."
    return None
