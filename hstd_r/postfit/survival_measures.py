"""How well a Cox model predicts some rows, with each row's influence on each measure."""

from typing import Any

import numpy as np

from hstd_r.design.frames import Floats
from hstd_r.families.base import Outcome
from hstd_r.families.cox import RiskSets, concordance
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.measures import Measure
from hstd_r.postfit.survival import check_follow_up, require_baseline


def survival_measures(
    model: FittedModel, outcome: Outcome, eta: Floats, times: Any
) -> dict[str, Measure]:
    """Return the measures by name, for rows of positive weight. `eta` includes any offset."""
    sets, weights = RiskSets(outcome.y, outcome.strata), outcome.weights_or_ones
    ranking = Measure(*concordance(sets, weights, eta), "logit")
    slope = _slope(sets, outcome, eta, model.family.r_call.ties == "efron")
    if not sets.failed.any():
        ranking = slope = _unknown(sets, "these rows have no event")
    elif np.isnan(ranking.estimate):
        ranking = _unknown(sets, "no row is known to outlast another's event")
    measures = {"concordance": ranking, "calibration_slope": slope}
    for time in () if times is None else np.atleast_1d(times):
        risk = expected_risk(model, outcome, eta, time)
        ratio = brier = actual = _kaplan_meier(sets, weights, time)
        if actual.estimate == 0:
            ratio = brier = _unknown(sets, f"these rows have no event by time {time:.10g}")
        elif not actual.reason:
            brier = _brier(sets, weights, risk, time)
            ratio = _unknown(sets, f"the model expects no event by time {time:.10g}")
            if expected := weights @ risk / weights.sum():
                value = actual.estimate / expected
                moved = actual.influence - value * weights * (risk - expected) / weights.sum()
                ratio = Measure(value, moved / expected, "log")
        measures |= {f"actual_over_expected[{time:.10g}]": ratio, f"brier[{time:.10g}]": brier}
    return measures


def observed_risk(outcome: Outcome, time: float) -> Measure:
    """Return the Kaplan-Meier risk by this time; with strata, the weighted mean of theirs."""
    return _kaplan_meier(RiskSets(outcome.y, outcome.strata), outcome.weights_or_ones, time)


def expected_risk(model: FittedModel, outcome: Outcome, eta: Floats, time: float) -> Floats:
    """Return each row's predicted risk of an event by this time."""
    require_baseline(model)
    codes = np.zeros(len(eta), dtype=np.intp) if outcome.strata is None else outcome.strata
    check_follow_up(model, np.array([time]), set(np.unique(codes).tolist()))
    log_hazard = np.full(len(model.family.strata_names) or 1, -np.inf)
    for code, (events, steps) in model.baseline.items():
        if passed := np.searchsorted(events, time, side="right"):
            log_hazard[code] = steps[passed - 1]
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(log_hazard[codes] + eta))


def _unknown(sets: RiskSets, reason: str) -> Measure:
    return Measure(np.nan, np.full(len(sets.stop), np.nan), reason=reason)


def _over(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def _kaplan_meier(sets: RiskSets, weights: Floats, time: float) -> Measure:
    # Rows that enter late are survivors or parts of a history, so their mean risk is no one's.
    if sets.times[sets.start].any():
        return _unknown(sets, "some rows start after time 0, and a risk runs from time 0")
    codes = sets.codes[sets.stop]
    last = np.flatnonzero(np.diff(sets.codes, append=-1))
    if time > (end := sets.times[last].min()):
        whose = "a stratum of " * (len(last) > 1)
        return _unknown(sets, f"the follow-up of {whose}these rows ends at time {end:.10g}")
    failed = sets.failed & (sets.times[sets.stop] <= time)
    events, at_risk = sets.ending(weights * failed), sets.at_risk(weights)
    hazard = _over(events, at_risk).clip(max=1)
    with np.errstate(divide="ignore"):
        survival = np.exp(np.bincount(sets.codes, np.log1p(-hazard)))[codes]
    jump = _over(np.ones(len(events)), at_risk - events)
    moved = survival * (failed * jump[sets.stop] - sets.run_up(hazard * jump))
    risk = np.average(1 - survival, weights=weights)
    moved = moved * np.bincount(codes, weights)[codes] + 1 - survival - risk
    return Measure(float(risk), weights * moved / weights.sum(), "logit")


def _brier(sets: RiskSets, weights: Floats, risk: Floats, time: float) -> Measure:
    """Weight each known outcome by 1 over its stratum's chance of being uncensored until then."""
    stop = sets.times[sets.stop]
    lost = ~sets.failed & (stop < time)
    # An event comes before a censoring at the same time.
    at_risk = sets.at_risk(weights) - sets.ending(weights * sets.failed)
    censored = sets.ending(weights * lost)
    hazard = _over(censored, at_risk)
    followed = np.exp(sets.running(np.log1p(-hazard))[sets.stop - 1])
    losses = ~lost * ((sets.failed & (stop <= time)) - risk) ** 2 / followed
    score = np.average(losses, weights=weights)
    # A censoring passes its weight on to the rows that outlast it.
    later = _over(
        sets.at_risk(weights * losses) - sets.ending(weights * losses), at_risk - censored
    )
    passed = lost * later[sets.stop] + sets.failed * (hazard * later)[sets.stop]
    moved = losses - score + passed - sets.run_up(hazard * later)
    return Measure(float(score), weights * moved / weights.sum(), "logit")


@np.errstate(all="ignore")
def _slope(sets: RiskSets, outcome: Outcome, eta: Floats, efron: bool) -> Measure:
    """Fit Cox's model to the predictor by Newton's method. The influence is coxph's dfbeta."""
    weights, failed, codes = outcome.weights_or_ones, sets.failed, sets.codes[sets.stop]
    x = eta - outcome.with_offset(np.zeros(len(eta)))
    x, offset = (v - np.bincount(codes, v)[codes] / np.bincount(codes)[codes] for v in (x, eta - x))
    if (spread := x.std()) <= 1e-10 * np.abs(eta).max():
        return _unknown(sets, "the prediction is constant, apart from any offset and strata")
    x /= spread
    # A step for each event. By Efron's rule, each of d tied events sees a further 1/d of them gone.
    slot = np.sort(sets.stop[failed])
    tied = np.bincount(slot)[slot]
    gone = efron * (np.arange(len(slot)) - np.searchsorted(slot, slot)) / tied
    events = sets.ending(weights * failed)[slot] / tied

    def in_steps(values: Floats) -> Floats:
        return sets.at_risk(values)[slot] - gone * sets.ending(values * failed)[slot]

    def in_slots(values: Floats) -> Any:
        return np.bincount(slot, values, len(sets.times))

    def in_rows(values: Floats) -> Floats:
        return sets.run_up(in_slots(values)) - failed * in_slots(gone * values)[sets.stop]

    slope, step, best, observed = 0.0, 0.0, -np.inf, (weights * failed) @ x
    for _ in range(50):
        risks = weights * np.exp((slope + step) * x + offset)
        total = in_steps(risks)
        likelihood = float((slope + step) * observed - events @ np.log(total))
        if not best - 1e-10 * events.sum() <= likelihood < np.inf:
            step /= 2
            continue
        slope, best, mean = slope + step, likelihood, in_steps(risks * x) / total
        information = events @ (in_steps(risks * x * x) / total - mean**2)
        if not information > 1e-9 * events.sum():
            break
        step = float((observed - events @ mean) / information)
        if abs(step) < 1e-8:
            scores = weights * failed * (x - in_slots(mean / tied)[sets.stop])
            scores -= risks * (x * in_rows(events / total) - in_rows(events * mean / total))
            return Measure((slope + step) / spread, scores / information / spread)
    return _unknown(sets, "the events are too few, or too well ordered, for a finite slope")
