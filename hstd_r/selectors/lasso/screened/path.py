"""One path, by growing a working set until its fits are optimal for the whole design.

1. Start with the kept terms, and those whose gradients are largest at the null model.
2. Have glmnet fit the working set, to some lambdas beyond those that are already proven.
3. Check those fits in order against all other terms, and accept them up to the first that fails.
4. Drop the terms that are 0 and far from entering, add those nearest to entering, and go to 2.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hstd_r.bridge.calls import call
from hstd_r.bridge.errors import RWarning
from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.memory import require_memory
from hstd_r.inputs.problem import Problem
from hstd_r.messages import warn
from hstd_r.selectors.lasso.glmnet import GLMNET_COPIES, Engine, glmnet_arguments, read_path
from hstd_r.selectors.lasso.options import FOLD_ARGS, LassoOptions
from hstd_r.selectors.lasso.path import Path
from hstd_r.selectors.lasso.screened.optimality import Checker, Sample
from hstd_r.selectors.progress import report

# How far a fit runs past the proven lambdas. glmnet's rule for ending a path needs at least 5.
_STRIDE = 25
# The fewest terms added in a round. Spare terms cost less than another round of fitting and scans.
_MIN_ADDED = 400
# A term that is 0 stays in the working set while its gradient is at least this share of its limit.
_NEAR = 0.9

# glmnet's defaults: nlambda, and lambda.min.ratio with fewer rows than terms and otherwise.
_LAMBDAS = 100
_WIDE_RATIO = 0.01
_TALL_RATIO = 1e-4

SHORTER_PATH = (
    "End the path sooner, with larger lambdas or with 'dfmax' or 'lambda.min.ratio' in "
    "glmnet_args, or raise l1_ratio."
)

# The least lambda.min.ratio that glmnet's compiled code uses: `eps` of glmnet.control().
MIN_RATIO = 1e-6
# These glmnet_args do the same on a working set as on the whole design.
_PASSED_ON = ("thresh", "maxit", "dfmax", "type.gaussian", "type.logistic")
# The check of optimality assumes these values.
_ONLY_DEFAULT = {
    "standardize": True,
    "intercept": True,
    "lower.limits": -np.inf,
    "upper.limits": np.inf,
    "type.multinomial": "ungrouped",
}


@dataclass(frozen=True, eq=False)
class ScreenedEngine(Engine):
    """Gives glmnet's path over all candidates, and never builds their design."""

    name = "screened"
    title = "Screened lasso"

    problem: Problem

    def fit(self, options: LassoOptions, sample: int) -> Path:
        return _screened_path(Sample(self.problem, self.problem.training_rows(sample)), options)


def _screened_path(sample: Sample, options: LassoOptions) -> Path:
    length = path_length(options)
    done = 0
    checker = Checker(sample, options)
    working = np.union1d(options.keep, checker.opening(_MIN_ADDED))
    needed = options.keep
    sections = []
    while True:
        # Each round refits from the first lambda, so a short remainder joins this round.
        steps = done + _STRIDE if done + 1.5 * _STRIDE < length else length
        fit = fit_working_set(sample, working, replace(options, relax=False), steps)
        reached = len(fit.path.lambdas)
        if reached <= done:
            break
        penalised = np.setdiff1d(working, options.keep)
        scores = checker.scores(penalised, fit.residuals[:, done:])
        is_idle = _is_idle(fit.path, penalised)[:, done:]
        # glmnet converges only to a tolerance, so terms that it left at 0 may exceed the limit a
        # little. Terms outside the working set are allowed as much.
        limits = np.maximum(fit.limits[done:], scores.max(axis=0, initial=0.0, where=is_idle))
        leader = tm.NONE
        if done == 0 and options.lambdas is None:
            # glmnet sets the first lambda by the working set's largest gradient. That is the whole
            # design's first lambda only if no outside term has a larger one.
            limits[0] = scores[:, 0].max()
            leader = penalised[[scores[:, 0].argmax()]]
        verdict = checker.check(working, fit.residuals[:, done:], limits)
        if verdict.passed:
            sections.append(_section(fit.path, slice(done, done + verdict.passed)))
            done += verdict.passed
            needed = np.unique(np.concatenate([needed, leader, sections[-1].terms]))
            report(done / length)
            if done == length or done == reached < steps:
                break
            # Terms are dropped only after progress, so the loop cannot cycle.
            far = (scores[:, verdict.passed - 1 :] < _NEAR * fit.limits[done - 1 :]).all(axis=1)
            idle = np.setdiff1d(penalised[far], np.union1d(needed, fit.path.terms))
            working = np.setdiff1d(working, idle)
        added = max(_MIN_ADDED, len(fit.path.terms))
        working = np.union1d(working, verdict.strongest(added))
    if options.relax:
        # The last working set holds every term of the path, and so of its relaxed fits.
        fit = fit_working_set(sample, working, options, steps)
    for note in fit.notes:
        warn(note, RWarning)
    return fit.path if options.relax else _joined(sections)


def _is_idle(path: Path, terms: tm.Terms) -> NDArray[np.bool_]:
    """Return terms × lambdas, true where a term's coefficients are all 0."""
    idle = np.ones((len(terms), len(path.lambdas)), dtype=bool)
    idle[np.isin(terms, path.terms)] = ~path.coef[np.isin(path.terms, terms)].any(axis=2)
    return idle


def _section(path: Path, steps: slice) -> Path:
    """Return some steps of a path, with only the terms that are non-zero there."""
    active = path.coef[:, steps].any(axis=(1, 2))
    return Path(
        path.lambdas[steps],
        path.terms[active],
        path.coef[active, steps],
        path.intercept[steps],
        path.deviance_ratio[steps],
    )


def _joined(sections: list[Path]) -> Path:
    """Return consecutive sections as one path."""
    terms = np.unique(np.concatenate([section.terms for section in sections]))
    coefs = [np.zeros((len(terms), *section.intercept.shape)) for section in sections]
    for coef, section in zip(coefs, sections, strict=True):
        coef[np.searchsorted(terms, section.terms)] = section.coef
    return Path(
        np.concatenate([section.lambdas for section in sections]),
        terms,
        np.concatenate(coefs, axis=1),
        np.concatenate([section.intercept for section in sections]),
        np.concatenate([section.deviance_ratio for section in sections]),
    )


@dataclass(frozen=True, eq=False)
class WorkingFit:
    """A path on the whole design's scale of lambda, with what is needed to check it.

    Attributes
    ----------
    limits
        At each lambda, the gradient past which a term with a penalty factor of 1 enters.
    notes
        glmnet's warnings, which matter only if this fit is the last.
    """

    path: Path
    residuals: Floats
    limits: Floats
    notes: list[str]


def path_length(options: LassoOptions) -> int:
    """Return the number of lambdas, unless the path ends early."""
    if options.lambdas is not None:
        return len(options.lambdas)
    return int(np.asarray(options.extra.get("nlambda", _LAMBDAS)).item())


def fit_working_set(
    sample: Sample, terms: tm.Terms, options: LassoOptions, steps: int
) -> WorkingFit:
    """Fit the first lambdas of the path.

    glmnet itself lays out the lambdas and decides where the path ends. Once the terms include the
    first to enter and all that are non-zero, it comes to the same as with the whole design.
    """
    design = sample.problem.design
    rows = len(sample.outcome.y)
    require_memory(
        8 * (GLMNET_COPIES + 1) * rows * len(terms),
        f"The screened engine's working set of {rows:,} rows × {len(terms):,} terms",
        SHORTER_PATH,
    )
    # glmnet scales the penalty factors to a mean of 1, over the terms that it is given.
    whole_mean = _mean_penalty(sample, options)
    stretch = _counted(options.penalties(terms)).mean() / whole_mean
    extra = dict(options.extra)
    if options.lambdas is None:
        lambdas = None
        extra = extra | _first_steps(sample, options, steps)
    else:
        lambdas = options.lambdas[:steps] * stretch

    matrix = sample.matrix(terms)
    settings = replace(options, lambdas=lambdas, extra=extra)
    fit = call(
        "fit_lasso_quietly",
        design.namer(terms),
        x=matrix,
        **glmnet_arguments(sample.problem.family, sample.outcome, terms, settings),
    )
    path = read_path(fit, terms, options)
    reached = path.lambdas / stretch if options.lambdas is None else options.lambdas
    reached = reached[: len(path.lambdas)]
    path = replace(
        path, lambdas=reached, relaxed=path.relaxed and replace(path.relaxed, lambdas=reached)
    )
    etas = np.tensordot(matrix[:, fit["rows"] - 1], path.coef, axes=1) + path.intercept
    limits = path.lambdas * options.l1_ratio / whole_mean
    return WorkingFit(path, sample.residuals(etas), limits, fit["notes"])


def _mean_penalty(sample: Sample, options: LassoOptions) -> float:
    """Return the mean penalty factor of all candidates, without listing them."""
    candidates = sample.problem.design.candidates
    named = options.named_terms
    mains = len(candidates.groups) - int((tm.kind(named) == tm.MAIN).sum())
    others = (candidates.count - len(named) - mains) * _counted(options.second_order_penalty)
    return float(mains + others + _counted(options.penalties(named)).sum()) / candidates.count


def _counted(penalties: Floats | float) -> Floats:
    """Return penalty factors as glmnet counts them in their mean: an excluded term's is 1."""
    return np.where(np.isinf(penalties), 1.0, penalties)


def _first_steps(sample: Sample, options: LassoOptions, steps: int) -> dict[str, float]:
    """Return the arguments that make glmnet lay out just the first lambdas of the whole path."""
    wide = len(sample.outcome.y) < max(2, sample.problem.design.candidates.count)
    given = options.extra.get("lambda.min.ratio", _WIDE_RATIO if wide else _TALL_RATIO)
    ratio = float(np.asarray(given).item())
    length = path_length(options)
    if steps < length:
        least = MIN_RATIO if sample.problem.family.is_compiled(sample.outcome) else 0.0
        ratio = max(ratio, least) ** ((steps - 1) / (length - 1))
    return {"nlambda": steps, "lambda.min.ratio": ratio}


def unsupported_reason(problem: Problem, options: LassoOptions) -> str | None:
    """Name what the screened engine cannot do in this fit, if there is anything."""
    if problem.family.is_grouped:
        return "fit several responses, whose coefficients are penalised in groups"
    is_r_code = problem.family.r_call.builtin and not problem.family.is_compiled(problem.outcome)
    ratio = options.extra.get("lambda.min.ratio")
    if is_r_code and isinstance(ratio, int | float) and ratio < MIN_RATIO:
        # glmnet 5 raises such a ratio to its least, and glmnet 4 does not.
        return f"use a 'lambda.min.ratio' below {MIN_RATIO:g} with strata or start times"
    if options.limits:
        return "use glmnet_args that have an entry for each term"
    if options.l1_ratio == 0:
        return "fit ridge (l1_ratio=0), where every term is in the model"
    if options.lambdas is not None and options.lambdas[-1] == 0:
        return "fit without a penalty (a lambda of 0, or every term in keep)"
    if options.second_order_penalty == 0:
        return "leave all pairs and squares unpenalised (second_order_penalty=0)"
    for name, value in options.extra.items():
        if name in FOLD_ARGS:
            return f"use glmnet_args[{name!r}] without cross-validation"
        if name not in _PASSED_ON and (rule := _broken_rule(name, value)):
            return f"use glmnet_args[{name!r}]{rule}"
    return None


def _broken_rule(name: str, given: Any) -> str | None:
    """Return the end of the refusal for one of glmnet_args, or None if it is supported."""
    array = np.asarray(given)
    value: Any = array.item() if array.size == 1 else None
    is_number = isinstance(value, int | float)
    if name in _ONLY_DEFAULT:
        holds = value == _ONLY_DEFAULT[name]
        rule = repr(_ONLY_DEFAULT[name])
    elif name == "nlambda":
        holds = is_number and 1 <= value < np.inf
        rule = "a number of at least 1"
    elif name == "lambda.min.ratio":
        holds = is_number and value < 1
        rule = "a number below 1"
    else:
        taken = sorted([*_PASSED_ON, "nlambda", "lambda.min.ratio", *FOLD_ARGS])
        return f" (it takes {', '.join(taken)})"
    return None if holds else f" unless it is {rule}"
