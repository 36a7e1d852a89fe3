"""Stepwise selection on a design: what is settled before and after either engine runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hstd_r.bridge.calls import call
from hstd_r.cautions import warn
from hstd_r.design import terms as tm
from hstd_r.design.degenerate import duplicates
from hstd_r.design.frames import Floats
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.selection import Selection
from hstd_r.selectors.stepwise.fast import walk_fast
from hstd_r.selectors.stepwise.search import ALIASED, TIED, Search, Walk

DEFAULT_MAX_STEPS = 1000

# step parses the whole scope at every move: 68 s at 10,000 terms, a stack overflow at 17,000.
MOST_TERMS_FOR_STEP = 6000
_AUTO_SECONDS = 4.0
_EXACT_FIT = 1e-24


@dataclass(frozen=True, eq=False)
class StepwiseOptions:
    """The checked settings of a stepwise fit."""

    start: str
    direction: str
    criterion: str
    max_steps: int
    keep: tm.Terms
    engine: str


def fit_stepwise(problem: Problem, options: StepwiseOptions) -> tuple[Selection, Walk]:
    """Return the selection, and the walk whose moves count along its terms."""
    engine = options.engine
    rows = int(np.count_nonzero(problem.outcome.weights_or_ones))
    _refuse_impossible(rows, problem.design.candidates.count, options, engine)
    terms, search = prepare_search(problem, options)
    if engine == "auto":
        engine = "step" if _step_seconds(search) <= _AUTO_SECONDS else "fast"
    if engine == "fast":
        walk = walk_fast(search)
    else:
        walk = _walk_in_r(search, lambda position: problem.design.labels(terms)[position])
    walk = _conclude(walk, search)
    intercept = np.array([walk.intercept])
    return Selection(terms, walk.coef[:, None], intercept, engine, engine == "step"), walk


def _refuse_impossible(rows: int, count: int, options: StepwiseOptions, engine: str) -> None:
    if options.start == "full" and count + 1 >= rows:
        raise ValueError(
            f"The full model has {count:,} terms and an intercept, which fit n_samples={rows:,} "
            'rows perfectly. Use start="null".'
        )
    if len(options.keep) + 1 >= rows:
        raise ValueError(
            f"keep has {len(options.keep):,} terms, which with the intercept fit {rows:,} rows "
            "perfectly. Keep fewer."
        )
    if engine == "step" and count > MOST_TERMS_FOR_STEP:
        raise ValueError(
            f"The design has {count:,} terms, and stats::step is out of its depth past "
            f'{MOST_TERMS_FOR_STEP:,}. Use engine="fast", which makes the same moves.'
        )


def prepare_search(problem: Problem, options: StepwiseOptions) -> tuple[tm.Terms, Search]:
    """Return the terms that are worth a column, with those to keep first, and their search."""
    design, outcome = problem.design, problem.outcome
    terms = design.all_terms(4, 'Choose fewer terms, or use HierarchicalLasso(engine="screened").')
    if options.keep.size:
        terms = np.concatenate([options.keep, np.setdiff1d(terms, options.keep)])
    x = design.matrix(terms)
    if design.counted is not None:
        # step would count rows of weight 0 in n, and so change the price of a term.
        x, outcome = x[design.counted], outcome.take(design.counted)
    useful = np.asarray(x.any(axis=0))
    useful[list(duplicates(x))] = False
    forced = int(useful[: len(options.keep)].sum())
    if not useful.all():
        terms, x = terms[useful], x[:, useful]
    y = outcome.y_less_offset
    can_saturate = len(terms) + 1 >= len(y) and options.direction != "backward"
    return terms, Search(
        x=x,
        y=y,
        weights=outcome.weights,
        forced=forced,
        from_full=options.start == "full",
        direction=options.direction,
        penalty=2.0 if options.criterion == "aic" else math.log(len(y)),
        max_steps=options.max_steps,
        exact_rss=_EXACT_FIT * _sums_of_squares(y, outcome.weights).item(),
        least_df=1 if can_saturate else 0,
    )


def _sums_of_squares(columns: Floats, weights: Floats | None) -> Floats:
    return np.sum(columns**2, axis=0) if weights is None else weights @ columns**2


def _step_seconds(search: Search) -> float:
    """Guess step's time from the sizes alone, so that the same data always gets the same engine."""
    rows, columns = search.x.shape
    moves = 0.8 * columns if search.from_full else min(rows, 0.3 * columns + 5)
    if not search.from_full and 2 * columns > rows:
        moves = min(rows, columns)
    size = 0.6 * columns if search.from_full else search.forced + moves / 2
    refit = 2.5e-4 + 1e-9 * rows * (size**2 + 20 * size + 50)
    return (1 + min(moves, search.max_steps)) * columns * (refit + 1e-7 * columns)


def _walk_in_r(search: Search, column_name: Callable[[int], str]) -> Walk:
    found = call("fit_stepwise", column_name, **vars(search), aliased=ALIASED, tied=TIED)
    return Walk(
        found["moves"].astype(np.int64),
        found["rss"],
        found["residual_df"].astype(np.int64),
        found["criterion"],
        found["coef"],
        float(found["intercept"][0]),
    )


def _conclude(walk: Walk, search: Search) -> Walk:
    """Warn if the search did not end by its criterion."""
    exact = walk.rss[-1] <= search.exact_rss
    if search.least_df and walk.residual_df[-1] <= (len(search.y) / 2 if exact else 1):
        warn(
            f"Stepwise saturated: it stopped with {walk.residual_df[-1]} residual degree(s) of "
            "freedom left, and the fit is all but perfect. Lower max_steps, or use the lasso."
        )
    elif exact:
        warn("Stepwise stopped at an essentially perfect fit. Check that X does not contain y.")
    elif len(walk.moves) > search.max_steps >= DEFAULT_MAX_STEPS:
        warn(f"Stepwise stopped at max_steps={search.max_steps}, perhaps early. Raise it.")
    if not exact:
        return walk
    # In a perfect fit, a term that was needed only on the way is left with rounding noise.
    needed = walk.coef**2 * _sums_of_squares(search.x, search.weights) > search.exact_rss
    needed[: search.forced] = True
    return replace(walk, coef=np.where(needed, walk.coef, 0.0))
