"""Average slopes and contrasts on the response's scale, with intervals by the delta method."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.cautions import warn
from hstd_r.design.frames import Floats
from hstd_r.design.names import column_label, listed
from hstd_r.families.base import Family
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs import parameters
from hstd_r.inputs.rows import read_offset, read_weights
from hstd_r.model.changes import Change, changes, effect_labels, reference_level
from hstd_r.model.coefficients import term_index
from hstd_r.model.fitted import FittedModel
from hstd_r.model.refit import refitted
from hstd_r.model.subgroups import subgroups
from hstd_r.model.unpenalised import Unpenalised


def effects(
    model: FittedModel,
    X: Any,
    y: Any = None,
    *,
    by: Any = None,
    sample_weight: Any = None,
    offset: Any = None,
    strata: Any = None,
    level: float = 0.95,
    errors: str = "model",
    groups: Any = None,
) -> pd.DataFrame:
    """Tabulate each predictor's effect; given y, that of the model's terms refitted to it."""
    parameters.proper_fraction("level", level)
    polynomial, frame = model.read(X)
    family, values, rows = model.family, polynomial.encoding.encode(frame), len(frame)
    weights = read_weights(sample_weight, X, rows)
    names, members = subgroups(by, X, np.ones(rows) if weights is None else weights)
    fit, coef, intercept = None, polynomial.coef, polynomial.intercept
    if y is not None:
        data = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
        fit = refitted(model, polynomial, values, X, y, errors=errors, groups=groups, **data)
        coef, intercept = fit.coef[1:, None], fit.coef[:1]
    model.require_offset(offset)
    predictor = polynomial.basis.predict(values, coef, intercept)
    if (added := read_offset(offset, X, rows, family)) is not None:
        predictor += added.reshape(rows, -1)
    link = family if family.has_mean else Gaussian()
    matrix = None if fit is None else np.insert(polynomial.basis.matrix(values), 0, 1.0, axis=1)
    averager = _Averager(link, predictor, coef, members, fit, matrix, level)
    coverage = model.coverage
    unseen = coverage.unseen(model.encoding, model.basis.terms) if coverage else {}
    found = {
        change.label: averager.columns(change)
        for source in np.unique(polynomial.encoding.sources).tolist()
        for change in changes(polynomial, frame, values, source, unseen)
    }
    if unknown := [label for label, one in found.items() if fit and np.isnan(one["effect"]).any()]:
        warn(
            f"These rows cannot tell the effect of {listed(unknown)}, which is NaN. Pass rows on "
            "which every level, and every pair of levels in the model, occurs."
        )
    table = _table(model, found, averager.of_nothing(), names)
    factors = [variable for variable in model.polynomial.used_variables if variable.levels]
    table.attrs["references"] = [column_label(v.name, reference_level(v)) for v in factors]
    table.attrs["has_offset"] = added is not None and bool(added.any())
    return table


@dataclass(frozen=True, eq=False)
class _Averager:
    """Averages over each subgroup. ``members`` holds subgroups × rows weights."""

    link: Family
    predictor: Floats
    coef: Floats
    members: Floats
    fit: Unpenalised | None
    matrix: Floats | None
    level: float

    def columns(self, change: Change) -> dict[str, Floats]:
        """Return the table's columns for one change, as subgroups × outputs."""
        weights, coef = self.members * change.rows, self.coef[change.terms]
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=1, keepdims=True) * change.step
        start, end = self.predictor + change.start @ coef, self.predictor + change.end @ coef
        on_link = weights @ (change.end - change.start)
        effect, log_ratio = weights @ (self.link.mean(end) - self.link.mean(start)), on_link @ coef
        if self.fit is None or self.matrix is None:
            return self._named([effect], [log_ratio])
        # How both averages move with each coefficient.
        at_start, at_end = self.link.mean_slope(start), self.link.mean_slope(end)
        gradient = weights @ ((at_end - at_start) * self.matrix)
        own = 1 + np.flatnonzero(change.terms)
        gradient[:, own] += weights @ (at_end * change.end - at_start * change.start)
        of_ratio = np.zeros_like(gradient)
        of_ratio[:, own] = on_link
        return self._named(self._interval(effect, gradient), self._interval(log_ratio, of_ratio))

    def of_nothing(self) -> dict[str, Floats]:
        """Return the columns for a predictor that the model lacks."""
        zero = np.zeros((len(self.members), self.coef.shape[1]))
        parts = [zero] if self.fit is None else [zero, zero + np.nan, zero + np.nan]
        return self._named(parts, parts)

    def _interval(self, estimate: Floats, gradient: Floats) -> list[Floats]:
        assert self.fit is not None
        estimate = np.where(self.fit.determines(gradient)[:, None], estimate, np.nan)
        # The selection set this effect to 0; these rows did not estimate it.
        error = np.where(gradient.any(axis=1), self.fit.errors(gradient), np.nan)[:, None]
        margin = self.fit.quantile(self.level) * error
        return [estimate, estimate - margin, estimate + margin]

    def _named(self, effect: list[Floats], log_ratio: list[Floats]) -> dict[str, Floats]:
        columns = dict(zip(("effect", "lower", "upper"), effect, strict=False))
        if self.link.ratio:
            name = self.link.ratio.replace(" ", "_")
            names = name, f"{name}_lower", f"{name}_upper"
            with np.errstate(over="ignore"):
                columns |= dict(zip(names, np.exp(log_ratio), strict=False))
        return columns


def _table(
    model: FittedModel,
    found: dict[str, dict[str, Floats]],
    nothing: dict[str, Floats],
    subgroup_names: pd.Index | None,
) -> pd.DataFrame:
    labels = [label for variable in model.encoding.variables for label in effect_labels(variable)]
    index, family = term_index(labels), model.family
    if subgroup_names is not None:
        index = pd.MultiIndex.from_product([index, subgroup_names])
    columns = {name: np.ravel([found.get(a, nothing)[name] for a in labels]) for name in nothing}
    table = pd.DataFrame(columns, index=index.repeat(family.width))
    if family.outputs is not None:
        table.insert(0, family.output, np.tile(family.outputs, len(index)))
    return table
