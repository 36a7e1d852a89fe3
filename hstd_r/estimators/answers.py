"""The methods by which a fitted estimator answers questions, each handed to its model."""

from typing import Any

import pandas as pd

from hstd_r.estimators.base import Designed, fitted_model
from hstd_r.model.coefficients import summary
from hstd_r.model.effects import effects
from hstd_r.model.optimum import optimum
from hstd_r.model.refit import refit


class Answers(Designed):
    """Tables about a fitted model."""

    def summary(self) -> pd.DataFrame:
        """Tabulate the terms in the model.

        Returns
        -------
        pandas.DataFrame
            By term: ``kind`` (main, interaction, square), ``coef``, ``standardized_coef`` and
            ``entered``. That is "selected", or "inherited" for a main effect that only a child
            brought in, which is no evidence of an effect of its own. A term of ``keep`` is
            "kept". Past two classes there is a row for each class that has the term, and a column
            ``class``; for several responses, ``response``.
        """
        return summary(fitted_model(self))

    def refit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        strata: Any = None,
        level: float = 0.95,
        errors: str = "model",
        groups: Any = None,
    ) -> pd.DataFrame:
        """Fit the model's terms without a penalty, by R's ``lm``, ``glm`` or ``coxph``.

        The standard errors, p-values and intervals are valid only on rows that played no part in
        the selection, the tuning included. On the training rows they are too optimistic, and
        there is a warning.

        Parameters
        ----------
        X, y, sample_weight, offset, strata
            As for ``fit``. The model itself is not changed.
        level : float, default=0.95
            The confidence level: of t intervals for ``lm``, else of Wald intervals.
        errors : {"model", "robust"}, default="model"
            "robust" gives sandwich errors, which hold under uneven noise and overdispersion: HC3,
            or for Cox those of ``coxph(robust = TRUE)``.
        groups : array of shape (rows,), optional
            For robust errors: rows with the same label may be correlated.

        Returns
        -------
        pandas.DataFrame
            By term, on the user's scale, after "(Intercept)" except for Cox: ``coef``,
            ``std_error``, ``statistic``, ``p_value``, ``lower`` and ``upper``.
        """
        data = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
        return refit(fitted_model(self), X, y, level, errors=errors, groups=groups, **data)

    def effects(
        self,
        X: Any,
        by: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        strata: Any = None,
        level: float = 0.95,
        errors: str = "model",
        groups: Any = None,
    ) -> pd.DataFrame:
        """Average each predictor's effect over the rows of X, on the response's scale.

        A contrast leaves out the rows that it would move to a pair of levels that has a term but no
        training row. With no row left, it is NaN.

        Parameters
        ----------
        X, sample_weight, offset
            The rows to average over, as for ``fit``.
        by : str or array of shape (rows,), optional
            A column of X, or a label for each row, to average within. A number with more than six
            values is cut at its quartiles.
        y : Series or array of shape (rows,), optional
            The response of rows that played no part in the selection. The effects are then those
            of `refit`, and have intervals.
        strata, level, errors, groups
            As for `refit`, if y is given.

        Returns
        -------
        pandas.DataFrame
            By predictor and level, and then by subgroup. ``effect`` is the mean slope of a number,
            or the mean contrast of a level with the reference, or of 1 with 0; for Cox, in the log
            hazard. It is 0 for a predictor that the model lacks. Where the link gives one,
            ``odds_ratio``, ``rate_ratio``, ``mean_ratio`` or ``hazard_ratio`` is the geometric mean
            of the rows' ratios. Given y, ``lower`` and ``upper`` follow, as do
            ``odds_ratio_lower`` and the like. Several outputs have a row each, as in `summary`.
        """
        data = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
        options = {"by": by, "level": level, "errors": errors, "groups": groups}
        return effects(fitted_model(self), X, y, **data, **options)

    def optimum(self, goal: str, bounds: Any = None) -> pd.Series:
        """Find the predictors' values that make the prediction greatest or least.

        Parameters
        ----------
        goal : {"max", "min"}
        bounds : dict, optional
            By column: ``(low, high)``, where None is the training range's end; a list of levels; or
            one value to hold it at. By default the training range, and every level.

        Returns
        -------
        pandas.Series
            By column, with a name that sums up ``attrs``: the ``shape`` of the linear predictor
            (peak, bowl, ridge, saddle or plane), the numbers that are ``on_bound``, the
            ``prediction`` with no offset, the ``unused`` columns, which get their mean or first
            level, and whether the search was ``exhaustive``. If too many predictors are linked for
            that, it is the best of 1,000 local searches.
        """
        return optimum(fitted_model(self), goal, bounds)
