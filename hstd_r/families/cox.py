"""Survival times, by Cox's proportional hazards."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.frames import Floats, finite_numbers, refuse_missing
from hstd_r.design.names import listed
from hstd_r.design.variables import level_text
from hstd_r.families.base import Family
from hstd_r.families.outcome import Outcome, refuse_rows
from hstd_r.families.r_call import RCall
from hstd_r.families.risk_sets import strata_of

_FEWEST_EVENTS = 5


@dataclass(frozen=True, eq=False)
class Cox(Family):
    """y is (time, event) or (start, stop, event).

    Attributes
    ----------
    strata
        The name of each stratum of the training rows, if there are any.
    ties
        The rule for tied event times: "breslow" or "efron".
    """

    name = "cox"
    measures: ClassVar[Mapping[str, str]] = {
        "deviance": "Partial Likelihood Deviance",
        "C": "C-index",
    }
    settable = ("ties",)
    has_row_losses = False
    scale = "the log hazard"
    ratio = "hazard ratio"
    usual_name = "concordance"
    usual_ranks = True
    has_intercept = False
    takes_exposure = True

    strata: tuple[str, ...] | None = None
    ties: str = "breslow"

    def __post_init__(self) -> None:
        if not isinstance(self.ties, str) or self.ties not in ("breslow", "efron"):
            raise ValueError(
                f"family_args['ties'] must be 'breslow' or 'efron', not {self.ties!r}."
            )

    @property
    def args(self) -> dict[str, Any]:
        return {"strata": self.strata} | ({"ties": self.ties} if self.ties == "efron" else {})

    @property
    def title(self) -> str:
        return "Cox, Efron's ties" if self.ties == "efron" else "Cox"

    @property
    def r_call(self) -> RCall:
        return RCall(self.name, "survival", "coxph", "survival", ties=self.ties)

    def read(self, columns: list[pd.Series]) -> Floats:
        if len(columns) not in (2, 3):
            raise ValueError(
                f"For Cox, y must have two columns, time and event, not {len(columns)}; or three: "
                "start, stop and event."
            )
        # scikit-survival, among others, puts the event first.
        if str(columns[-1].name).lower() in ("time", "stop") or columns[0].dtype.kind == "b":
            columns = [*columns[1:], columns[0]]
        *times, event = (
            finite_numbers(column, f"The {'event' if column is columns[-1] else 'time'} in y")
            for column in columns
        )
        refuse_rows(
            (event != 0) & (event != 1),
            columns[-1],
            f"The event, y's {'second' if len(times) == 1 else 'third'} column, must be 1 (event) "
            "or 0 (censored)",
            "Say which code is the event, as in status == 2.",
        )
        if len(times) == 1:
            refuse_rows(times[0] <= 0, columns[0], "The time, y's first column, must be positive")
        else:
            refuse_rows(times[0] < 0, columns[0], "The start, y's first column, cannot be negative")
            rule = "The stop, y's second column, must come after the start"
            refuse_rows(times[1] <= times[0], columns[1], rule)
        return np.column_stack([*times, event])

    def stratified(self, strata: pd.Series) -> "Cox":
        names = {level_text(value) for value in strata.dropna().unique()}
        return replace(self, strata=tuple(sorted(names)))

    def read_strata(self, strata: pd.Series | None) -> NDArray[np.intp] | None:
        if self.strata is None:
            return super().read_strata(strata)
        if strata is None:
            raise ValueError("The model was fitted with strata. Pass strata for these rows too.")
        refuse_missing(strata.isna().to_numpy(), strata.index, "strata")
        codes = pd.Index(self.strata).get_indexer([level_text(value) for value in strata])
        refuse_rows(codes < 0, strata, f"strata must be among the fit's, {listed(self.strata)}")
        return codes

    def baseline(self, outcome: Outcome, predictor: Floats, efron: bool) -> dict[int, Any]:
        """Return each stratum's event times and log cumulative hazard."""
        strata = strata_of(outcome, "efron" if efron else self.ties)
        return {s.code: s.log_hazard(predictor[s.rows]) for s in strata}

    def null_intercept(self, outcome: Outcome) -> Floats:
        return np.zeros(1)

    def _shortfall(self, outcome: Outcome, whole: bool) -> str | None:
        events, fewest = int(outcome.y[:, -1].sum()), _FEWEST_EVENTS if whole else 2
        return f"y has {events} event(s), and Cox needs {fewest}" if events < fewest else None

    def validation_shortfall(self, outcome: Outcome) -> str | None:
        has_event = outcome.counted().y[:, -1].any()
        return None if has_event else "y has no event. Hold out rows that have some."

    def is_compiled(self, outcome: Outcome) -> bool:
        return outcome.strata is None and outcome.y.shape[1] == 2

    def takes_zero_weights(self, outcome: Outcome) -> bool:
        # glmnet's R code divides by the weight of each risk set.
        return self.is_compiled(outcome)

    def kinds(self, y: Floats) -> Floats:
        return y[:, -1]

    def slopes(self, outcome: Outcome, predictors: Floats) -> Floats:
        return (outcome.y[:, -1:] - self._expected(outcome, predictors[:, :, 0]))[:, :, None]

    def _expected(self, outcome: Outcome, eta: Floats) -> Floats:
        expected = np.zeros(eta.shape)
        for stratum in strata_of(outcome, self.ties):
            expected[stratum.rows] = stratum.expected(eta[stratum.rows])
        return expected

    def _mean_loss(self, outcome: Outcome, predictors: Floats) -> Floats:
        """Return the partial likelihood deviance per event."""
        deviances = (s.deviance(predictors[s.rows, :, 0]) for s in strata_of(outcome, self.ties))
        return sum(deviances, np.zeros(predictors.shape[1])) / self.loss_weight(outcome)

    def loss_weight(self, outcome: Outcome) -> float:
        return float(outcome.weights_or_ones @ outcome.y[:, -1])

    def informative_rows(self, y: Floats) -> int:
        return int(y[:, -1].sum())

    def score(self, outcome: Outcome, predictor: Floats) -> float:
        """Return Harrell's C: the share of comparable pairs in which the riskier fails first."""
        pairs = (np.array(s.concordant(predictor[s.rows])) for s in strata_of(outcome))
        agreeing, comparable = sum(pairs, np.zeros(2))
        return agreeing / comparable if comparable else np.nan

    def observed_and_expected(self, outcome: Outcome, predictors: Floats) -> tuple[Floats, Floats]:
        """Return the events and the hazard that each row ran up: a martingale residual's parts."""
        return outcome.y[:, -1:], self._expected(outcome, predictors)

    def residuals(self, outcome: Outcome, predictors: Floats) -> None:
        return None

    def excess(self, observed: Floats, expected: Floats) -> Floats:
        return np.log(observed / expected)

    def observed_label(self, response: str | None) -> str:
        return "events per row"

    def axis_label(self, response: str | None) -> str:
        return "Hazard ratio"

    def plotted(self, predictors: Floats, at_means: Floats) -> Floats:
        return np.exp(np.clip(predictors - at_means, -200, 200))

    def y_columns(self, y: Floats) -> list[tuple[str, Floats]]:
        return list(zip(("start", "time", "status")[-y.shape[1] :], y.T, strict=True))
