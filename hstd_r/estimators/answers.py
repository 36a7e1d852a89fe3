"""The methods by which a fitted estimator answers questions, each handed to its model."""

from typing import Any

import pandas as pd

from hstd_r.estimators.base import Designed, fitted_model
from hstd_r.model.coefficients import summary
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

        Returns
        -------
        pandas.DataFrame
            By term, on the user's scale, after "(Intercept)" except for Cox: ``coef``,
            ``std_error``, ``statistic``, ``p_value``, ``lower`` and ``upper``.
        """
        return refit(fitted_model(self), X, y, sample_weight, offset, strata, level)
