"""What a stepwise search chooses among: its columns, and the blocks in which they move."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.degenerate import duplicates
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats
from hstd_r.design.names import column_label, term_labels
from hstd_r.design.scaling import centre_and_scale
from hstd_r.families.outcome import Outcome
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.stepwise.search import Search, StepwiseOptions, sums_of_squares

_EXACT_FIT = 1e-24


def prepare_search(problem: Problem, options: StepwiseOptions) -> Search:
    """Return the search among the terms that are worth a column, with those to keep first."""
    design = problem.design
    terms = design.all_terms(4, 'Choose fewer terms, or use HierarchicalLasso(engine="screened").')
    blocks = _whole(design, terms) if options.whole_factors else terms
    is_kept = np.isin(blocks, blocks[np.searchsorted(terms, options.keep)])
    order = np.lexsort((blocks, ~is_kept))
    terms, blocks, is_kept = terms[order], blocks[order], is_kept[order]

    # step would count rows of weight 0 in n, and so change the price of a term.
    rows, outcome = design.counted, problem.outcome.counted()
    unshifted = _unshifted(design)
    x = _columns(unshifted, terms, rows)
    useful = _useful(x, blocks)
    if not useful.all():
        terms, blocks, is_kept, x = terms[useful], blocks[useful], is_kept[useful], x[:, useful]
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
    return Search(options, terms, x, numbers, forced, outcome, exact, least_df)


def block_labels(design: Design, search: Search, numbers: NDArray[np.int64]) -> list[str]:
    """Name blocks: by their term, or where factors move whole by their variables."""
    terms = search.terms[np.searchsorted(search.blocks, numbers)]
    if not search.options.whole_factors:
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
    is_factor = np.array([variable.levels is not None for variable in design.encoding.variables])
    heads = np.where(is_factor[sources], np.searchsorted(sources, sources), np.arange(len(sources)))
    left, right = heads[tm.first(terms)], heads[tm.second(terms)]
    return np.where(tm.kind(terms) == tm.MAIN, tm.mains(left), tm.products(left, right))


def _unshifted(design: Design) -> Design:
    """Undo the shift, which sets aliases apart by just enough to decide between them."""
    if not design.hierarchical:
        return design
    moved = design.centre != centre_and_scale(design.values, design.scaling)[0]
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
