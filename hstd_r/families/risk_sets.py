"""Sums over the rows that are at risk at each event time, within strata."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.families.outcome import Outcome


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
        log_risk, counts = self.log_risk(times, eta), np.bincount(position)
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

    def log_hazard(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the event times, and the log of the cumulative hazard of a predictor of 0."""
        steps = self._steps(eta[:, None])
        return steps.times, steps.log_hazard()[:, 0]

    def concordant(self, eta: Floats) -> tuple[float, float]:
        """Return the weight of the pairs in which the riskier fails first, and of all pairs."""
        agreeing = comparable = 0.0
        for row in np.flatnonzero(self.failed):
            time = self.stop[row]
            later = (self.stop > time) | ((self.stop == time) & ~self.failed)
            later &= self.start < time
            pair_weights = self.weights[row] * self.weights[later]
            agreeing += pair_weights @ (np.sign(eta[row] - eta[later]) + 1) / 2
            comparable += pair_weights.sum()
        return agreeing, comparable


def strata_of(outcome: Outcome, ties: str = "breslow") -> Iterator[Stratum]:
    """Yield each stratum that has an event. y ends in the columns stop and event."""
    y, weights = outcome.y, outcome.weights_or_ones
    codes = np.zeros(len(y), dtype=np.intp) if outcome.strata is None else outcome.strata
    start = y[:, 0] if y.shape[1] == 3 else np.zeros(len(y))
    for code in np.unique(codes[(y[:, -1] > 0) & (weights > 0)]).tolist():
        rows = np.flatnonzero((codes == code) & (weights > 0))
        stop, failed = y[rows, -2], y[rows, -1] > 0
        yield Stratum(code, rows, start[rows], stop, weights[rows], failed, ties == "efron")
