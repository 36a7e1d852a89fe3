"""The unpenalised fit of a model's terms, with standard errors and intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hstd_r.bridge.calls import call
from hstd_r.cautions import warn
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.frames import Floats
from hstd_r.design.names import INTERCEPT, listed
from hstd_r.design.polynomial import Polynomial
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome
from hstd_r.inputs import parameters
from hstd_r.inputs.rows import read_outcome, require_signal
from hstd_r.model.coefficients import term_index
from hstd_r.model.fitted import FittedModel


def refit(
    model: FittedModel, X: Any, y: Any, sample_weight: Any, offset: Any, strata: Any, level: float
) -> pd.DataFrame:
    """Tabulate the unpenalised fit of a model's terms to these rows."""
    if obstacle := model.family.refit_obstacle:
        raise ValueError(f"refit has no lm, glm or coxph for {obstacle}.")
    parameters.proper_fraction("level", level)
    model.require_offset(offset)
    polynomial, frame = model.read(X)
    values = polynomial.encoding.encode(frame)
    outcome = read_outcome(model.family, X, len(values), y, sample_weight, offset, strata)
    require_signal(model.family, outcome)
    table = _table(polynomial, model.family, values, outcome, level)
    check_weights_given(model, sample_weight)
    if len(values) == model.rows and values.size:
        _check_rows_are_new(values, polynomial)
    return table


def check_weights_given(model: FittedModel, sample_weight: Any) -> None:
    """Warn if a weighted model is fitted again without weights."""
    if model.has_weights and sample_weight is None:
        warn(
            "The model was fitted with weights, but these rows have none. Pass sample_weight: all "
            "ones, if they are meant to count equally."
        )


def _check_rows_are_new(values: Floats, polynomial: Polynomial) -> None:
    """Warn if encoded rows have the least, mean and greatest values of the training rows."""
    ranges = np.array([values.min(axis=0), values.mean(axis=0), values.max(axis=0)])
    if polynomial.was_fitted_on(ranges):
        warn(
            "X holds the rows that selected these terms. Unless y was measured anew, the intervals "
            "are too narrow and the p-values too small. Pass rows that were held out."
        )


def _table(
    polynomial: Polynomial, family: Family, values: Floats, outcome: Outcome, level: float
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
    first = 0 if family.has_intercept else 1
    estimates, covariance, df = np.zeros(len(labels)), np.zeros((len(labels), len(labels))), np.inf
    if len(labels) > first:
        fit = call(
            "refit_terms", x=basis.matrix(values), family=vars(family.r_call), **vars(outcome)
        )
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
    return pd.DataFrame(table, index=term_index(labels)).iloc[first:]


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
    warn(message)
