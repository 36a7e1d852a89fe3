"""R's unpenalised fit of a model's terms, with standard errors and intervals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from hstd_r.bridge.calls import call
from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis, Polynomial
from hstd_r.design.design import extent
from hstd_r.design.frames import Floats
from hstd_r.design.terms import INTERCEPT
from hstd_r.families.base import Family, Outcome
from hstd_r.inputs import parameters
from hstd_r.inputs.data import read_outcome, require_same_index, require_signal
from hstd_r.inputs.folds import label_codes
from hstd_r.messages import listed, warn
from hstd_r.model.fitted import FittedModel, term_index

# Overdispersion is reported if it shrinks the errors by a tenth and is beyond chance.
_NOTABLE_DISPERSION = 1.2
_BY_CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Unpenalised:
    """The intercept, which is 0 in a family that has none, and a coefficient for each column.

    Attributes
    ----------
    aliased
        Those that are aliased with earlier ones. They are 0, with no variance.
    null_space
        For each of them a column: a change in the coefficients that leaves the fit as it is.
    df
        Of the t distribution that the coefficients follow; infinite for the normal one.
    dispersion
        Pearson's statistic over its degrees of freedom, if the family takes it to be 1.
    sandwich
        The robust covariance, if it was asked for.
    """

    coef: Floats
    covariance: Floats
    aliased: NDArray[np.bool_]
    null_space: Floats
    df: float
    dispersion: float | None
    sandwich: Floats | None

    def robust(self, groups: NDArray | None) -> "Unpenalised":
        """Return the fit with the sandwich as its covariance; clusters set the df."""
        assert self.sandwich is not None
        df = self.df if groups is None else min(self.df, len(np.unique(groups)) - 1)
        return replace(self, covariance=self.sandwich, df=df)

    def errors(self, contrasts: Floats) -> Floats:
        """Return the standard error of each row's sum of the coefficients."""
        return np.sqrt(((contrasts @ self.covariance) * contrasts).sum(axis=1).clip(0))

    def is_estimable(self, contrasts: Floats) -> NDArray[np.bool_]:
        """Tell which rows' sums are the same whichever columns are taken as the aliased ones."""
        sizes = np.outer(np.linalg.norm(contrasts, axis=1), np.linalg.norm(self.null_space, axis=0))
        return (np.abs(contrasts @ self.null_space) <= 1e-6 * sizes).all(axis=1)

    def sf(self, statistic: Floats) -> Floats:
        """Return the chance of a greater statistic where the truth is 0."""
        finite = np.isfinite(self.df)
        return special.stdtr(self.df, -statistic) if finite else special.ndtr(-statistic)

    def quantile(self, level: float) -> float:
        """Return the half-width of an interval, in standard errors."""
        share = (1 + level) / 2
        return special.stdtrit(self.df, share) if np.isfinite(self.df) else special.ndtri(share)


def no_refit_reason(family: Family, asker: str = "refit") -> str | None:
    """Say why R cannot fit a family without a penalty."""
    what = family.refit_unsupported
    return what and f"{asker} has no lm, glm or coxph for {what}."


def require_refit(family: Family, asker: str) -> None:
    """Refuse a family that R cannot fit without a penalty."""
    if reason := no_refit_reason(family, asker):
        raise ValueError(reason)


def unpenalised(
    matrix: Floats, family: Family, outcome: Outcome, clusters: NDArray | None = None
) -> Unpenalised:
    """Fit rows of positive weight. ``clusters``, a code for each row, asks for the sandwich."""
    size = matrix.shape[1] + 1
    first = 0 if family.has_intercept else 1
    if len(matrix) <= size:
        raise ValueError(
            f"refit has {len(matrix)} rows for {size} coefficients. Pass more rows, or select a "
            "smaller model."
        )
    coef = np.zeros(size)
    covariance = np.zeros((size, size))
    sandwich = None if clusters is None else np.zeros((size, size))
    df = np.inf
    dispersion = None
    if size > first:
        data = {"x": matrix, "family": vars(family.r_call), "clusters": clusters, **vars(outcome)}
        fit = call("refit_terms", **data)
        coef[first:] = fit["coef"]
        covariance[first:, first:] = fit["covariance"]
        df = fit["df"][0]
        # Outcomes of only 0 and 1 cannot vary more than their mean implies.
        if np.isinf(df) and fit["dispersion"] is not None and not np.isin(outcome.y, (0, 1)).all():
            dispersion = float(fit["dispersion"][0])
        if sandwich is not None:
            estimated = first + np.flatnonzero(~np.isnan(fit["coef"]))
            sandwich[np.ix_(estimated, estimated)] = fit["sandwich"]
    aliased = np.isnan(coef)
    coef[aliased] = covariance[aliased] = covariance[:, aliased] = 0.0
    null_space = _null_space(matrix, aliased, outcome)
    return Unpenalised(coef, covariance, aliased, null_space, df, dispersion, sandwich)


def _centred(matrix: Floats, outcome: Outcome) -> Floats:
    """Return the columns less what the intercept, or each stratum's baseline, accounts for."""
    strata = np.zeros(len(matrix), np.intp) if outcome.strata is None else outcome.strata
    sums = np.zeros((strata.max() + 1, matrix.shape[1]))
    np.add.at(sums, strata, matrix)
    return matrix - sums[strata] / np.bincount(strata)[strata, None]


def _null_space(matrix: Floats, aliased: NDArray[np.bool_], outcome: Outcome) -> Floats:
    null_space = np.eye(len(aliased))[:, aliased]
    if aliased.any():
        columns = _centred(matrix, outcome)
        lost = aliased[1:]
        null_space[1:][~lost] = -np.linalg.lstsq(columns[:, ~lost], columns[:, lost], rcond=None)[0]
        null_space[0] = -matrix.mean(axis=0) @ null_space[1:]
    return null_space


def refit(model: FittedModel, X: Any, y: Any, level: float, **data: Any) -> pd.DataFrame:
    """Tabulate the unpenalised fit of a model's terms; ``data`` is as for `refitted`."""
    parameters.proper_fraction("level", level)
    polynomial, frame = model.read(X)
    fit = refitted(model, polynomial, polynomial.encoding.encode(frame), X, y, **data)
    labels = [INTERCEPT, *polynomial.labels]
    aliased = fit.aliased
    _report_aliased(model, labels, aliased)
    # Under heredity the standardized terms span the user's own, and are far better conditioned.
    transform = _transform_matrix(polynomial.basis)
    null_space = transform @ fit.null_space
    transform -= null_space @ np.linalg.solve(null_space[aliased], transform[aliased])
    coef = transform @ fit.coef
    error = fit.errors(transform)
    coef[aliased] = error[aliased] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = coef / error
    table = {
        "coef": coef,
        "std_error": error,
        "statistic": statistic,
        "p_value": 2 * fit.sf(np.abs(statistic)),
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
    require_same_index(y=y, sample_weight=sample_weight, offset=offset, groups=groups)
    rows = len(values)
    outcome = read_outcome(model.family, X, rows, y, sample_weight, offset, strata)
    require_signal(model.family, outcome)
    counted = outcome.weights_or_ones > 0
    clusters = np.arange(rows) if groups is None else label_codes(groups, X, rows, "groups")
    clusters = clusters[counted]
    outcome = outcome.take(counted)
    if np.ptp(clusters) == 0:
        raise ValueError("groups has one label only. Clustered errors need many.")
    matrix = polynomial.basis.matrix(values[counted])
    fit = unpenalised(matrix, model.family, outcome, clusters if robust else None)
    check_weights_given(model, sample_weight)
    settings = model.settings
    if getattr(settings.get("estimator"), "class_weight", settings.get("class_weight")) is not None:
        warn(
            "The model was fitted with class_weight, which a refit does not apply, so its "
            "intercept and probabilities are those of the classes as observed. To weight them, "
            "pass scikit-learn's compute_sample_weight(...) as sample_weight."
        )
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
    if polynomial.was_fitted_on(extent(values)):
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
    basis = model.basis
    names = listed(labels[j] for j in np.flatnonzero(aliased))
    message = f"On these rows {names} is aliased with other terms"
    if model.settings.get("guard"):
        warn(
            f"{message}: NaN, as R gives NA. The guard's columns overlap: a factor's last level "
            "serves as its reference, and a numeric predictor with one hinge makes the other."
        )
        return
    needed = tm.with_parents(basis.terms[~aliased[1:]])
    if basis.hierarchical and np.isin(basis.terms[aliased[1:]], needed).any():
        raise ValueError(
            f"{message}, and one is a parent. Pass rows on which every level occurs and no "
            "predictor is a sum of others."
        )
    warn(f"{message}: NaN, as R gives NA.")
