"""The unpenalised fit of a model's terms, with standard errors and intervals."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from hstd_r.cautions import warn
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.frames import Floats
from hstd_r.design.names import INTERCEPT, listed
from hstd_r.design.polynomial import Polynomial
from hstd_r.families.outcome import Outcome
from hstd_r.inputs import parameters
from hstd_r.inputs.folds import label_codes
from hstd_r.inputs.rows import read_outcome, require_signal
from hstd_r.model.coefficients import term_index
from hstd_r.model.fitted import FittedModel
from hstd_r.model.unpenalised import Unpenalised, require_refit, unpenalised

# Overdispersion is reported if it shrinks the errors by a tenth and is beyond chance.
_NOTABLE_DISPERSION, _BY_CHANCE = 1.2, 1e-3


def refit(model: FittedModel, X: Any, y: Any, level: float, **data: Any) -> pd.DataFrame:
    """Tabulate the unpenalised fit of a model's terms; ``data`` is as for `refitted`."""
    parameters.proper_fraction("level", level)
    polynomial, frame = model.read(X)
    fit = refitted(model, polynomial, polynomial.encoding.encode(frame), X, y, **data)
    labels, aliased = [INTERCEPT, *polynomial.labels], fit.aliased
    _report_aliased(model, labels, aliased)
    # Under heredity the standardized terms span the user's own, and are far better conditioned.
    transform = _transform_matrix(polynomial.basis)
    ties = transform @ fit.ties
    transform -= ties @ np.linalg.solve(ties[aliased], transform[aliased])
    coef, error = transform @ fit.coef, fit.errors(transform)
    coef[aliased] = error[aliased] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = coef / error
    table = {
        "coef": coef,
        "std_error": error,
        "statistic": statistic,
        "p_value": 2 * fit.above(np.abs(statistic)),
        "lower": coef - fit.quantile(level) * error,
        "upper": coef + fit.quantile(level) * error,
    }
    return pd.DataFrame(table, index=term_index(labels)).iloc[int(not model.family.has_intercept) :]


def refitted(
    model: FittedModel,
    polynomial: Polynomial,
    values: Floats,
    X: Any,
    y: Any,
    *,
    sample_weight: Any,
    offset: Any,
    strata: Any,
    errors: str,
    groups: Any,
) -> Unpenalised:
    """Fit the standardized terms to X, of which `FittedModel.read` gave the encoded ``values``."""
    require_refit(model.family, "refit")
    robust = parameters.one_of("errors", errors, ("model", "robust")) == "robust"
    if groups is not None and not robust:
        raise ValueError('groups are the clusters of robust errors. Set errors="robust".')
    model.require_offset(offset)
    rows = len(values)
    outcome = read_outcome(model.family, X, rows, y, sample_weight, offset, strata)
    require_signal(model.family, outcome)
    counted = outcome.weights_or_ones > 0
    clusters = np.arange(rows) if groups is None else label_codes(groups, X, rows, "groups")
    clusters, outcome = clusters[counted], outcome.take(counted)
    if np.ptp(clusters) == 0:
        raise ValueError("groups has one label only. Clustered errors need many.")
    matrix = polynomial.basis.matrix(values[counted])
    fit = unpenalised(matrix, model.family, outcome, clusters if robust else None)
    check_weights_given(model, sample_weight)
    if rows == model.rows and values.size:
        _check_rows_are_new(values, polynomial)
    if robust:
        return fit.robust(None if groups is None else clusters)
    _check_dispersion(fit, outcome)
    return fit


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


def _check_dispersion(fit: Unpenalised, outcome: Outcome) -> None:
    if fit.dispersion is None:
        return
    df = len(outcome.y) - np.count_nonzero(~fit.aliased)
    # A weight on a whole count repeats its row; on a rate or a share it is the denominator.
    repeats = 1.0 if (outcome.y % 1).any() else outcome.weights_or_ones.mean()
    dispersion = fit.dispersion / repeats
    if dispersion > _NOTABLE_DISPERSION and special.chdtrc(df, df * dispersion) < _BY_CHANCE:
        warn(
            f"y is overdispersed: the dispersion is {dispersion:.1f}, where this family "
            "assumes 1, so the intervals are too narrow and the p-values too small. Pass "
            'errors="robust".'
        )


def _transform_matrix(basis: Basis) -> Floats:
    """Return the back-transform, which is linear, as a matrix; the intercept comes first."""
    identity = np.eye(len(basis.terms) + 1)
    _, coef, intercept = basis.back_transform(identity[1:], identity[0])
    return np.vstack([intercept, coef])


def _report_aliased(model: FittedModel, labels: list[str], aliased: NDArray[np.bool_]) -> None:
    if not aliased.any():
        return
    basis, names = model.basis, listed(labels[j] for j in np.flatnonzero(aliased))
    message = f"On these rows {names} cannot be told from the other terms"
    if model.settings.get("guard"):
        warn(
            f"{message}: NaN, as R gives NA. The guard's columns overlap: a factor's last level "
            "serves as its reference, and a number with one hinge makes the other."
        )
        return
    needed = tm.with_parents(basis.terms[~aliased[1:]])
    if basis.hierarchical and np.isin(basis.terms[aliased[1:]], needed).any():
        raise ValueError(
            f"{message}, and one is a parent. Pass rows on which every level occurs and no "
            "predictor is a sum of others."
        )
    warn(f"{message}: NaN, as R gives NA.")
