"""The unpenalised fit of a model's terms, with standard errors and intervals."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

from hstd_r.bridge.calls import call
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.frames import Floats
from hstd_r.design.names import INTERCEPT, listed
from hstd_r.design.polynomial import Polynomial
from hstd_r.selectors.problem import Outcome


def refit_table(
    polynomial: Polynomial, family: str, values: Floats, outcome: Outcome, level: float
) -> pd.DataFrame:
    """Fit the standardized terms in R, and carry estimates and covariance back.

    Under heredity they span what the user's own terms span, and are far better conditioned.
    """
    if outcome.weights is not None:
        values, outcome = values[outcome.weights > 0], outcome.take(outcome.weights > 0)
    basis, labels = polynomial.basis, [INTERCEPT, *polynomial.labels]
    if len(values) <= len(labels):
        raise ValueError(
            f"refit has {len(values)} rows for {len(labels)} coefficients. Pass more rows, or "
            "select a smaller model."
        )
    first = 1 if family == "cox" else 0
    estimates, covariance, df = np.zeros(len(labels)), np.zeros((len(labels), len(labels))), np.inf
    if len(labels) > first:
        fit = call("refit_terms", x=basis.matrix(values), family=family, **vars(outcome))
        estimates[first:], covariance[first:, first:] = fit["coef"], fit["covariance"]
        df = fit["df"][0]
    aliased = np.isnan(estimates)
    _report_aliased(basis, labels, aliased)

    transform = _transform_matrix(basis)[:, ~aliased]
    coef = transform @ estimates[~aliased]
    error = np.sqrt(((transform @ covariance[~aliased][:, ~aliased]) * transform).sum(axis=1))
    coef[aliased] = error[aliased] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = coef / error
    if np.isfinite(df):
        tail, quantile = special.stdtr(df, -np.abs(statistic)), special.stdtrit(df, (1 + level) / 2)
    else:
        tail, quantile = special.ndtr(-np.abs(statistic)), special.ndtri((1 + level) / 2)
    table = {
        "coef": coef,
        "std_error": error,
        "statistic": statistic,
        "p_value": 2 * tail,
        "lower": coef - quantile * error,
        "upper": coef + quantile * error,
    }
    return pd.DataFrame(table, index=pd.Index(labels, name="term", dtype=object)).iloc[first:]


def _transform_matrix(basis: Basis) -> Floats:
    """Return the back-transform, which is linear, as a matrix; the intercept comes first."""
    identity = np.eye(len(basis.terms) + 1)
    _, coef, intercept = basis.back_transform(identity[1:], identity[0])
    return np.vstack([intercept, coef])


def _report_aliased(basis: Basis, labels: list[str], aliased: np.ndarray) -> None:
    if not aliased.any():
        return
    names = listed(labels[j] for j in np.flatnonzero(aliased))
    needed = tm.with_parents(basis.terms[~aliased[1:]])
    if basis.hierarchical and np.isin(basis.terms[aliased[1:]], needed).any():
        raise ValueError(
            f"On these rows {names} cannot be told from the other terms, and one is a parent. "
            "Pass rows on which every level occurs and no predictor is a sum of others."
        )
    message = f"On these rows {names} cannot be told from the other terms: NaN, as R gives NA."
    warnings.warn(message, UserWarning, stacklevel=2)
