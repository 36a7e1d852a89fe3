"""The moves of ``stats::step`` on ``lm``, without refitting and without R."""

import math

import numpy as np

from hstd_r.selectors.stepwise.factorisation import Factorisation
from hstd_r.selectors.stepwise.search import TIED, Search, Walk


def walk_fast(search: Search) -> Walk:
    """Run a search whose blocks are single columns, on one updated factorisation."""
    (rows, columns), options = search.x.shape, search.options
    fit = Factorisation(search.x, search.outcome.y, search.outcome.weights)
    aliased = []
    for column in range(1, 1 + (columns if options.start == "full" else search.forced)):
        if not fit.is_aliased(column):
            fit.add(column)
        elif column > search.forced and options.direction != "forward":
            aliased.append(column)
    protected = sum(column <= search.forced for column in fit.model)

    visited = [(0, fit.rss(), rows - len(fit.model))]
    steps = options.max_steps if _penalty(search, len(fit.model)) < math.inf else 0
    while len(visited) <= steps:
        _, rss, residual_df = visited[-1]
        if rss <= search.exact_deviance or residual_df <= search.least_df:
            break
        # Before anything else, step drops the terms that add no rank, the last one first.
        move = -aliased.pop() if aliased else _make_best_move(fit, search, rss, protected)
        if move == 0:
            break
        visited.append((move, fit.rss(), rows - len(fit.model)))

    moves, sums, residual_dfs = (np.array(values) for values in zip(*visited, strict=True))
    penalties = [_penalty(search, rows - left) for left in residual_dfs.tolist()]
    with np.errstate(divide="ignore", invalid="ignore"):
        criterion = rows * np.log(sums / rows) + penalties
    coef = fit.coefficients()
    return Walk(moves, sums, residual_dfs, criterion, coef[1:], float(coef[0]))


def _penalty(search: Search, size: int) -> float:
    """Return what the criterion charges for this many coefficients."""
    rows, criterion = len(search.x), search.options.criterion
    if criterion != "aicc":
        return size * (2.0 if criterion == "aic" else math.log(rows))
    # The variance is a parameter too.
    spare = rows - size - 2
    return 2 * size + 2 * (size + 1) * (size + 2) / spare if spare > 0 else math.inf


def _price(search: Search, size: int) -> float:
    """Return what one more coefficient has to divide the RSS by, to pay for itself."""
    exponent = (_penalty(search, size + 1) - _penalty(search, size)) / len(search.x)
    return math.exp(exponent) if exponent < 700 else math.inf


def _make_best_move(fit: Factorisation, search: Search, rss: float, protected: int) -> int:
    """Make the move that lowers the criterion most, if any does. As in step, a drop wins a tie."""
    size, direction = len(fit.model), search.options.direction
    best, position = rss, None
    if direction != "forward" and size > protected:
        losses = fit.losses()[protected:]
        loss = losses.min()
        if (after := (rss + loss) / _price(search, size - 1)) < best:
            best, position = after, protected + int((losses <= loss + TIED * rss).argmax())
    if direction != "backward":
        gains = fit.gains()
        gain = gains.max()
        if max(rss - gain, 0) < best / _price(search, size):
            column = int((gains >= gain - TIED * rss).argmax())
            fit.add(column)
            return column
    if position is None:
        return 0
    column = fit.model[position]
    fit.drop(position)
    return -column
