"""A stepwise search as both engines see it: its columns, and the blocks in which they move."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design, duplicates
from hstd_r.design.frames import Floats
from hstd_r.design.terms import column_label, term_labels
from hstd_r.families.base import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.messages import Message

DEFAULT_MAX_STEPS = 1000
# lm's tolerance: a column is aliased once less than this share of its norm is left.
ALIASED = 1e-7
# Moves whose deviances differ by less than this share of the model's are tied; the first one wins.
TIED = 1e-11

_EXACT_FIT = 1e-24


@dataclass(frozen=True, eq=False)
class StepwiseOptions:
    """The checked settings of a stepwise fit. ``start`` is "null" or "full"."""

    start: str
    direction: str
    criterion: str
    whole_factors: bool
    max_steps: int
    keep: tm.Terms
    engine: str


@dataclass(frozen=True, eq=False)
class Scope:
    """Blocks of columns to choose among, of which the first ``forced`` stay in.

    Attributes
    ----------
    terms, x
        The terms that are worth a column, and their columns on the rows that count.
    blocks
        Each column's block, rising from 1. A block enters and leaves as one.
    outcome
        Of those rows. For least squares, the offset has been taken from y.
    exact_deviance
        The search stops at this deviance, below which rounding would choose the moves.
    least_df
        The search stops at this many residual degrees of freedom.
    """

    options: StepwiseOptions
    terms: tm.Terms
    x: Floats
    blocks: NDArray[np.intp]
    forced: int
    outcome: Outcome
    exact_deviance: float
    least_df: float

    @property
    def size(self) -> int:
        """The number of blocks."""
        return int(self.blocks.max(initial=0))


@dataclass(frozen=True, eq=False)
class Walk:
    """The start and each move after it, and the coefficients at the end.

    Attributes
    ----------
    moves
        0 for the start, then j for adding block j and -j for dropping it.
    deviance
        For least squares, the RSS.
    drift
        How one more round of an iterated fit changes ``coef``, if it leaves the likelihood level.
    converged, weights_rounded
        Whether the last fit converged, and whether R rounded the weights to find its AIC.
    restarted
        Whether glm broke down, so that the search was run again from steadier starts.
    """

    moves: NDArray[np.int64]
    deviance: Floats
    residual_df: NDArray[np.int64]
    criterion: Floats
    coef: Floats
    intercept: float
    drift: Floats | None = None
    converged: bool = True
    weights_rounded: bool = False
    restarted: bool = False


def sums_of_squares(columns: Floats, weights: Floats | None) -> Floats:
    """Return each column's weighted sum of squares."""
    return np.sum(columns**2, axis=0) if weights is None else weights @ columns**2


def prepare_scope(problem: Problem, options: StepwiseOptions) -> Scope:
    """Return the search among the terms that are worth a column, with those to keep first."""
    design = problem.design
    terms = design.all_terms(
        4, Message("Choose fewer terms, or use the lasso with {engine=screened}.")
    )
    blocks = _whole(design, terms) if options.whole_factors else terms
    is_kept = np.isin(blocks, blocks[np.searchsorted(terms, options.keep)])
    order = np.lexsort((blocks, ~is_kept))
    terms = terms[order]
    blocks = blocks[order]
    is_kept = is_kept[order]

    # step would count rows of weight 0 in n, and so change the price of a term.
    rows = design.counted
    outcome = problem.outcome.counted()
    unshifted = _unshifted(design)
    x = _columns(unshifted, terms, rows)
    useful = _useful(x, blocks)
    if not useful.all():
        terms = terms[useful]
        blocks = blocks[useful]
        is_kept = is_kept[useful]
        x = x[:, useful]
    if unshifted is not design:
        x = _columns(design, terms, rows)
    numbers = np.cumsum(np.diff(blocks, prepend=-1) != 0)

    exact = -np.inf
    if problem.family.least_squares:
        outcome = Outcome(outcome.y_less_offset, outcome.weights)
        exact = _EXACT_FIT * sums_of_squares(outcome.y, outcome.weights).item()
    can_saturate = len(terms) + 1 >= len(x) and options.direction != "backward"
    # Cox's degrees of freedom count events, and a large model may start with none.
    least_df = 1 if can_saturate else 0 if problem.family.has_intercept else -np.inf
    forced = int(numbers[is_kept].max(initial=0))
    return Scope(options, terms, x, numbers, forced, outcome, exact, least_df)


def block_labels(design: Design, scope: Scope, numbers: NDArray[np.int64]) -> list[str]:
    """Name blocks: by their term, or where factors move whole by their variables."""
    terms = scope.terms[np.searchsorted(scope.blocks, numbers)]
    if not scope.options.whole_factors:
        return design.labels(terms)
    variables = (design.encoding.variables[source] for source in design.encoding.sources)
    names = [
        label if variable.levels is None else column_label(variable.name)
        for variable, label in zip(variables, design.encoding.labels, strict=True)
    ]
    return term_labels(_whole(design, terms), names)


def _whole(design: Design, terms: tm.Terms) -> tm.Terms:
    """Return each term with a factor's first column in place of any of its others."""
    sources = design.encoding.sources
    is_factor = design.encoding.is_factor
    heads = np.where(is_factor[sources], np.searchsorted(sources, sources), np.arange(len(sources)))
    left, right = heads[tm.first(terms)], heads[tm.second(terms)]
    return np.where(tm.kind(terms) == tm.MAIN, tm.mains(left), tm.products(left, right))


def _unshifted(design: Design) -> Design:
    """Undo the shift, which sets aliases apart by just enough to decide between them."""
    if not design.hierarchical:
        return design
    moved = design.centre != design.unshifted_centre
    return replace(design, centre=np.where(moved, 0.0, design.centre)) if moved.any() else design


def _columns(design: Design, terms: tm.Terms, rows: NDArray[np.bool_] | None) -> Floats:
    x = design.matrix(terms)
    return x if rows is None else x[rows]


def _useful(x: Floats, blocks: tm.Terms) -> NDArray[np.bool_]:
    """Leave out columns that are constant or repeat one of their block, and repeated blocks."""
    useful = np.asarray(x.any(axis=0))
    if not (copies := duplicates(x)):
        return useful
    members: dict[int, dict[int, int]] = {}
    for column in np.flatnonzero(useful).tolist():
        members.setdefault(int(blocks[column]), {}).setdefault(copies.get(column, column), column)
    first: dict[frozenset[int], list[int]] = {}
    for by_original in members.values():
        first.setdefault(frozenset(by_original), list(by_original.values()))
    return np.isin(np.arange(len(blocks)), np.concatenate(list(first.values())))
