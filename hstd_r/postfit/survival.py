"""Survival curves, from a Cox model's baseline hazard."""

from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design.frames import Floats, finite_numbers
from hstd_r.families.base import Family
from hstd_r.inputs.data import read_strata, require_same_index
from hstd_r.messages import warn
from hstd_r.model.fitted import FittedModel
from hstd_r.model.lasso_path import LassoPath


def predict_survival(
    model: FittedModel, X: Any, times: Any, offset: Any = None, strata: Any = None
) -> pd.DataFrame:
    """Return rows × times probabilities of having had no event; by default at the event times."""
    require_baseline(model)
    require_same_index(offset=offset, strata=strata)
    eta = model.linear_predictor(X, offset)
    codes = read_strata(strata, X, len(eta), model.family)
    is_default = times is None
    if is_default:
        times = np.unique(np.concatenate([events for events, _ in model.baseline.values()]))
    columns = pd.Index(np.atleast_1d(times), name="time")
    at = finite_numbers(columns.to_series(), "times")
    if not is_default:
        check_follow_up(model, at, codes)
    survival = survival_of(model, eta, codes, at)
    return pd.DataFrame(survival, X.index if isinstance(X, pd.DataFrame) else None, columns)


def check_follow_up(model: FittedModel, at: Floats, codes: Any = None) -> None:
    """Warn of times beyond the training rows of any of these strata; by default of any at all."""
    ends = model.follow_up or {k: max(t) for k, (t, _) in model.baseline.items() if len(t)}
    last = min((end for k, end in ends.items() if codes is None or k in codes), default=np.inf)
    if (at > last).any():
        what = "follow-up" if model.follow_up else "event"
        warn(
            f"times go up to {at.max():.10g}, but the last {what} in "
            f"{'a stratum of ' * (len(ends) > 1)}the training rows was at {last:.10g}. The curve "
            "is flat from there on, which overstates survival. Ask for earlier times."
        )


def no_survival_reason(family: Family) -> str | None:
    """Say why a family has no survival curve."""
    if family.has_intercept:
        return 'This model has no survival curve. For one, fit HierarchicalLasso(family="cox").'
    return None


def require_baseline(model: FittedModel) -> None:
    """Refuse a model that has no survival curve."""
    if model.baseline is not None:
        return
    call = "model"
    if isinstance(search := model.search, LassoPath):
        penalty = search.second_order_penalty or 1.0
        penalty_text = "float('inf')" if penalty == np.inf else repr(penalty)
        call += f".set_params(lambdas={search.lambda_!r}, second_order_penalty={penalty_text})"
    strata = ", strata=strata" if model.family.strata_names else ""
    raise ValueError(
        "This model has no baseline hazard: it comes from a file of format 1, or from at() with a "
        f"number. Fit it with the training rows: {call}.fit(X, y{strata})"
    )


def survival_of(model: FittedModel, eta: Floats, codes: Any, at: Floats) -> Floats:
    """Return rows × times probabilities, from each row's linear predictor and stratum."""
    # A stratum with no event has no hazard.
    log_hazard = np.full((len(eta), len(at)), -np.inf)
    for code, (events, steps) in model.baseline.items():
        rows = slice(None) if codes is None else codes == code
        log_hazard[rows] = np.append(-np.inf, steps)[np.searchsorted(events, at, side="right")]
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(log_hazard + eta[:, None]))
