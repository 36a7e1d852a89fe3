"""A finished model, judged on new rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design.design import extent
from hstd_r.design.frames import Floats, finite_numbers
from hstd_r.families.base import Family, Link, Outcome
from hstd_r.families.binomial import Binomial
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs.data import read_outcome, require_same_index
from hstd_r.inputs.folds import label_codes
from hstd_r.inputs.parameters import proper_fraction
from hstd_r.messages import listed, once_each, warn
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.bands import actual_against_expected, named_bands
from hstd_r.postfit.effects import column_by
from hstd_r.postfit.measures import mean_measures
from hstd_r.postfit.refit import check_weights_given
from hstd_r.postfit.survival_measures import expected_risk, observed_risk, survival_measures

_NO_SPREAD = "the rows are too few or too alike for an interval"


def evaluate(
    model: FittedModel,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    offset: Any = None,
    strata: Any = None,
    groups: Any = None,
    level: float = 0.95,
    by: Any = None,
    times: Any = None,
) -> pd.DataFrame:
    """Tabulate the measures, or with ``by`` actual against expected, each with an interval."""
    family = model.family
    proper_fraction("level", level)
    if not family.has_mean:
        raise ValueError(
            "This model gives no probabilities to evaluate. Use score, or wrap a classifier that "
            "has predict_proba."
        )
    if times is not None:
        if family.has_intercept:
            raise ValueError("times are for a Cox model only. Leave them out.")
        times = finite_numbers(pd.Series(np.atleast_1d(times)), "times")
        if by is not None and len(times) != 1:
            raise ValueError(f"A table with by is for one time, not {len(times)}. Pass just one.")
    require_same_index(y=y, sample_weight=sample_weight, offset=offset, groups=groups)
    with once_each():
        eta = model.linear_predictor(X, offset)
        polynomial, frame = model.read(X)
        is_training = False
        if len(eta) == model.rows and (values := polynomial.encoding.encode(frame)).size:
            is_training = polynomial.was_fitted_on(extent(values))
    outcome = read_outcome(family, X, len(eta), y, sample_weight, offset, strata)
    counted = outcome.weights_or_ones > 0
    if groups is not None:
        groups = label_codes(groups, X, len(eta), "groups")[counted].astype(np.intp)
        if np.ptp(groups) == 0:
            raise ValueError("groups has one label only. Clustered errors need many.")
    column = None
    if by is not None and not (isinstance(by, str) and by == "prediction"):
        column = column_by(by, X, len(eta))
        if isinstance(by, str) and by in frame:
            # The guard has blanked its codes for missing there.
            column = column.mask(frame[by].isna().to_numpy())
        column = column[counted]
    check_weights_given(model, sample_weight)
    if model.has_groups and groups is None:
        warn(
            "The model was fitted with groups, but these rows have none, so the intervals may be "
            "too narrow. Pass groups: a label for each row, if they are independent."
        )
    if is_training:
        warn(
            "X holds the training rows. Unless y was measured anew, they flatter the model. Pass "
            "rows that were held out."
        )
    tables = []
    reasons: dict[str, str] = {}
    for label, judged in _outputs(family, outcome.counted(), eta[counted]):
        with np.errstate(all="ignore"):
            if by is None:
                table, why = _measured(model, judged, times, level, groups)
            else:
                table, why = _banded(model, judged, times, level, groups, column)
        if family.outputs is not None:
            table.insert(0, family.output, label)
            why = {f"{name} ({label})": reason for name, reason in why.items()}
        tables.append(table)
        reasons |= why
    for reason in dict.fromkeys(reasons.values()):
        names = listed(name for name in reasons if reasons[name] == reason)
        warn(f"NaN for {names}: {reason.rstrip('.')}.")
    result = pd.concat(tables)
    result.attrs = {"rows": int(counted.sum()), "is_training": is_training, "reasons": reasons}
    return result


def _outputs(family: Family, outcome: Outcome, eta: Floats) -> Iterator[tuple]:
    """Yield each output's label, family, outcome and predictor; a class is against the rest."""
    if family.outputs is None:
        yield None, (family, outcome, eta)
        return

    def own(etas: Floats, k: int) -> Floats:
        if family.least_squares:
            return etas[:, k]
        shares = family.mean(etas)
        return family.link(shares[:, k]) - family.link(np.delete(shares, k, axis=1).sum(axis=1))

    y, single = family.indicators(outcome.y), Gaussian() if family.least_squares else Binomial()
    for k, label in enumerate(family.outputs):
        offset = None if outcome.offset is None else own(outcome.offset, k)
        yield label, (single, replace(outcome, y=y[:, k], offset=offset), own(eta, k))


def _measured(
    model: FittedModel, judged: tuple, times: Any, level: float, groups: NDArray | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    family, outcome, eta = judged
    if family.has_intercept:
        measures = mean_measures(family, outcome, eta)
    else:
        measures = survival_measures(model, outcome, eta, times)
    rows = [(m.estimate, *m.interval(level, groups)) for m in measures.values()]
    index = pd.Index(list(measures), name="measure")
    table = pd.DataFrame(rows, index, ["estimate", "lower", "upper"], dtype=float)
    lacking = index[table.isna().any(axis=1)]
    return table, {name: measures[name].reason or _NO_SPREAD for name in lacking}


def _banded(
    model: FittedModel,
    judged: tuple,
    times: Any,
    level: float,
    groups: NDArray | None,
    column: pd.Series | None,
) -> tuple[pd.DataFrame, dict[str, str]]:
    family, outcome, eta = judged
    weights = outcome.weights_or_ones
    if times is not None:
        predicted = expected_risk(model, outcome, eta, times[0])
    else:
        if family.validation_shortfall(outcome):
            raise ValueError("y has no event, so none can be expected. Pass rows that have some.")
        compared = family.observed_and_expected(outcome, eta[:, None])
        if family.link_kind is Link.LOG and outcome.offset is not None:
            exposure = np.exp(outcome.offset)
            compared = tuple(part / exposure[:, None] for part in compared)
            # Rounded, so that equal rates stay equal.
            weights, eta = weights * exposure, (eta - outcome.offset).round(10)
        predicted = family.mean(eta)
    column = pd.Series(predicted, name="prediction") if column is None else column
    codes, index = named_bands(column, weights)
    totals, why = np.bincount(codes, weights), [""] * len(index)
    if times is None:
        bands = actual_against_expected(family, compared, weights, codes, None, level, groups)
        cells = np.hstack([bands.observed, bands.expected, *bands.interval])
    else:
        cells = np.empty((len(index), 4))
        cells[:, 1] = np.bincount(codes, weights * predicted) / totals
        for k, rows in enumerate(np.split(np.argsort(codes), np.bincount(codes).cumsum()[:-1])):
            risk = observed_risk(outcome.take(rows), times[0])
            ends = risk.interval(level, None if groups is None else groups[rows])
            cells[k, [0, 2, 3]], why[k] = (risk.estimate, *ends), risk.reason
    table = pd.DataFrame(cells, index, ["actual", "expected", "lower", "upper"])
    table.insert(0, "weight", totals)
    lacking = np.flatnonzero(np.isnan(cells).any(axis=1))
    return table, {str(index[k]): why[k] or _NO_SPREAD for k in lacking}
