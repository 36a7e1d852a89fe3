"""Stepwise selection on a design: refusing what cannot be searched, and running an engine."""

import numpy as np

from hstd_r.bridge.calls import call
from hstd_r.cautions import warn
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.selection import Selection
from hstd_r.selectors.stepwise.endings import conclude_walk
from hstd_r.selectors.stepwise.fast import walk_fast
from hstd_r.selectors.stepwise.scope import block_labels, prepare_search
from hstd_r.selectors.stepwise.search import TIED, Search, StepwiseOptions, Walk

# step parses the whole scope at every move: 68 s at 10,000 terms, a stack overflow at 17,000.
MOST_TERMS_FOR_STEP = 6000
_AUTO_SECONDS = 4.0
_STUCK = {("null", "backward"): "drop", ("full", "forward"): "add"}


def fit_stepwise(problem: Problem, options: StepwiseOptions) -> tuple[Selection, Walk, list[str]]:
    """Return the selection, the walk that led to it, and the name of what each move moved."""
    search = prepare_search(problem, options)
    _refuse_perfect_start(search)
    engine = _choose_engine(problem, search)
    if options.max_steps and (verb := _STUCK.get((options.start, options.direction))):
        warn(
            f'From start="{options.start}", direction="{options.direction}" has no term to {verb}, '
            f"so the result is the {options.start} model. Leave start out, or change direction."
        )
    walk = walk_fast(search) if engine == "fast" else _walk_in_r(problem, search)
    walk = conclude_walk(walk, search, problem.design)
    intercept = np.array([walk.intercept])
    selection = Selection(search.terms, walk.coef[:, None], intercept, engine, engine == "step")
    return selection, walk, block_labels(problem.design, search, np.abs(walk.moves[1:]))


def _refuse_perfect_start(search: Search) -> None:
    rows, count = search.x.shape
    if search.options.start == "full" and count + 1 >= rows:
        raise ValueError(
            f"The full model has {count:,} terms and an intercept, which fit n_samples={rows:,} "
            'rows perfectly. Use start="null", with direction="both" or "forward".'
        )
    if (kept := np.count_nonzero(search.blocks <= search.forced)) + 1 >= rows:
        raise ValueError(
            f"keep has {kept:,} terms, which with the intercept fit {rows:,} rows perfectly. "
            "Keep fewer."
        )


def _choose_engine(problem: Problem, search: Search) -> str:
    engine, obstacle = search.options.engine, None
    if not problem.family.least_squares:
        obstacle = "fits least squares only"
    elif search.size < len(search.terms):
        obstacle = 'moves one column at a time, and so has no factors="whole"'
    if engine == "fast" and obstacle:
        raise ValueError(f'engine="fast" {obstacle}. Use engine="step", or leave it out.')
    if engine == "auto":
        engine = "step" if obstacle or _step_seconds(search) <= _AUTO_SECONDS else "fast"
    if engine == "step" and search.size > MOST_TERMS_FOR_STEP:
        remedy = 'Use engine="fast", which makes the same moves.'
        raise ValueError(
            f"The design has {search.size:,} terms, and stats::step is out of its depth past "
            f"{MOST_TERMS_FOR_STEP:,}. {'Choose fewer, or use the lasso.' if obstacle else remedy}"
        )
    return engine


def _step_seconds(search: Search) -> float:
    """Guess step's time from the sizes alone, so that the same data always gets the same engine."""
    (rows, columns), from_full = search.x.shape, search.options.start == "full"
    moves = 0.8 * columns if from_full else min(rows, 0.3 * columns + 5)
    if not from_full and 2 * columns > rows:
        moves = min(rows, columns)
    size = 0.6 * columns if from_full else search.forced + moves / 2
    refit = 2.5e-4 + 1e-9 * rows * (size**2 + 20 * size + 50)
    return (1 + min(moves, search.options.max_steps)) * columns * (refit + 1e-7 * columns)


def _walk_in_r(problem: Problem, search: Search) -> Walk:
    options = search.options
    found = call(
        "fit_stepwise",
        lambda position: block_labels(problem.design, search, np.array([position + 1]))[0],
        x=search.x,
        blocks=search.blocks,
        family=vars(problem.family.r_call),
        **vars(search.outcome),
        forced=search.forced,
        from_full=options.start == "full",
        direction=options.direction,
        criterion=options.criterion,
        max_steps=options.max_steps,
        exact_deviance=search.exact_deviance,
        least_df=search.least_df,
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
        **{name: bool(found[name][0]) for name in ("converged", "weights_rounded", "steadied")},
    )
