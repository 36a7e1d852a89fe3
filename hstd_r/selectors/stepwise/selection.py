"""Stepwise selection on a design: choosing and running an engine, and judging how it ended."""

from dataclasses import replace

import numpy as np

from hstd_r.bridge.calls import call, versions
from hstd_r.design.design import Design
from hstd_r.inputs.problem import Problem, Selection
from hstd_r.messages import Message, Parameter, listed, warn
from hstd_r.selectors.stepwise.fast import walk_fast
from hstd_r.selectors.stepwise.search import (
    DEFAULT_MAX_STEPS,
    TIED,
    Scope,
    StepwiseOptions,
    Walk,
    block_labels,
    prepare_scope,
    sums_of_squares,
)

# step parses the whole scope at every move: 68 s at 10,000 terms, a stack overflow at 17,000.
MAX_TERMS_FOR_STEP = 6000
_AUTO_SECONDS = 4.0
_STUCK = {("null", "backward"): "drop", ("full", "forward"): "add"}

# On its way to infinity a predictor gains about 1 a round; a converged one gains next to nothing.
_RUNAWAY = 0.1


def fit_stepwise(problem: Problem, options: StepwiseOptions) -> tuple[Selection, Walk, list[str]]:
    """Return the selection, the walk that led to it, and the name of what each move moved."""
    scope = prepare_scope(problem, options)
    _refuse_perfect_start(scope)
    engine = _choose_engine(problem, scope)
    if options.max_steps and (verb := _STUCK.get((options.start, options.direction))):
        warn(
            Message(
                "From {}, {} has no term to {}, so the result is the {} model. Leave start "
                "out, or change direction.",
                Parameter("start", options.start),
                Parameter("direction", options.direction),
                verb,
                options.start,
            )
        )
    walk = walk_fast(scope) if engine == "fast" else _walk_in_r(problem, scope)
    walk = checked_walk(walk, scope, problem.design)
    intercept = np.array([walk.intercept])
    software = versions() if engine == "step" else None
    selection = Selection(scope.terms, walk.coef[:, None], intercept, engine, software)
    return selection, walk, block_labels(problem.design, scope, np.abs(walk.moves[1:]))


def _refuse_perfect_start(scope: Scope) -> None:
    rows, count = scope.x.shape
    if scope.options.start == "full" and count + 1 >= rows:
        raise ValueError(
            Message(
                "The full model has {} terms and an intercept, which fit n_samples={} rows "
                'perfectly. Use {start=null}, with {direction=both} or "forward".',
                f"{count:,}",
                f"{rows:,}",
            )
        )
    if (kept := np.count_nonzero(scope.blocks <= scope.forced)) + 1 >= rows:
        raise ValueError(
            Message(
                "{keep} has {} terms, which with the intercept fit {} rows perfectly. Keep fewer.",
                f"{kept:,}",
                f"{rows:,}",
            )
        )


def _choose_engine(problem: Problem, scope: Scope) -> str:
    engine = scope.options.engine
    unsupported = None
    if not problem.family.least_squares:
        unsupported = "fits least squares only"
    elif scope.size < len(scope.terms):
        unsupported = 'moves one column at a time, and so has no factors="whole"'
    if engine == "fast" and unsupported:
        raise ValueError(f'engine="fast" {unsupported}. Use engine="step", or leave it out.')
    if engine == "auto":
        engine = "step" if unsupported or _step_seconds(scope) <= _AUTO_SECONDS else "fast"
    if engine == "step" and scope.size > MAX_TERMS_FOR_STEP:
        remedy = Message("Use {engine=fast}, which makes the same moves.")
        raise ValueError(
            Message(
                "The design has {} terms, and stats::step is out of its depth past {}. {}",
                f"{scope.size:,}",
                f"{MAX_TERMS_FOR_STEP:,}",
                "Choose fewer, or use the lasso." if unsupported else remedy,
            )
        )
    return engine


def _step_seconds(scope: Scope) -> float:
    """Guess step's time from the sizes alone, so that the same data always gets the same engine."""
    (rows, columns) = scope.x.shape
    from_full = scope.options.start == "full"
    moves = 0.8 * columns if from_full else min(rows, 0.3 * columns + 5)
    if not from_full and 2 * columns > rows:
        moves = min(rows, columns)
    size = 0.6 * columns if from_full else scope.forced + moves / 2
    refit = 2.5e-4 + 1e-9 * rows * (size**2 + 20 * size + 50)
    return (1 + min(moves, scope.options.max_steps)) * columns * (refit + 1e-7 * columns)


def _walk_in_r(problem: Problem, scope: Scope) -> Walk:
    options = scope.options
    found = call(
        "fit_stepwise",
        lambda position: block_labels(problem.design, scope, np.array([position + 1]))[0],
        x=scope.x,
        blocks=scope.blocks,
        family=vars(problem.family.r_call),
        **vars(scope.outcome),
        forced=scope.forced,
        from_full=options.start == "full",
        direction=options.direction,
        criterion=options.criterion,
        max_steps=options.max_steps,
        exact_deviance=scope.exact_deviance,
        least_df=scope.least_df,
        tied=TIED,
    )
    return Walk(
        found["moves"].astype(np.int64),
        found["deviance"],
        found["residual_df"].astype(np.int64),
        found["criterion"],
        found["coef"],
        float(found["intercept"][0]),
        found["drift"],
        **{name: bool(found[name][0]) for name in ("converged", "weights_rounded", "restarted")},
    )


def checked_walk(walk: Walk, scope: Scope, design: Design) -> Walk:
    """Warn once of what went wrong, and clear a perfect fit of its rounding noise."""
    if not walk.criterion[0] < np.inf:
        raise ValueError(
            Message(
                "The first model has too many terms for its rows (for Cox, its events) to "
                "have an AICc. Use {start=null}, keep fewer terms, or use {criterion=aic}."
            )
        )
    if trouble := _trouble(walk, scope, design):
        warn(trouble)
    if walk.deviance[-1] > scope.exact_deviance:
        return walk
    # In a perfect fit, a term that was needed only on the way is left with rounding noise.
    parts = walk.coef**2 * sums_of_squares(scope.x, scope.outcome.weights)
    needed = (parts > scope.exact_deviance) | (scope.blocks <= scope.forced)
    return replace(walk, coef=np.where(needed, walk.coef, 0.0))


def _trouble(walk: Walk, scope: Scope, design: Design) -> str | None:
    exact = walk.deviance[-1] <= scope.exact_deviance
    left = walk.residual_df[-1]
    max_steps = scope.options.max_steps
    if scope.least_df > 0 and left <= (len(scope.x) / 2 if exact else 1):
        return (
            f"Stepwise saturated: it stopped with {left} residual degree(s) of freedom left, and "
            "the fit is all but perfect. Lower max_steps, or use the lasso."
        )
    if exact:
        return "Stepwise stopped at an essentially perfect fit. Check that X does not contain y."
    reach = 0 if walk.drift is None else np.abs(walk.drift) * np.ptp(scope.x, axis=0)
    if np.any(reach > _RUNAWAY):
        return (
            "Separation: the model predicts some rows perfectly, so the coefficients of "
            f"{listed(design.labels(scope.terms[reach > _RUNAWAY]))} have no finite estimate, "
            "and their size means nothing. Merge rare levels, allow fewer terms, or use the lasso."
        )
    if not walk.converged:
        return (
            "R's fit of the chosen terms did not converge, so their coefficients are rough. Look "
            "for extreme values in X and y, or use the lasso."
        )
    if walk.weights_rounded and np.diff(walk.criterion[-2:]).sum() > 0:
        return Message(
            "Stepwise stopped early: R rounds binomial weights to find the AIC, and by "
            "that the last move was no gain. Give whole numbers as weights, also in "
            "{class_weight}."
        )
    if len(walk.moves) > max_steps >= DEFAULT_MAX_STEPS:
        return f"Stepwise stopped at max_steps={max_steps}, perhaps early. Raise it."
    return None
