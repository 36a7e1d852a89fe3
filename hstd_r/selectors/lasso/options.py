"""The settings of a glmnet fit, and how they follow from an estimator's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats
from hstd_r.inputs import parameters
from hstd_r.inputs.problem import Problem
from hstd_r.messages import Message

# The arguments that only cv.glmnet takes.
FOLD_ARGS = ("type.measure", "grouped", "alignment")
GLMNET_THRESH = 1e-7
_NO_BUDGET = 10**6
_GAMMAS = (0, 0.25, 0.5, 0.75, 1)
_COUNTED = (
    "main effects, pairs and then squares, counting the columns that are left out as constant, as "
    "duplicates or as levels that no row has"
)

_OURS = {
    "x": "pass X to fit",
    "y": "pass y to fit",
    "family": "use family, or HierarchicalLassoClassifier",
    "weights": "pass sample_weight to fit",
    "offset": "pass offset to fit",
    "alpha": "use l1_ratio",
    "lambda": "use lambdas",
    "penalty.factor": "use penalty_factor, keep and second_order_penalty",
    "nfolds": "use cv",
    "foldid": "use cv",
    "control": "give thresh, maxit, dfmax and pmax on their own, on every glmnet version",
    "cox.ties": 'use family_args={"ties": "efron"}',
    "relax": "use relax",
    "keep": "the folds' predictions are not returned",
    "parallel": "use n_jobs",
    "trace.it": "R's console is not shown",
}


@dataclass(frozen=True, eq=False)
class ByTerm:
    """A number for each of some terms, which are in design order."""

    terms: tm.Terms
    values: Floats

    def at(self, terms: tm.Terms, otherwise: Floats | float) -> Floats:
        """Return the numbers of these terms."""
        result = np.full(np.shape(terms), otherwise, dtype=np.float64)
        if self.terms.size:
            places = np.searchsorted(self.terms, terms).clip(max=len(self.terms) - 1)
            np.copyto(result, self.values[places], where=self.terms[places] == terms)
        return result


@dataclass(frozen=True, eq=False)
class LassoOptions:
    """What glmnet is asked for.

    Attributes
    ----------
    second_order_penalty
        That of the one path being fitted.
    penalties_to_try
        Those to choose among, with inf for main effects only; empty if the user gave none.
    penalty_factors
        The user's penalty factors other than 0, which `keep` holds. An infinite one excludes.
    gammas
        The relaxed lasso's shares of the penalised fit, rising; only 1 unless `relax`.
    extra, limits
        Further arguments under R's names: single values, and those with an entry for each term.
    offset_shift
        What glmnet gets as part of the offset, and gives back in the intercept.
    """

    l1_ratio: float = 1.0
    lambdas: Floats | None = None
    second_order_penalty: float = 1.0
    penalties_to_try: tuple[float, ...] = ()
    keep: tm.Terms = field(default_factory=lambda: tm.NONE)
    penalty_factors: ByTerm = ByTerm(tm.NONE, np.empty(0))
    relax: bool = False
    gammas: tuple[float, ...] = (1.0,)
    extra: Mapping[str, Any] = field(default_factory=dict)
    limits: Mapping[str, ByTerm] = field(default_factory=dict)
    engine: str = "auto"
    rule: str = "min"
    n_jobs: int | None = None
    guard: bool = False
    offset_shift: Floats | None = None
    max_terms: int | str | None = None

    @property
    def named_terms(self) -> tm.Terms:
        """The terms that have a penalty factor of their own."""
        return np.union1d(self.keep, self.penalty_factors.terms)

    @property
    def has_choice(self) -> bool:
        """Whether there is more than one model to choose from."""
        one_lambda = self.lambdas is not None and len(self.lambdas) == 1
        return not one_lambda or len(self.penalties_to_try) > 1 or len(self.gammas) > 1

    def penalties(self, terms: tm.Terms) -> Floats:
        """Return glmnet's ``penalty.factor`` for these terms."""
        usual = np.where(tm.kind(terms) == tm.MAIN, 1.0, self.second_order_penalty)
        return np.where(np.isin(terms, self.keep), 0.0, self.penalty_factors.at(terms, usual))

    def unpenalised(self, terms: tm.Terms) -> "LassoOptions":
        """Return the same model as lambda = 0: glmnet refuses penalty factors that are all 0."""
        factors = np.where(np.isinf(self.penalties(terms)), np.inf, 1.0)
        return replace(
            self, lambdas=np.zeros(1), penalty_factors=ByTerm(terms, factors), keep=tm.NONE
        )

    def without_fold_args(self, problem: Problem) -> "LassoOptions":
        """Leave out what only the scoring of folds reads. With no folds, R refuses it instead."""
        extra = {k: v for k, v in self.extra.items() if k not in FOLD_ARGS or not problem.n_splits}
        return replace(self, extra=extra)

    def for_glmnet(self, problem: Problem) -> "LassoOptions":
        """Return the options of each call of glmnet on this problem's rows."""
        return replace(self.without_fold_args(problem), offset_shift=problem.offset_shift())

    def arguments(self, terms: tm.Terms) -> dict[str, Any]:
        """Return the further arguments of glmnet for a design of these terms."""
        # glmnet refuses one column, so a lone term is given a twin of zeros.
        width = max(2, len(terms))
        by_term = {name: np.resize(b.at(terms, np.nan), width) for name, b in self.limits.items()}
        return {**self.extra, **by_term}


def at_penalty(
    problem: Problem, options: LassoOptions, penalty: float
) -> tuple[Problem, LassoOptions]:
    """Return the problem and the options of the path with this second-order penalty."""
    options = replace(options, second_order_penalty=penalty)
    named = options.named_terms
    if penalty == np.inf:
        problem = problem.with_products(named)
    candidates = problem.design.candidates
    free_mains = len(candidates.groups) - int((tm.kind(named) == tm.MAIN).sum())
    free = candidates.count - len(named) if penalty > 0 else free_mains
    if free or options.penalty_factors.terms.size:
        return problem, options
    return problem, options.unpenalised(candidates.all())


def read_options(settings: Mapping[str, Any], design: Design) -> LassoOptions:
    """Check the parameters, and resolve the names and positions in them."""
    extra = read_glmnet_args(settings["glmnet_args"])
    # Only a reduction can be held monotone.
    has_no_budget = settings["max_terms"] is None and design.directions
    max_terms = _max_terms(_NO_BUDGET if has_no_budget else settings["max_terms"], extra)
    relax = parameters.flag("relax", settings["relax"])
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
        penalty_factors=ByTerm(terms[values > 0], values[values > 0]),
        relax=relax,
        gammas=tuple(sorted({parameters.number("Each gamma", g, 0, 1) for g in gammas or [None]})),
        extra=extra,
        limits=limits,
        engine=parameters.one_of("engine", settings["engine"], ("auto", "dense", "screened")),
        rule=parameters.one_of("rule", settings["rule"], ("min", "1se")),
        n_jobs=parameters.jobs(settings["n_jobs"]),
        guard=bool(settings["guard"]),
        max_terms=max_terms,
    )


def _max_terms(given: Any, extra: Mapping[str, Any]) -> int | str | None:
    if given is None:
        return None
    if {"lower.limits", "upper.limits"} & set(extra):
        raise ValueError(
            Message(
                "{max_terms} cannot keep to limits in {glmnet_args}, nor can monotone "
                "{shapes}. Leave one of them out."
            )
        )
    if (isinstance(given, str) and given == "auto") or (parameters.is_whole(given) and given > 0):
        return given if isinstance(given, str) else int(given)
    raise ValueError(
        Message('{max_terms} must be a whole number of at least 1, or "auto", not {}.', repr(given))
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
    return terms, *design.original.positions(design.encoding, terms)


def _limits(name: str, given: Any, design: Design) -> ByTerm:
    (terms, positions, count) = _positions(design)
    values = np.ravel(given)
    if len(values) != count or values.dtype.kind not in "iuf":
        raise ValueError(
            f"glmnet_args[{name!r}] has {len(values)} entries, but needs one number, or {count}: "
            f"one for each of the design's {_COUNTED}."
        )
    return ByTerm(terms, values[positions].astype(np.float64))


def _excluded(given: Any, design: Design) -> tm.Terms:
    (terms, positions, count) = _positions(design)
    values = np.ravel(given)
    if values.dtype.kind not in "iuf" or not np.isin(values, np.arange(1, count + 1)).all():
        raise ValueError(
            f"glmnet_args['exclude'] must hold positions from 1 to {count}, among the design's "
            f"{_COUNTED}. To go by name, give a term a penalty_factor of inf."
        )
    return terms[np.isin(positions + 1, values)]


def read_glmnet_args(glmnet_args: Any) -> dict[str, Any]:
    """Return the arguments under R's names: ``lambda_min_ratio`` is ``lambda.min.ratio``."""
    if glmnet_args is None:
        return {}
    if not isinstance(glmnet_args, Mapping):
        raise ValueError(
            f"glmnet_args must be a dict such as {{'nlambda': 50}}, not {glmnet_args!r}."
        )
    args = {str(name).replace("_", "."): value for name, value in glmnet_args.items()}
    if len(args) < len(glmnet_args):
        raise ValueError("glmnet_args has a name twice, with dots and with underscores. Keep one.")
    for name, value in args.items():
        if name in _OURS:
            raise ValueError(f"glmnet_args cannot set {name!r}: {_OURS[name]}.")
        if not name.isascii() or not name.replace(".", "").isalnum():
            raise ValueError(f"glmnet_args has {name!r}, which is no argument of R's ?glmnet.")
        if name == "intercept" and value is not True:
            raise ValueError(
                "glmnet_args cannot turn off 'intercept': the columns are centred, so the model "
                "has one on your scale anyway. Leave it out."
            )
        array = _array(value)
        if array.dtype.kind not in "biufU" or (array.dtype.kind == "f" and np.isnan(array).any()):
            raise ValueError(
                f"glmnet_args[{name!r}] must be numbers, text or a boolean, not {value!r}."
            )
    return args


def read_lambdas(lambdas: Any) -> Floats | None:
    """Return the user's lambdas in falling order, or None for glmnet's own."""
    if lambdas is None:
        return None
    values = np.atleast_1d(_array(lambdas))
    is_list = values.dtype.kind in "iuf" and values.ndim == 1 and values.size > 0
    if not is_list or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            f"lambdas must be None, a number of at least 0 or a list of them, not {lambdas!r}."
        )
    return np.unique(values)[::-1].astype(np.float64)


def _array(value: Any) -> np.ndarray:
    """Return the value as an array; one of objects if it is ragged."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.array([None])
