"""Survival times, by Cox's proportional hazards."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from hstd_r.design.frames import Floats, finite_numbers
from hstd_r.families.base import Family, RCall
from hstd_r.families.outcome import Outcome, refuse_rows

_FEWEST_EVENTS = 5


class Cox(Family):
    """y has the columns time and event. Ties are Breslow's, and a prediction is a log hazard."""

    name = "cox"
    # The partial likelihood is no sum over rows.
    measures: ClassVar[Mapping[str, str]] = {}
    scale = "the log hazard"
    ratio = "hazard ratio"
    has_intercept = False

    @property
    def r_call(self) -> RCall:
        return RCall(self.name, "survival", "coxph", "survival")

    def read(self, columns: list[pd.Series]) -> Floats:
        if len(columns) != 2:
            raise ValueError(
                f"For Cox, y must have two columns, time and event, not {len(columns)}."
            )
        # scikit-survival, among others, puts the event first.
        if str(columns[1].name).lower() == "time" or columns[0].dtype.kind == "b":
            columns = columns[::-1]
        time = finite_numbers(columns[0], "The time in y")
        event = finite_numbers(columns[1], "The event in y")
        refuse_rows(
            (event != 0) & (event != 1),
            columns[1],
            "The event, y's second column, must be 1 (event) or 0 (censored)",
            "Say which code is the event, as in status == 2.",
        )
        refuse_rows(time <= 0, columns[0], "The time, y's first column, must be positive")
        return np.column_stack([time, event])

    def _shortfall(self, outcome: Outcome, whole: bool) -> str | None:
        events, fewest = int(outcome.y[:, -1].sum()), _FEWEST_EVENTS if whole else 2
        return f"y has {events} event(s), and Cox needs {fewest}" if events < fewest else None

    def validation_shortfall(self, outcome: Outcome) -> str | None:
        has_event = outcome.counted().y[:, -1].any()
        return None if has_event else "y has no event. Hold out rows that have some."

    def kinds(self, y: Floats) -> Floats:
        return y[:, -1]

    @property
    def loss_name(self) -> str:
        return "Partial Likelihood Deviance"

    def _mean_loss(self, outcome: Outcome, predictors: Floats) -> Floats:
        """Return the partial likelihood deviance per event."""
        y, weights = outcome.y, outcome.weights_or_ones
        order = np.argsort(-y[:, 0], kind="stable")
        time, events, eta = -y[order, 0], (weights * y[:, 1])[order], predictors[order, :, 0]
        # Breslow: all rows tied with an event are at risk at it.
        last_tied = np.searchsorted(time, time, side="right") - 1
        log_risk = np.logaddexp.accumulate(eta + np.log(weights[order])[:, None], axis=0)[last_tied]
        tied_events = np.bincount(last_tied, weights=events)
        saturated = -special.xlogy(tied_events, tied_events).sum()
        return 2 * (saturated - events @ (eta - log_risk)) / events.sum()

    def score(self, outcome: Outcome, predictor: Floats) -> float:
        """Return Harrell's C: the share of comparable pairs in which the riskier fails first."""
        (time, event), weights = outcome.y.T, outcome.weights_or_ones
        agreeing = comparable = 0.0
        for row in np.flatnonzero(event):
            later = (time > time[row]) | ((time == time[row]) & (event == 0))
            pair_weights = weights[row] * weights[later]
            agreeing += pair_weights @ (np.sign(predictor[row] - predictor[later]) + 1) / 2
            comparable += pair_weights.sum()
        return agreeing / comparable if comparable else np.nan

    def axis_label(self, response: str | None) -> str:
        return "Hazard ratio"

    def plotted(self, predictors: Floats, at_means: Floats) -> Floats:
        return np.exp(np.clip(predictors - at_means, -200, 200))

    def y_columns(self, y: Floats) -> list[tuple[str, Floats]]:
        return list(zip(("time", "status"), y.T, strict=True))
