"""Average slopes and contrasts on the response's scale, with intervals by the delta method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.encoding import MISSING_LEVEL
from hstd_r.design.frames import Floats, as_frame, column_names, raw_numbers
from hstd_r.design.spelling import unused_name
from hstd_r.design.terms import column_label
from hstd_r.families.base import Family, only_column
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs import parameters
from hstd_r.inputs.data import (
    PER_ROW,
    columns_of,
    read_offset,
    read_outcome,
    read_weights,
    require_same_index,
)
from hstd_r.messages import collecting, listed, once_each, suggestion, warn
from hstd_r.model.coverage import Unseen
from hstd_r.model.fitted import FittedModel, term_index
from hstd_r.postfit.bands import banded, span_names
from hstd_r.postfit.domains import Domain
from hstd_r.postfit.refit import Unpenalised, refitted

_STEP = 1e-4

_BANDS = 4
_MAX_VALUES = 6
_MAX_SUBGROUPS = 200


@dataclass(frozen=True, eq=False)
class Change:
    """A move of every row from one value of a predictor to another.

    Attributes
    ----------
    terms
        Which terms have the predictor.
    start, end
        Rows × those terms: the columns at each end, less the rows' own.
    step
        The length of the move.
    rows
        Those that have a value to move, and whose move has no end at an `Unseen` combination.
    """

    label: str
    terms: NDArray[np.bool_]
    start: Floats
    end: Floats
    step: float
    rows: NDArray[np.bool_]


def _compared(domain: Domain) -> dict[str, Any]:
    """Return, by their labels, the levels that are compared with the reference; or the number."""
    variable = domain.variable
    if variable.levels is None:
        return {column_label(domain.name): None}
    # Where every level has a column, the reference has a row too.
    shown = [k for k in domain.positions if k != domain.base or variable.reference is None]
    return {column_label(domain.name, level): level for level in domain.levels[shown]}


def changes(domain: Domain, column: pd.Series, values: Floats, unseen: Unseen) -> Iterator[Change]:
    """Yield a variable's contrasts with its reference, or its slope.

    ``column`` has its raw values, and ``values`` the rows' columns of the compact polynomial.
    """
    polynomial = domain.model.polynomial.compact
    basis = polynomial.basis
    own = domain.used
    terms = np.isin(tm.first(basis.terms), own) | np.isin(tm.second(basis.terms), own)
    parts = {name: getattr(basis, name)[terms] for name in ("terms", "term_centre", "term_scale")}
    basis = replace(basis, **parts)
    actual = basis.matrix(values)
    middle = polynomial.ranges[::2].mean(axis=0)
    all_terms = polynomial.basis.terms

    def moved(raw: Any) -> Floats:
        changed = values.copy(order="F")
        changed[:, own] = domain.encode_used(raw)
        return basis.matrix(changed) - actual

    def seen(*ends: Any) -> NDArray[np.bool_]:
        rows = np.ones(len(values), dtype=bool)
        for end in domain.encode_used(list(ends)) if unseen else ():
            at_end = dict(zip(own, end, strict=True))
            for position in filter(terms.__getitem__, unseen):
                pair = tm.first(all_terms[position]), tm.second(all_terms[position])
                high = (np.intp(at_end.get(j, values[:, j]) > middle[j]) for j in pair)
                rows &= ~unseen[position][tuple(high)]
        return rows

    if domain.variable.levels:
        base = domain.reference
        reference = moved([base])
        for label, level in _compared(domain).items():
            yield Change(label, terms, reference, moved([level]), 1.0, seen(base, level))
        return
    label = column_label(domain.name)
    x = raw_numbers(column, f"Column {domain.name!r}")
    rows = np.isfinite(x)
    low, high = domain.ends
    if (low, high) == (0, 1) and np.isin(x[rows], (0, 1)).all():
        yield Change(label, terms, moved([0.0]), moved([1.0]), 1.0, rows & seen(0.0, 1.0))
        return
    spread = high - low or 1.0
    # Short beside a small value too, of which the guard may take the logarithm.
    h = np.maximum(_STEP * np.clip(np.abs(x), spread * 1e-3, spread), np.spacing(np.abs(x)))
    x = np.where(rows, x, np.nan)
    h = np.where(rows, h, 1.0)
    up, down = moved(x + h), moved(x - h)
    # At the edge of a clipped range only one side moves.
    run = ((x + h) - x) * up.any(axis=1) + (x - (x - h)) * down.any(axis=1)
    half = (up - down) / np.where(run > 0, run, np.inf)[:, None] * (_STEP * spread / 2)
    yield Change(label, terms, -half, half, _STEP * spread, rows)


def effects(
    model: FittedModel, X: Any, y: Any, by: Any, level: float, errors: str, data: dict[str, Any]
) -> pd.DataFrame:
    """Tabulate each predictor's effect; given y, that of the model's terms refitted to it.

    ``data`` holds the rows' ``sample_weight`` and ``offset``, and with y their ``strata`` and
    ``groups``.
    """
    offset = data["offset"]
    parameters.proper_fraction("level", level)
    parameters.one_of("errors", errors, ("model", "robust"))
    polynomial, frame = model.read(X)
    family = model.family
    with once_each():
        values = polynomial.encoding.encode(frame)
        model.check_drift(polynomial, frame)
        polynomial.check_reach(values, frame.index)
    rows = len(frame)
    weights = read_weights(data["sample_weight"], X, rows)
    require_same_index(X=X, y=y, by=by, **{name: data.get(name) for name in PER_ROW})
    if y is None and by is not None and _is_response(model, X, by, data):
        warn(
            "by looks like the response, so these effects are within groups of the response "
            "itself, which distorts them. For effects with intervals, write effects(X, y=y)."
        )
    names, members = subgroups(by, X, np.ones(rows) if weights is None else weights)
    fit = None
    coef = polynomial.coef
    intercept = polynomial.intercept
    if y is not None:
        fit = refitted(model, polynomial, values, X, y, errors=errors, **data)
        coef, intercept = fit.coef[1:, None], fit.coef[:1]
    model.require_offset(offset)
    eta = polynomial.basis.predict(values, coef, intercept)
    if (added := read_offset(offset, X, rows, family)) is not None:
        eta += added.reshape(rows, -1)
    link = family if family.has_mean else Gaussian()
    matrix = None if fit is None else np.insert(polynomial.basis.matrix(values), 0, 1.0, axis=1)
    averager = _Averager(link, eta, coef, members, fit, matrix, level)
    coverage = model.coverage
    unseen = coverage.unseen(model.encoding, model.basis.terms) if coverage else {}
    if polynomial is model.polynomial:
        values = values[:, tm.columns_in(model.basis.terms)]
    place = {variable.name: j for j, variable in enumerate(polynomial.encoding.variables)}
    domains = Domain.in_use(model)
    found = {
        change.label: averager.columns(change)
        for domain in domains
        for change in changes(domain, frame.iloc[:, place[domain.name]], values, unseen)
    }
    if unknown := [label for label, one in found.items() if fit and np.isnan(one["effect"]).any()]:
        warn(
            f"These rows cannot tell the effect of {listed(unknown)}, which is NaN. Pass rows "
            "on which every level, and every pair of levels in the model, occurs."
        )
    table = _table(model, found, averager.of_nothing(), names)
    steps = {column_label(one.name): round_step(one) for one in domains if one.is_range}
    if link.ratio and set(steps.values()) - {1.0}:
        ratio = link.ratio.replace(" ", "_")
        table["step"] = [steps.get(label, 1.0) for label in table.index.get_level_values(0)]
        table[f"{ratio}_per_step"] = table[ratio] ** table["step"]
    table.attrs["estimates"] = "model" if fit is None else "refit"
    factors = [domain for domain in domains if domain.variable.levels]
    table.attrs["references"] = [column_label(one.name, one.reference) for one in factors]
    if fit is not None and (pools := _pooled_levels(model)):
        table.attrs["pooled"] = pools
        if model.encoding.guarded:
            others = {a: ", ".join(b for b in pool if b != a) for pool in pools for a in pool}
            table["pooled_with"] = [others.get(a, "") for a in table.index.get_level_values(0)]
    table.attrs["has_offset"] = added is not None and bool(added.any())
    return table


def round_step(domain: Domain) -> float:
    """Return a power of ten that a reader can picture as a step along a range."""
    length = float(10 ** np.floor(np.log10(np.ptp(domain.positions) / 4)))
    return max(length, 1.0) if domain.looks_whole else length


def _is_response(model: FittedModel, X: Any, by: Any, data: dict[str, Any]) -> bool:
    """Tell whether ``by`` has the response's name, or no name and is predicted as well as y is."""
    if np.isscalar(by):
        return False
    name = getattr(by, "name", None)
    if isinstance(name, str) and model.response is not None:
        return name == model.response
    frame = as_frame(X)
    if any(np.array_equal(column, by) for _, column in frame.items()):
        return False
    try:
        with collecting(quiet=True), np.errstate(all="ignore"):
            outcome = read_outcome(model.family, X, len(frame), by, offset=data["offset"])
            eta = model.linear_predictor(X, 0 if model.has_offset else None)
            explained = model.family.explained(outcome, eta.reshape(len(frame), -1))
    except (ValueError, NotImplementedError):
        return False
    return explained > max((model.explained or 0) / 2, 0)


def _pooled_levels(model: FittedModel) -> list[list[str]]:
    """Name, for each factor that has several, the levels with no term: a refit pools them."""
    in_model = set(model.polynomial.compact.encoding.labels)
    pools = (
        [column_label(variable.name, level) for level in variable.ordered_levels]
        for variable in model.polynomial.used_variables
    )
    idle = ([label for label in pool if label not in in_model] for pool in pools)
    return [pool for pool in idle if len(pool) > 1]


@dataclass(frozen=True, eq=False)
class _Averager:
    """Averages over each subgroup. ``members`` holds subgroups × rows weights."""

    link: Family
    eta: Floats
    coef: Floats
    members: Floats
    fit: Unpenalised | None
    matrix: Floats | None
    level: float

    def columns(self, change: Change) -> dict[str, Floats]:
        """Return the table's columns for one change, as subgroups × outputs."""
        weights = self.members * change.rows
        coef = self.coef[change.terms]
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=1, keepdims=True) * change.step
        start, end = self.eta + change.start @ coef, self.eta + change.end @ coef
        on_link = weights @ (change.end - change.start)
        effect = weights @ (self.link.mean(end) - self.link.mean(start))
        log_ratio = on_link @ coef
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
        estimate = np.where(self.fit.is_estimable(gradient)[:, None], estimate, np.nan)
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
    sources = range(len(model.encoding.variables))
    labels = [label for source in sources for label in _compared(Domain(model, source))]
    index = term_index(labels)
    family = model.family
    if subgroup_names is not None:
        index = pd.MultiIndex.from_product([index, subgroup_names])
    columns = {name: np.ravel([found.get(a, nothing)[name] for a in labels]) for name in nothing}
    table = pd.DataFrame(columns, index=index.repeat(family.width))
    if family.outputs is not None:
        table.insert(0, family.output, np.tile(family.outputs, len(index)))
    return table


def subgroups(by: Any, X: Any, weights: Floats) -> tuple[pd.Index | None, Floats]:
    """Return the subgroups' names, and subgroups × rows weights. No ``by`` is one of all rows."""
    if by is None:
        return None, weights[None, :]
    column = column_by(by, X, len(weights))
    name = "by" if column.name is None else str(column.name)
    if column.dtype.kind in "fiu" and column[weights > 0].nunique() > _MAX_VALUES:
        codes, labels = _named_bands(column.to_numpy(float, na_value=np.nan), weights)
    else:
        codes, found = pd.factorize(column, sort=True)
        labels = list(found)
    if len(labels) > _MAX_SUBGROUPS:
        raise ValueError(f"by has {len(labels)} values, too many for subgroups. Merge them.")
    codes = np.where(codes < 0, len(labels), codes)
    labels = [*labels, unused_name(MISSING_LEVEL, list(map(str, labels)))]
    present = np.unique(codes[weights > 0])
    names = pd.Index([labels[code] for code in present], name=name, dtype=object)
    return names, (codes == present[:, None]) * weights


def column_by(by: Any, X: Any, rows: int) -> pd.Series:
    if not np.isscalar(by):
        if isinstance(by, list | tuple) and len(by) != rows:
            raise ValueError(
                "by must be one column's name, or a label for each row. To cross two columns, "
                "pass their joined labels."
            )
        return only_column(columns_of(by, X, rows, "by"), "by", " A response goes in as y=.")
    frame = as_frame(X)
    names = column_names(frame)
    if str(by) not in names:
        raise ValueError(f"by is {by!r}, which is no column of X.{suggestion(str(by), names)}")
    return frame.iloc[:, names.index(str(by))]


def _named_bands(x: Floats, weights: Floats) -> tuple[NDArray[np.intp], list[str]]:
    """Cut at the weighted quartiles, and name each band by its least and greatest value."""
    known = np.isfinite(x) & (weights > 0)
    codes = np.full(len(x), -1)
    codes[known] = banded(x[known], weights[known], _BANDS)
    ends = [(x[codes == k].min(), x[codes == k].max()) for k in range(codes.max() + 1)]
    return codes, span_names(np.array(ends))
