"""From the parameters of a lasso estimator to its options for one design."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.inputs import parameters
from hstd_r.inputs.glmnet_args import read_glmnet_args, read_lambdas
from hstd_r.selectors.options import ByTerm, LassoOptions

_GAMMAS = (0, 0.25, 0.5, 0.75, 1)
_COUNTED = (
    "main effects, pairs and then squares, counting the columns that are left out as constant, as "
    "duplicates or as levels that no row has"
)


def read_options(settings: Mapping[str, Any], design: Design) -> LassoOptions:
    """Check the parameters, and resolve the names and positions in them."""
    extra, relax = (
        read_glmnet_args(settings["glmnet_args"]),
        parameters.flag("relax", settings["relax"]),
    )
    if "gamma" in extra and not relax:
        raise ValueError("glmnet_args['gamma'] is for the relaxed lasso. Set relax=True.")
    gammas = np.ravel(extra.pop("gamma", _GAMMAS if relax else 1)).tolist()
    factors = _named_factors(settings["penalty_factor"], design)
    limits = {
        name: _limits(name, extra.pop(name), design)
        for name in ("lower.limits", "upper.limits")
        if np.size(extra.get(name, 0)) != 1
    }
    if "exclude" in extra:
        factors |= dict.fromkeys(_excluded(extra.pop("exclude"), design).tolist(), np.inf)
    keep = design.candidates.kept(design.encoding, settings["keep"])
    if both := [term for term in keep.tolist() if factors.get(term)]:
        name = design.labels(np.array(both[:1]))[0]
        raise ValueError(f"{name!r} is in keep, but also penalised or excluded. Choose one.")
    terms = np.array(sorted(factors), dtype=np.int64)
    values = np.array([factors[term] for term in terms.tolist()])
    return LassoOptions(
        l1_ratio=parameters.number("l1_ratio", settings["l1_ratio"], 0, 1),
        lambdas=read_lambdas(settings["lambdas"]),
        penalties_to_try=_second_order_penalties(settings["second_order_penalty"]),
        keep=np.union1d(keep, terms[values == 0]),
        factors=ByTerm(terms[values > 0], values[values > 0]),
        relax=relax,
        gammas=tuple(sorted({parameters.number("Each gamma", g, 0, 1) for g in gammas or [None]})),
        extra=extra,
        limits=limits,
        engine=parameters.one_of("engine", settings["engine"], ("auto", "dense", "screened")),
        rule=parameters.one_of("rule", settings["rule"], ("min", "1se")),
        n_jobs=parameters.jobs(settings["n_jobs"]),
        guard=bool(settings["guard"]),
    )


def _factor(name: str, value: Any) -> float:
    is_infinite = isinstance(value, float) and value == np.inf
    return np.inf if is_infinite else parameters.number(name, value, 0)


def _second_order_penalties(given: Any) -> tuple[float, ...]:
    if isinstance(given, str) and given == "auto":
        return ()
    values = np.asarray(given, dtype=object).ravel().tolist() or [given]
    return tuple(sorted({_factor("second_order_penalty", v) for v in values}, reverse=True))


def _named_factors(given: Any, design: Design) -> dict[int, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError(f"penalty_factor must be a dict such as {{'age': 0.5}}, not {given!r}.")
    found = [
        (design.candidates.kept(design.encoding, [name], "penalty_factor"), name) for name in given
    ]
    # A level's own entry overrides its factor's.
    return {
        term: _factor(f"penalty_factor[{name!r}]", given[name])
        for terms, name in sorted(found, key=lambda entry: -len(entry[0]))
        for term in terms.tolist()
    }


def _positions(design: Design) -> tuple[tm.Terms, np.ndarray, int]:
    terms = design.all_terms(1, "Use penalty_factor, which goes by name.")
    return terms, *design.nominal.positions(design.encoding, terms)


def _limits(name: str, given: Any, design: Design) -> ByTerm:
    (terms, positions, count), values = _positions(design), np.ravel(given)
    if len(values) != count or values.dtype.kind not in "iuf":
        raise ValueError(
            f"glmnet_args[{name!r}] has {len(values)} entries, but needs one number, or {count}: "
            f"one for each of the design's {_COUNTED}."
        )
    return ByTerm(terms, values[positions].astype(np.float64))


def _excluded(given: Any, design: Design) -> tm.Terms:
    (terms, positions, count), values = _positions(design), np.ravel(given)
    if values.dtype.kind not in "iuf" or not np.isin(values, np.arange(1, count + 1)).all():
        raise ValueError(
            f"glmnet_args['exclude'] must hold positions from 1 to {count}, among the design's "
            f"{_COUNTED}. To go by name, give a term a penalty_factor of inf."
        )
    return terms[np.isin(positions + 1, values)]
