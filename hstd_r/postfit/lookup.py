"""A model as look-up tables about its base case: one for each variable, and one for each pair."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.forms import MISSING_LEVEL
from hstd_r.design.frames import Floats, finite_numbers
from hstd_r.design.spelling import level_text, unused_name
from hstd_r.inputs.parameters import number
from hstd_r.messages import listed, suggestion
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.base_case import BaseCase
from hstd_r.postfit.domains import Domain
from hstd_r.postfit.parts import Parts

KEYS = ["variable", "value", "partner", "partner_value"]
# Beyond the first number of rows, numbers are listed coarsely. The second is refused.
_MANY_ROWS = 20_000
_MAX_ROWS = 1_000_000


class TooManyRowsError(ValueError):
    """Tables that nobody could look anything up in."""


def lookup_tables(model: FittedModel, values: Any = None, points: Any = None) -> pd.DataFrame:
    """Return the base case's linear predictor, and what each value and pair of values adds."""
    family = model.family
    if points is not None and not (number("points", points, 0, 1e6) and family.ratio):
        raise ValueError(
            "points must be above 0, and needs a model whose odds, rate or hazard can double: one "
            "with a log or logit link, or Cox. Pass points=20 for such a model, or leave it out."
        )
    given = _read_values(model, values)
    base = BaseCase.of(model)
    domains, parts = base.domains, Parts.of(model, base.origin)
    sources = parts.sources.tolist()
    for steps in (8, 2):
        raw = {d.source: _listed(parts, d, given.get(d.source), steps) for d in domains}
        size = family.width * sum(len(raw[j]) * len(raw[k]) for j, k in sources if j != k)
        if size <= _MANY_ROWS:
            break
    if size > _MAX_ROWS:
        raise TooManyRowsError(
            f"The look-up tables would have {size:,} rows. Fit a smaller model with max_terms, or "
            "list fewer values or levels of the variables that are in pairs."
        )

    z = {domain.source: _centred(parts, domain, raw[domain.source]) for domain in domains}
    shown = {j: np.where(pd.isna(raw[j]), MISSING_LEVEL, raw[j].astype(object)) for j in raw}
    names = [variable.name for variable in model.encoding.variables]
    keys = [_keys(unused_name("(base)", names), [None], None, [None])]
    effects = [parts.constant[None]]
    for part in np.argsort(parts.is_pair, kind="stable").tolist():
        j, k = sources[part]
        partner = (None, [None]) if j == k else (names[k], shown[k])
        keys.append(_keys(names[j], shown[j], *partner))
        effects.append(_effects(parts, part, z[j], z[k]))

    frame = pd.DataFrame(np.tile(np.vstack(keys), (family.width, 1)), columns=KEYS, dtype=object)
    if family.outputs is not None:
        frame[family.output] = np.repeat(family.outputs, len(frame) // family.width)
    frame["effect"] = np.vstack(effects).T.ravel() + 0.0
    frame.attrs["base"] = {d.name: d.raw(np.array([d.base])).tolist()[0] for d in domains}
    if family.ratio:
        with np.errstate(over="ignore"):
            frame["ratio"] = np.exp(frame["effect"])
    if points is not None:
        unit = math.log(2) / points
        frame["points"] = (frame["effect"] / unit).round().astype(np.int64)
        errors = [np.round(effect / unit) * unit - effect for effect in effects]
        worst = max(sum(e.max() for e in errors), -sum(e.min() for e in errors))
        frame.attrs["rounding"] = float(np.exp(worst))
    return frame


def pair_grid(rows: pd.DataFrame, column: str = "effect") -> pd.DataFrame:
    """Lay out the rows of one pair and one output: the variable down, and its partner across."""
    down = pd.Index(rows["value"].unique(), object, name=rows["variable"].iloc[0])
    across = pd.Index(rows["partner_value"].unique(), object, name=rows["partner"].iloc[0])
    return pd.DataFrame(rows[column].to_numpy().reshape(len(down), len(across)), down, across)


def _keys(name: str, values: Any, partner: str | None, partner_values: Any) -> np.ndarray:
    keys = np.empty((len(values) * len(partner_values), len(KEYS)), object)
    keys[:, 0], keys[:, 1] = name, np.repeat(values, len(partner_values))
    keys[:, 2], keys[:, 3] = partner, np.tile(partner_values, len(values))
    return keys


def _centred(parts: Parts, domain: Domain, raw: np.ndarray) -> Floats:
    """Return a variable's columns that the model uses, measured from the base case."""
    columns = tm.columns_in(parts.model.basis.terms)[domain.used]
    z = np.zeros((len(raw), len(domain.columns)))
    z[:, columns - domain.columns[0]] = domain.encode_used(raw) - parts.centre[columns]
    return z / parts.span[domain.columns]


def _effects(parts: Parts, part: int, own: Floats, other: Floats) -> Floats:
    """Return a table's rows × outputs. In a pair's, the partner's value changes fastest."""
    terms, coef = parts.terms[parts.members[part]], parts.coef[parts.members[part]]
    domains = parts.domains(part)
    left = own[:, tm.first(terms) - domains[0].columns[0]]
    right = other[:, tm.second(terms) - domains[-1].columns[0]]
    if parts.is_pair[part]:
        return np.column_stack([((left * each) @ right.T).ravel() for each in coef.T])
    return (left * np.where(tm.kind(terms) == tm.MAIN, 1.0, right)) @ coef


def _listed(parts: Parts, domain: Domain, given: np.ndarray | None, steps: int) -> np.ndarray:
    """Return the raw values that a variable is listed at, with NaN for a missing number."""
    variable = domain.variable
    if given is None:
        given = _round_values(parts, domain, steps) if domain.is_range else domain.levels
    if variable.levels is None and variable.guard and variable.guard.missing:
        return np.append(given, np.nan)
    return given


def _round_values(parts: Parts, domain: Domain, steps: int) -> Floats:
    """Return the base, knots and bounds, round values over most rows, and more along a curve."""
    variable = domain.variable
    low, high = variable.guard.bounds if variable.guard else domain.ends
    encoding = parts.model.polynomial.compact.encoding
    knots = [knot for code in encoding.codes[domain.used] for knot in variable.forms[code].knots]
    start, stop = domain.positions[[0, -1]]
    digits = -math.floor(math.log10((stop - start) / steps))
    multiple = next(s for s in (1, 2, 5, 10) if s * steps * 1.001 >= (stop - start) * 10**digits)
    step = max(multiple / 10.0**digits, domain.looks_whole)
    grid = (np.arange(math.ceil(start / step), stop // step + 1) * step).round(max(digits, 0))
    at = np.unique(np.clip([low, high, domain.base, *knots, *grid], low, high)) + 0.0
    own = int(np.flatnonzero((parts.sources == domain.source).all(axis=1))[0])
    for _ in range(steps - 1):
        gaps = np.diff(at)
        decimals = (-np.floor(np.log10(gaps / 2))).astype(int).tolist()
        middles = np.array(list(map(round, (at[:-1] + gaps / 2).tolist(), decimals)))
        z = _centred(parts, domain, np.append(at, middles))
        effect = _effects(parts, own, z, z)
        # A line may miss the effect by 1% of its range, and a column, which pairs use, by 3%.
        curves = np.hstack([z / 3, effect / (np.ptp(effect, axis=0).max() or 1)])
        ends, inside = np.split(curves, [len(at)])
        lines = ends[:-1] + np.diff(ends, axis=0) * ((middles - at[:-1]) / gaps)[:, None]
        is_bent = np.abs(inside - lines).max(axis=1) > 0.6 / steps**2
        is_bent &= (middles % 1 == 0) | (not domain.looks_whole)
        if not is_bent.any():
            break
        at = np.union1d(at, middles[is_bent])
    return at


def _read_values(model: FittedModel, values: Any) -> dict[int, np.ndarray]:
    """Return the numbers or levels that the user lists, by the variable's place in X."""
    if values is not None and not isinstance(values, Mapping):
        raise ValueError(f"values must be a dict such as {{'age': [20, 30]}}, not {values!r}.")
    sources = {variable.name: j for j, variable in enumerate(model.encoding.variables)}
    given = {}
    for name, wanted in (values or {}).items():
        if (source := sources.get(str(name))) is None:
            hint = suggestion(str(name), sources) or f" Name some of {listed(sources)}."
            raise ValueError(f"values names {name!r}, which is not a column of X.{hint}")
        cells = pd.Series(list(wanted) if pd.api.types.is_list_like(wanted) else [wanted])
        levels = model.encoding.variables[source].ordered_levels
        if cells.empty:
            raise ValueError(f"values[{name!r}] is empty. List some values, or leave it out.")
        if not levels:
            given[source] = np.unique(finite_numbers(cells, f"values[{name!r}]"))
            continue
        given[source] = np.array(list(dict.fromkeys(map(level_text, cells))), object)
        if unknown := [level for level in given[source] if level not in levels]:
            raise ValueError(
                f"values[{name!r}] has {listed(unknown)}. Choose from the levels {listed(levels)}."
            )
    return given
