"""Sums over the rows that are at risk at each event time, within strata."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hstd_r.design.frames import Floats
from hstd_r.families.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Stratum:
    """Rows of positive weight that share a baseline hazard. A row is at risk in (start, stop]."""

    code: int
    rows: NDArray[np.intp]
    start: Floats
    stop: Floats
    weights: Floats
    failed: NDArray[np.bool_]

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

    def deviance(self, eta: Floats) -> Floats:
        """Return each model's partial likelihood deviance, with Breslow's rule for ties."""
        times, _, tied = self.events()
        fitted = self.weights[self.failed] @ eta[self.failed] - tied @ self.log_risk(times, eta)
        return 2 * (special.entr(tied).sum() - fitted)

    def expected(self, eta: Floats) -> Floats:
        """Return the rows × models hazards that were run up, with Breslow's rule for ties."""
        times, _, tied = self.events()
        steps = np.log(tied)[:, None] - self.log_risk(times, eta)
        hazard = np.logaddexp.accumulate(np.vstack([np.full(eta.shape[1], -np.inf), steps]))
        start, stop = (np.searchsorted(times, ends, "right") for ends in (self.start, self.stop))
        return np.exp(eta + hazard[stop]) - np.exp(eta + hazard[start])

    def log_hazard(self, eta: Floats, efron: bool) -> tuple[Floats, Floats]:
        """Return the event times, and the log of the cumulative hazard of a predictor of 0."""
        times, position, tied = self.events()
        log_risk = self.log_risk(times, eta[:, None])[:, 0]
        steps = tied
        if efron:
            # Each of d tied events sees a further 1/d of their risk gone.
            risks = self.weights[self.failed] * np.exp(eta[self.failed] - log_risk[position])
            counts, share, ranked = (
                np.bincount(position),
                np.bincount(position, risks),
                np.sort(position),
            )
            gone = (np.arange(len(ranked)) - np.searchsorted(ranked, ranked)) / counts[ranked]
            steps = tied / counts * np.bincount(ranked, 1 / (1 - gone * share[ranked]))
        return times, np.logaddexp.accumulate(np.log(steps) - log_risk)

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


def strata_of(outcome: Outcome) -> Iterator[Stratum]:
    """Yield each stratum that has an event. y ends in the columns stop and event."""
    y, weights = outcome.y, outcome.weights_or_ones
    codes = np.zeros(len(y), dtype=np.intp) if outcome.strata is None else outcome.strata
    start = y[:, 0] if y.shape[1] == 3 else np.zeros(len(y))
    for code in np.unique(codes[(y[:, -1] > 0) & (weights > 0)]).tolist():
        rows = np.flatnonzero((codes == code) & (weights > 0))
        yield Stratum(code, rows, start[rows], y[rows, -2], weights[rows], y[rows, -1] > 0)
