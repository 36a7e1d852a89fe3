"""R's unpenalised fit of some columns, and the errors of sums of its coefficients."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hstd_r.bridge.calls import call
from hstd_r.design.frames import Floats
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Unpenalised:
    """The intercept, which is 0 in a family that has none, and a coefficient for each column.

    Attributes
    ----------
    aliased
        Those that the rows cannot tell from earlier ones. They are 0, with no variance.
    ties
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
    ties: Floats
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

    def determines(self, contrasts: Floats) -> NDArray[np.bool_]:
        """Tell which rows' sums are the same whichever columns are taken as the aliased ones."""
        sizes = np.outer(np.linalg.norm(contrasts, axis=1), np.linalg.norm(self.ties, axis=0))
        return (np.abs(contrasts @ self.ties) <= 1e-6 * sizes).all(axis=1)

    def above(self, statistic: Floats) -> Floats:
        """Return the chance of a greater statistic where the truth is 0."""
        finite = np.isfinite(self.df)
        return special.stdtr(self.df, -statistic) if finite else special.ndtr(-statistic)

    def quantile(self, level: float) -> float:
        """Return the half-width of an interval, in standard errors."""
        share = (1 + level) / 2
        return special.stdtrit(self.df, share) if np.isfinite(self.df) else special.ndtri(share)


def require_refit(family: Family, asker: str) -> None:
    """Refuse a family that R cannot fit without a penalty."""
    if obstacle := family.refit_obstacle:
        raise ValueError(f"{asker} has no lm, glm or coxph for {obstacle}.")


def unpenalised(
    matrix: Floats, family: Family, outcome: Outcome, clusters: NDArray | None = None
) -> Unpenalised:
    """Fit rows of positive weight. ``clusters``, a code for each row, asks for the sandwich."""
    size, first = matrix.shape[1] + 1, 0 if family.has_intercept else 1
    if len(matrix) <= size:
        raise ValueError(
            f"refit has {len(matrix)} rows for {size} coefficients. Pass more rows, or select a "
            "smaller model."
        )
    coef, covariance, sandwich = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    df, dispersion = np.inf, None
    if size > first:
        data = {"x": matrix, "family": vars(family.r_call), "clusters": clusters, **vars(outcome)}
        fit = call("refit_terms", **data)
        coef[first:], covariance[first:, first:], df = fit["coef"], fit["covariance"], fit["df"][0]
        # Outcomes of only 0 and 1 cannot vary more than their mean implies.
        if np.isinf(df) and fit["dispersion"] is not None and not np.isin(outcome.y, (0, 1)).all():
            dispersion = float(fit["dispersion"][0])
        if clusters is not None:
            estimated = first + np.flatnonzero(~np.isnan(fit["coef"]))
            sandwich[np.ix_(estimated, estimated)] = fit["sandwich"]
    aliased = np.isnan(coef)
    coef[aliased] = covariance[aliased] = covariance[:, aliased] = 0.0
    ties = _ties(matrix, aliased, outcome)
    return Unpenalised(
        coef, covariance, aliased, ties, df, dispersion, None if clusters is None else sandwich
    )


def _centred(matrix: Floats, outcome: Outcome) -> Floats:
    """Return the columns less what the intercept, or each stratum's baseline, accounts for."""
    strata = np.zeros(len(matrix), np.intp) if outcome.strata is None else outcome.strata
    sums = np.zeros((strata.max() + 1, matrix.shape[1]))
    np.add.at(sums, strata, matrix)
    return matrix - sums[strata] / np.bincount(strata)[strata, None]


def _ties(matrix: Floats, aliased: NDArray[np.bool_], outcome: Outcome) -> Floats:
    ties = np.eye(len(aliased))[:, aliased]
    if aliased.any():
        columns, lost = _centred(matrix, outcome), aliased[1:]
        ties[1:][~lost] = -np.linalg.lstsq(columns[:, ~lost], columns[:, lost], rcond=None)[0]
        ties[0] = -matrix.mean(axis=0) @ ties[1:]
    return ties
