"""Survival times, by Cox's proportional hazards: the family, and its sums over risk sets."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, special

from hstd_r.design.frames import Floats, finite_numbers, refuse_missing
from hstd_r.design.spelling import level_text
from hstd_r.families.base import Family, Outcome, RCall, refuse_rows
from hstd_r.messages import listed, warn

_MIN_EVENTS = 5
# A Newton step takes the baseline hazard as free in so many spans of time, of equal events. That
# gives the partial likelihood's curvature within a few percent, and never understates it.
_SPANS = 8
_CENSORING = re.compile(r"(?i)(?<!un)(?<!not.)(?<!not)censor|^(is_?)?(cnsr|alive|survived)$")


@dataclass(frozen=True, eq=False)
class _Steps:
    """The steps of a baseline hazard, one for each event, in order of time.

    Attributes
    ----------
    times, tied, log_risk
        The event times, the weight of the events at each, and times × models log summed risks.
    position, weights
        Each step's time among `times`, and the mean weight of the events at that time.
    gone, left
        The share of the tied events that has left the risk set before each step, and steps × models
        shares of its risk that remain. Under Breslow's rule they are 0 and 1.
    """

    times: Floats
    tied: Floats
    log_risk: Floats
    position: NDArray[np.intp]
    weights: Floats
    gone: Floats
    left: Floats

    def summed(self, shares: Floats | float) -> Floats:
        """Return times × models sums of these shares of the steps, times the risk at that time."""
        first = np.searchsorted(self.position, np.arange(len(self.times)))
        return np.add.reduceat((self.weights * shares)[:, None] / self.left, first)

    def log_hazard(self) -> Floats:
        """Return times × models logarithms of the cumulative hazard."""
        return np.logaddexp.accumulate(np.log(self.summed(1.0)) - self.log_risk)


@dataclass(frozen=True, eq=False)
class Stratum:
    """Rows of positive weight that share a baseline hazard. A row is at risk in (start, stop]."""

    code: int
    rows: NDArray[np.intp]
    start: Floats
    stop: Floats
    weights: Floats
    failed: NDArray[np.bool_]
    efron: bool

    def events(self) -> tuple[Floats, NDArray[np.intp], NDArray]:
        """Return the event times, each event's position among them, and the weight at each."""
        times, position = np.unique(self.stop[self.failed], return_inverse=True)
        return times, position, np.bincount(position, self.weights[self.failed])

    def log_risk(self, times: Floats, eta: Floats) -> Floats:
        """Return times × models logarithms of the summed risks, from rows × models predictors."""
        risks = eta + np.log(self.weights)[:, None]

        def from_time_on(ends: Floats) -> Floats:
            order = np.argsort(-ends, kind="stable")
            sums = np.logaddexp.accumulate(risks[order], axis=0)
            sums = np.vstack([np.full(eta.shape[1], -np.inf), sums])
            return sums[np.searchsorted(-ends[order], -times, side="right")]

        not_ended = from_time_on(self.stop)
        if self.start.max() < times.min(initial=np.inf):
            return not_ended
        return not_ended + np.log1p(-np.exp(from_time_on(self.start) - not_ended))

    def _steps(self, eta: Floats) -> _Steps:
        times, position, tied = self.events()
        log_risk = self.log_risk(times, eta)
        counts = np.bincount(position)
        ranked = np.sort(position)
        gone = np.zeros(len(ranked))
        left = np.ones((len(ranked), 1))
        if self.efron:
            # Each of d tied events sees a further 1/d of their risk gone.
            gone = (np.arange(len(ranked)) - np.searchsorted(ranked, ranked)) / counts[ranked]
            risks = self.weights[self.failed, None] * np.exp(eta[self.failed] - log_risk[position])
            shares = np.zeros(log_risk.shape)
            np.add.at(shares, position, risks)
            left = 1 - gone[:, None] * shares[ranked]
        return _Steps(times, tied, log_risk, ranked, (tied / counts)[ranked], gone, left)

    def deviance(self, eta: Floats) -> Floats:
        """Return each model's partial likelihood deviance."""
        steps = self._steps(eta)
        fitted = self.weights[self.failed] @ eta[self.failed] - steps.tied @ steps.log_risk
        saturated = special.entr(steps.tied).sum() - steps.weights @ np.log1p(-steps.gone)
        return 2 * (saturated - fitted + steps.weights @ np.log(steps.left))

    def expected(self, eta: Floats) -> Floats:
        """Return the rows × models hazards that were run up."""
        steps = self._steps(eta)
        hazard = np.vstack([np.full(eta.shape[1], -np.inf), steps.log_hazard()])
        start, stop = (np.searchsorted(steps.times, t, "right") for t in (self.start, self.stop))
        expected = np.exp(eta + hazard[stop]) - np.exp(eta + hazard[start])
        # A tied event is spared the hazard that falls on the part of it which is gone.
        own = stop[self.failed] - 1
        risks = np.exp(eta[self.failed] - steps.log_risk[own])
        expected[self.failed] -= risks * steps.summed(steps.gone)[own]
        return expected

    def shares(self, eta: Floats) -> Floats:
        """Return rows × spans of time: the share of its hazard that each row ran up in each."""
        steps = self._steps(eta[:, None])
        log_hazard = steps.log_hazard()[:, 0]
        hazard = np.append(0.0, np.exp(log_hazard - log_hazard[-1]))
        ends = np.unique(
            np.quantile(steps.position + 1, np.arange(1, _SPANS + 1) / _SPANS, method="lower")
        )
        edges = hazard[np.append(0, ends)]
        start, stop = (
            hazard[np.searchsorted(steps.times, t, "right"), None].clip(edges[:-1], edges[1:])
            for t in (self.start, self.stop)
        )
        return (stop - start) / np.maximum((stop - start).sum(axis=1, keepdims=True), 1e-300)

    def log_hazard(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the event times, and the log of the cumulative hazard of a predictor of 0."""
        steps = self._steps(eta[:, None])
        return steps.times, steps.log_hazard()[:, 0]


def strata_of(outcome: Outcome, ties: str = "breslow") -> Iterator[Stratum]:
    """Yield each stratum that has an event. y ends in the columns stop and event."""
    y = outcome.y
    weights = outcome.weights_or_ones
    codes = np.zeros(len(y), dtype=np.intp) if outcome.strata is None else outcome.strata
    start = y[:, 0] if y.shape[1] == 3 else np.zeros(len(y))
    for code in np.unique(codes[(y[:, -1] > 0) & (weights > 0)]).tolist():
        rows = np.flatnonzero((codes == code) & (weights > 0))
        stop = y[rows, -2]
        failed = y[rows, -1] > 0
        yield Stratum(code, rows, start[rows], stop, weights[rows], failed, ties == "efron")


class RiskSets:
    """The risk sets of all strata at once, with a slot for each time of each stratum, in order.

    A row is at risk in the slots (start, stop]. `codes` holds each slot's stratum.
    """

    def __init__(self, y: Floats, strata: NDArray[np.intp] | None) -> None:
        start = y[:, 0] if y.shape[1] == 3 else np.zeros(len(y))
        self.times, slots = np.unique(np.append(start, y[:, -2]), return_inverse=True)
        self.codes = np.zeros(len(self.times), dtype=np.intp)
        if strata is not None:
            span = len(self.times)
            keys, slots = np.unique(np.tile(strata, 2) * span + slots, return_inverse=True)
            self.codes, self.times = keys // span, self.times[keys % span]
        self.start, self.stop = slots.reshape(2, -1)
        self.failed = y[:, -1] > 0

    def running(self, values: Floats, direction: int = 1) -> Floats:
        """Return running sums over the slots of each stratum; backwards if direction is -1."""
        sums, codes, gap = values[::direction].astype(float), self.codes[::direction], 1
        if codes[0] == codes[-1]:
            return sums.cumsum()[::direction]
        # Doubling the gap keeps one stratum's rounding errors out of the next.
        while (same := codes[gap:] == codes[:-gap]).any():
            sums[gap:] += np.where(same, sums[:-gap], 0)
            gap *= 2
        return sums[::direction]

    def ending(self, values: Floats) -> Floats:
        """Return each slot's sum over the rows that stop there."""
        return np.asarray(np.bincount(self.stop, values, len(self.times)), dtype=float)

    def at_risk(self, values: Floats) -> Floats:
        """Return each slot's sum over the rows at risk."""
        entering = np.bincount(self.start, values, len(self.times))
        return self.running(self.ending(values) - entering, -1)

    def run_up(self, values: Floats) -> Floats:
        """Return each row's sum over the slots in which it is at risk."""
        sums = self.running(values)
        return sums[self.stop] - sums[self.start]

    def pairs(self, weights: Floats) -> Floats:
        """Return the weight of each row's comparable pairs. Tied events are not comparable."""
        events = self.ending(weights * self.failed)
        outliving = (self.at_risk(weights) - 2 * events)[self.stop]
        return weights * (self.run_up(events) + self.failed * outliving)


def _inversions(rank: NDArray[np.intp], first: Floats, second: Floats) -> Floats:
    """Sum first[i] * second[j] over i < j with rank[i] > rank[j], for each item as i or j.

    `rank` is a permutation. This is a radix sort: a pair is met at the top bit that parts it.
    """
    count, size = len(rank), 1 << (len(rank) - 1).bit_length()
    item = np.append(rank, np.arange(count, size))
    first, second = (np.pad(part, (0, size - count)) for part in (first, second))
    sums = np.zeros(size)
    while size > 1:
        high = (item & size // 2) > 0
        before = (first * high).reshape(-1, size).cumsum(axis=1).ravel()
        after = (second * ~high)[::-1].reshape(-1, size).cumsum(axis=1).ravel()[::-1]
        sums += np.where(high, first * after, second * before)
        order = np.argsort(high, kind="stable")
        item, first, second, sums = item[order], first[order], second[order], sums[order]
        size //= 2
    return np.bincount(item, sums)[rank].astype(float)


def concordance(sets: RiskSets, weights: Floats, eta: Floats) -> tuple[float, Floats]:
    """Return Harrell's C, or NaN if no pair is comparable, and each row's influence on it."""
    if not sets.pairs(np.sign(weights)).any() or np.isnan(eta).any():
        return np.nan, np.full(len(eta), np.nan)
    rank = np.unique(eta, return_inverse=True)[1]
    rank = np.unique(sets.codes[sets.stop] * len(eta) + rank, return_inverse=True)[1]
    tied = RiskSets(np.column_stack([sets.start, sets.stop, sets.failed]), rank).pairs(weights)
    # In order of time: events, censorings, then late entries, whose negative weight cancels the
    # pairs with earlier events. Tied events go by rising rank, so they make no pair.
    late = np.flatnonzero(sets.running(sets.ending(sets.failed.astype(float)))[sets.start])
    rows = np.append(np.arange(len(eta)), late)
    place = np.append(3 * sets.stop + ~sets.failed, 3 * sets.start[late] + 2)
    order = np.argsort(place * len(eta) + rank[rows])
    rows, sign = rows[order], np.where(order < len(eta), 1, -1)
    distinct = np.empty_like(rows)
    distinct[np.argsort(rank[rows] * len(rows) + np.arange(len(rows)))] = np.arange(len(rows))
    events = weights[rows] * (place[order] % 3 == 0)
    agreeing = np.bincount(rows, _inversions(distinct, events, sign * weights[rows])) + tied / 2
    pairs = sets.pairs(weights)
    share = float(np.clip(agreeing.sum() / pairs.sum(), 0, 1))
    return share, 2 * (agreeing - share * pairs) / pairs.sum()


def warn_of_censoring_name(name: str) -> None:
    """Warn if the column that is taken for the event is named for its opposite."""
    if _CENSORING.search(name):
        warn(
            f"The column {name!r} is taken as the event, with 1 for an event and 0 for censoring. "
            "If its 1 means censored, pass 1 minus it. Else rename it."
        )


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
        warn_of_censoring_name(str(columns[-1].name))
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

    @property
    def strata_names(self) -> tuple[str, ...]:
        return self.strata or ()

    def example_y(self, grade: NDArray[np.intp]) -> Floats:
        row = np.arange(len(grade))
        return np.column_stack([3.0 * grade + row * 5 % 7 + 1, row % 5 > 0])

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

    def baseline(self, outcome: Outcome, eta: Floats, efron: bool) -> dict[int, Any]:
        """Return each stratum's event times and log cumulative hazard."""
        strata = strata_of(outcome, "efron" if efron else self.ties)
        return {s.code: s.log_hazard(eta[s.rows]) for s in strata}

    def null_intercept(self, outcome: Outcome) -> Floats:
        return np.zeros(1)

    def _shortfall(self, outcome: Outcome, whole: bool) -> str | None:
        events = int(outcome.y[:, -1].sum())
        fewest = _MIN_EVENTS if whole else 2
        return f"y has {events} event(s), and Cox needs {fewest}" if events < fewest else None

    def validation_shortfall(self, outcome: Outcome) -> str | None:
        has_event = outcome.counted().y[:, -1].any()
        return None if has_event else "y has no event. Hold out rows that have some."

    def is_compiled(self, outcome: Outcome) -> bool:
        return outcome.strata is None and outcome.y.shape[1] == 2

    def takes_zero_weights(self, outcome: Outcome) -> bool:
        # glmnet's R code divides by the weight of each risk set.
        return self.is_compiled(outcome)

    def unfit_rows(self, outcome: Outcome) -> NDArray[np.bool_] | None:
        # glmnet 4 gives a gradient to a row that enters after its stratum's last event.
        if self.is_compiled(outcome):
            return None
        late = np.ones(len(outcome.y), dtype=bool)
        for stratum in strata_of(outcome):
            late[stratum.rows] = stratum.start >= stratum.stop[stratum.failed].max()
        return late if late.any() else None

    def kinds(self, y: Floats) -> Floats:
        return y[:, -1]

    def scores(self, outcome: Outcome, etas: Floats) -> Floats:
        return (outcome.y[:, -1:] - self._expected(outcome, etas[:, :, 0]))[:, :, None]

    def curvatures(self, outcome: Outcome, eta: Floats) -> Iterator[tuple[Floats, Floats]]:
        yield np.ones(1), self._expected(outcome, eta)[:, 0].clip(min=0)

    def baseline_shares(self, outcome: Outcome, eta: Floats) -> Any:
        strata = list(strata_of(outcome))
        shares = sparse.block_diag([sparse.csr_array(s.shares(eta[s.rows, 0])) for s in strata])
        rows = np.concatenate([stratum.rows for stratum in strata])[shares.row]
        return sparse.csr_array((shares.data, (rows, shares.col)), (len(eta), shares.shape[1]))

    def _expected(self, outcome: Outcome, eta: Floats) -> Floats:
        expected = np.zeros(eta.shape)
        for stratum in strata_of(outcome, self.ties):
            expected[stratum.rows] = stratum.expected(eta[stratum.rows])
        return expected

    def _mean_loss(self, outcome: Outcome, etas: Floats) -> Floats:
        """Return the partial likelihood deviance per event."""
        deviances = (s.deviance(etas[s.rows, :, 0]) for s in strata_of(outcome, self.ties))
        return sum(deviances, np.zeros(etas.shape[1])) / self.loss_weight(outcome)

    def loss_weight(self, outcome: Outcome) -> float:
        return float(outcome.weights_or_ones @ outcome.y[:, -1])

    def informative_rows(self, y: Floats) -> int:
        return int(y[:, -1].sum())

    def score(self, outcome: Outcome, eta: Floats) -> float:
        """Return Harrell's C: the share of comparable pairs in which the riskier fails first."""
        return concordance(RiskSets(outcome.y, outcome.strata), outcome.weights_or_ones, eta)[0]

    def observed_and_expected(self, outcome: Outcome, etas: Floats) -> tuple[Floats, Floats]:
        """Return the events and the hazard that each row ran up: a martingale residual's parts."""
        return outcome.y[:, -1:], self._expected(outcome, etas)

    def residuals(self, outcome: Outcome, etas: Floats) -> None:
        return None

    def excess(self, observed: Floats, expected: Floats) -> Floats:
        return np.log(observed / expected)

    def observed_label(self, response: str | None) -> str:
        return "events per row"

    def axis_label(self, response: str | None) -> str:
        return "Hazard ratio"

    def plotted(self, etas: Floats, at_means: Floats) -> Floats:
        return np.exp(np.clip(etas - at_means, -200, 200))

    def y_columns(self, y: Floats) -> list[tuple[str, Floats]]:
        return list(zip(("start", "time", "status")[-y.shape[1] :], y.T, strict=True))
