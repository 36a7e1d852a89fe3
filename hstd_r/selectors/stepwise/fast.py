"""The moves of ``stats::step``, without refitting and without R."""

import math

import numpy as np

from hstd_r.selectors.stepwise.factorisation import Factorisation
from hstd_r.selectors.stepwise.search import TIED, Search, Walk


def walk_fast(search: Search) -> Walk:
    """Run the search on one updated factorisation."""
    rows, columns = search.x.shape
    fit = Factorisation(search.x, search.y, search.weights)
    aliased = []
    for column in range(1, 1 + (columns if search.from_full else search.forced)):
        if not fit.is_aliased(column):
            fit.add(column)
        elif column > search.forced and search.direction != "forward":
            aliased.append(column)
    protected = sum(column <= search.forced for column in fit.model)

    visited = [(0, fit.rss(), rows - len(fit.model))]
    while len(visited) <= search.max_steps:
        _, rss, residual_df = visited[-1]
        if rss <= search.exact_rss or residual_df <= search.least_df:
            break
        # Before anything else, step drops the terms that add no rank, the last one first.
        move = -aliased.pop() if aliased else _make_best_move(fit, search, rss, protected)
        if move == 0:
            break
        visited.append((move, fit.rss(), rows - len(fit.model)))

    moves, sums, residual_dfs = (np.array(values) for values in zip(*visited, strict=True))
    with np.errstate(divide="ignore"):
        criterion = rows * np.log(sums / rows) + search.penalty * (rows - residual_dfs)
    coef = fit.coefficients()
    return Walk(moves, sums, residual_dfs, criterion, coef[1:], float(coef[0]))


def _make_best_move(fit: Factorisation, search: Search, rss: float, protected: int) -> int:
    """Make the move that lowers the criterion most, if any does. As in step, a drop wins a tie."""
    # One more term pays for itself if it divides the RSS by more than this.
    price = math.exp(search.penalty / len(search.y))
    best, position = rss, None
    if search.direction != "forward" and len(fit.model) > protected:
        losses = fit.losses()[protected:]
        cheapest = int(losses.argmin())
        if (rss + losses[cheapest]) / price < best:
            best, position = (rss + losses[cheapest]) / price, protected + cheapest
    if search.direction != "backward":
        gains = fit.gains()
        gain = gains.max()
        if (rss - gain) * price < best:
            column = int((gains >= gain - TIED * rss).argmax())
            fit.add(column)
            return column
    if position is None:
        return 0
    column = fit.model[position]
    fit.drop(position)
    return -column
