"""One path from glmnet: the dense engine, and what is done where glmnet does not converge.

For each λ of a falling sequence, glmnet minimises over the intercept a and the coefficients b

    deviance(a, b) / 2n + λ Σⱼ pⱼ (α |bⱼ| + ½ (1 - α) bⱼ²),

where α is ``l1_ratio`` and pⱼ is term j's penalty factor. Each fit starts from the one before it.

1. `Engine.fit` hands glmnet a sample's design, and `read_path` reads the result.
2. If the user's first λ is too small to converge from zero, `fit_path` approaches it from above.
3. `valid_part` cuts off any impossible fits at the path's end.
4. Once a fit is chosen, `pass_on_warnings` says which of glmnet's troubles bear on it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from hstd_r.bridge.calls import Filled, call
from hstd_r.bridge.errors import ConvergenceError, RWarning
from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.families.base import Family, Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.messages import Message, collecting, warn
from hstd_r.selectors.lasso.options import LassoOptions
from hstd_r.selectors.lasso.path import LassoFit, Path

# glmnet's peak memory, in copies of the matrix that it is given.
GLMNET_COPIES = 5
# A fold's columns are built this many cells at a time (half a megabyte), to stay in cache.
_BLOCK_CELLS = 2**16
# glmnet's warning that it ended a path early. Its code is 10,000 × the position of the cause in
# _CAUSES, plus the number of the lambda, counted from 1.
_CUT_SHORT = re.compile(r"\(error code -(\d+)\)")
_CAUSES = (
    "Convergence for it was not reached after maxit={}, which {glmnet_args} can raise",
    "It passed pmax, the limit on terms, which {glmnet_args} can raise",
    "The fitted probabilities reached 0 and 1",
    "It met a numerical error",
)
# What glmnet says for the families that it fits in R code, where it names no lambda.
_NEWTON_TROUBLE = re.compile("algorithm did not converge|tep size truncated|stopped at boundary")
_UNSETTLED = (
    "glmnet's Newton steps did not settle at some lambda, on all rows or in a fold, and it went on "
    "from its last step, as in R. That is usually at the smallest lambdas; a model chosen there "
    "may be imprecise. Give larger lambdas, or look for extreme values."
)
# The lambdas that lead up to the user's first one in a warm start: half of glmnet's default path.
_WARM_STEPS = 50
# A held-out loss that falls by less than this share in the path's last step has levelled off, and a
# longer path is not worth a warning.
_LEVELLED_OFF = 0.01


@dataclass(frozen=True, eq=False)
class Engine:
    """Fits a path on a *sample*: 0 stands for all rows, and k for the training rows of split k.

    Attributes
    ----------
    seconds, memory, uses_blas
        What one path costs, as `parallel.run_parts` takes it.
    """

    name: ClassVar[str] = "dense"
    title: ClassVar[str] = "Lasso"

    seconds: float = field(default=0.0, kw_only=True)
    memory: float = field(default=0.0, kw_only=True)
    uses_blas: bool = field(default=True, kw_only=True)

    def fit(self, options: LassoOptions, sample: int) -> Path:
        """Return the path as glmnet gives it."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class DenseEngine(Engine):
    """Hands glmnet the whole design."""

    problem: Problem
    terms: tm.Terms

    def fit(self, options: LassoOptions, sample: int) -> Path:
        design = self.problem.design
        terms = self.terms
        rows = self.problem.training_rows(sample)
        outcome = self.problem.outcome if rows is None else self.problem.outcome.take(rows)

        def fill(out: Floats) -> None:
            if rows is None:
                design.matrix(terms, out)
                return
            for block in blocks(len(terms), len(design.values), _BLOCK_CELLS):
                columns = out.T[block]
                design.matrix(terms[block]).T.take(rows, axis=1, out=columns, mode="clip")

        fit = call(
            "fit_lasso",
            design.namer(terms),
            x=Filled((len(outcome.y), len(terms)), fill),
            **glmnet_arguments(self.problem.family, outcome, terms, options),
        )
        return read_path(fit, terms, options)

    def fit_together(self, options: LassoOptions, samples: Sequence[int]) -> list[Path]:
        """Fit several splits in one call of R, as each call takes as long as a small fit."""
        problem = self.problem
        fits = call(
            "fit_lasso_on_each",
            problem.design.namer(self.terms),
            samples={str(k): np.asarray(problem.training_rows(k)) + 1 for k in samples},
            x=problem.design.matrix(self.terms),
            **glmnet_arguments(problem.family, problem.outcome, self.terms, options),
        )
        return [read_path(fit, self.terms, options) for fit in fits.values()]


def glmnet_arguments(
    family: Family, outcome: Outcome, terms: tm.Terms, options: LassoOptions
) -> dict[str, Any]:
    """Return the arguments of R's ``fit_lasso``, but for the design."""
    if options.offset_shift is not None and outcome.offset is not None:
        outcome = replace(outcome, offset=options.offset_shift + outcome.offset)
    return {
        **vars(outcome),
        "family": vars(family.r_call),
        "alpha": options.l1_ratio,
        "lambda": options.lambdas,
        "penalty": options.penalties(terms),
        "relax": options.relax,
        "extra": options.arguments(terms),
    }


def read_path(fit: Mapping[str, Any], terms: tm.Terms, options: LassoOptions) -> Path:
    """Return the path in what R's ``fit_lasso`` gave for these terms."""
    active = terms[fit["rows"] - 1]
    shift = 0.0 if options.offset_shift is None else options.offset_shift

    def path_of(part: Mapping[str, Any], relaxed: Path | None = None) -> Path:
        intercept = part["intercept"] + shift
        return Path(fit["lambda"], active, part["coef"], intercept, part["deviance_ratio"], relaxed)

    return path_of(fit, path_of(fit["relaxed"]) if "relaxed" in fit else None)


def fit_path(engine: Engine, options: LassoOptions, sample: int) -> Path:
    """Fit a sample. If the given lambdas do not converge from zero, retry with a warm start."""
    try:
        with collecting(quiet=True) as cautions:
            path = engine.fit(options, sample)
            path = path if sample else valid_part(path, options)
    except ConvergenceError as error:
        return _warm_started(engine, options, sample, error)
    for message, category in cautions.items():
        warn(message, category)
    return path


def _warm_started(engine: Engine, options: LassoOptions, sample: int, error: Exception) -> Path:
    """Reach the given lambdas along a falling path, or else raise the cold start's error."""
    if (lambdas := options.lambdas) is None:
        raise error
    # A very short path of glmnet's own tells the lambda at which the first term enters.
    extra = {**options.extra, "nlambda": 5, "lambda.min.ratio": 0.9}
    opening = replace(options, lambdas=None, relax=False, gammas=(1.0,), extra=extra)
    first = engine.fit(opening, sample).lambdas[0]
    if first <= lambdas[0]:
        raise error
    # A geometric sequence cannot reach 0, so it then stops at glmnet's least ratio of lambdas.
    approach = np.geomspace(first, lambdas[0] or 1e-6 * first, _WARM_STEPS + 1)[:-1]
    path = engine.fit(replace(options, lambdas=np.append(approach, lambdas)), sample)
    path = path if sample else valid_part(path, options)
    # As in cv.glmnet, the last fit of a fold stands in for those that it did not reach.
    if len(path.lambdas) <= _WARM_STEPS and not sample:
        raise error
    return path.at(lambdas if sample else path.lambdas[_WARM_STEPS:])


def valid_part(path: Path, options: LassoOptions) -> Path:
    """Cut a path before its first fit that claims to explain more than all of the deviance.

    glmnet 5's Cox deviance fails so near saturation. A fold's path stays whole, as in cv.glmnet:
    it is only ever judged by its held-out loss.
    """
    invalid = np.flatnonzero(path.deviance_ratio > 1 + 1e-8)
    if not invalid.size:
        return path
    # glmnet's own path starts with the null model, so it needs a few valid fits to be of any use.
    if invalid[0] < (1 if options.lambdas is not None else 3):
        call("lasso_refuse_unconverged")
    if options.lambdas is not None:
        warn(
            f"glmnet's fits are not valid from lambda = {path.lambdas[invalid[0]]:.4g} down, where "
            "the model is all but saturated, so the path ends before it.",
            RWarning,
        )
    return path.at(path.lambdas[: invalid[0]])


def pass_on_warnings(fit: LassoFit, options: LassoOptions) -> None:
    """Give the kept fit's warnings, with one for all the paths that glmnet cut short."""
    codes = []
    for message, category in fit.cautions.items():
        if found := _CUT_SHORT.search(message):
            codes.append(divmod(int(found[1]), 10_000))
        else:
            warn(_UNSETTLED if _NEWTON_TROUBLE.search(message) else message, category)
    path = fit.path
    tuning = fit.tuning
    gamma, step = fit.chosen()
    is_last = step == len(path.lambdas) - 1
    if codes:
        cause, position = min(codes, key=lambda code: code[1])
        reason = Message(_CAUSES[cause], f"{np.min(options.extra.get('maxit', 1e5)):.0f}")
        # A fold's own lambdas are near the whole fit's, but not the same.
        effect = (
            "The chosen model comes before that, and is not affected unless a later one is better."
            if step + 1 < position - 1
            else "The chosen model lies at or past that point, so it may not be the best."
        )
        warn(
            Message(
                "glmnet ended a path early, on all rows or in a fold, at lambda number {}. "
                "{}. The chosen lambda is number {}. {}",
                position,
                reason,
                step + 1,
                effect,
            ),
            RWarning,
        )
    elif tuning is not None and is_last and step > 0 and path.lambdas[step] > 0:
        _check_end(path, tuning.signed_loss[options.gammas.index(gamma)], options)


def _check_end(path: Path, losses: np.ndarray, options: LassoOptions) -> None:
    """Warn that the path's last lambda was chosen, if a longer path might do better."""
    remedy: str
    if options.lambdas is not None:
        remedy = Message("Add smaller values to {lambdas}.")
    elif len(path.lambdas) >= np.min(options.extra.get("nlambda", 100)):
        remedy = Message("Lengthen it with a smaller 'lambda.min.ratio' in {glmnet_args}.")
    elif (path.coef[:, -1] != 0).any(axis=1).sum() > np.min(options.extra.get("dfmax", np.inf)):
        remedy = Message("Lengthen it with a larger 'dfmax' in {glmnet_args}.")
    elif losses[-2] - losses[-1] > _LEVELLED_OFF * abs(losses[-1]):
        remedy = "glmnet ends a path at an all but perfect fit; give smaller lambdas to go on."
    else:
        return
    warn(
        Message(
            "The chosen lambda, {}, is the last of the path, so a smaller one may predict "
            "better. {}",
            f"{path.lambdas[-1]:.4g}",
            remedy,
        )
    )
