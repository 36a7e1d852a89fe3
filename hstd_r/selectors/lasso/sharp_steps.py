"""Jumps in the response that fall between the guard's cuts, where no piece can follow them.

A fit is continuous in each number, so where the response jumps, the residuals jump as far. At each
gap between two values, this compares the mean residual of the nearest rows on either side. The
largest plain jump of a variable gets two cuts, and so a piece that is all but a step.
"""

import math
from dataclasses import replace

import numpy as np

from hstd_r.design.amounts import SEARCH_ROWS
from hstd_r.design.encoding import Variable
from hstd_r.design.frames import Floats
from hstd_r.design.guard import MIN_ROWS
from hstd_r.selectors.lasso.last_check import AGREEING_ROWS, Residuals
from hstd_r.selectors.lasso.path import LassoFit

# On each side: few enough rows for a smooth misfit to cancel. All the rows of a value go together.
_NEAREST_ROWS = 40
# The squared z of a jump. Chance gives that at one gap in a hundred million.
_PLAIN_JUMP = 32
# In SDs of the noise. The pieces follow a lower jump well enough, and a second search is dear.
_MIN_HEIGHT = 1.5


def with_steps(fit: LassoFit) -> tuple[Variable, ...]:
    """Return the variables with cuts about the jumps that a fit missed; none if there are none."""
    problem = fit.problem.sampled(SEARCH_ROWS)
    design, encoding = problem.design, problem.design.encoding
    residuals = Residuals(problem, fit.best().eta(design, design.values))
    variables = list(encoding.variables)
    for column in np.unique(encoding.stems[encoding.hinges]).tolist():
        variable = variables[source := encoding.sources[column]]
        if variable.guard and (gap := _jump(design.values[:, column], residuals)):
            digits = 1 - math.floor(math.log10(gap[1] - gap[0]))
            low, high = (round(end, digits) for end in gap)
            cuts = {low, high}.union(cut for cut in variable.guard.cuts if not low < cut < high)
            first, last = variable.guard.seen
            inner = tuple(sorted(cut for cut in cuts if first < cut < last))
            variables[source] = replace(variable, guard=replace(variable.guard, cuts=inner))
    return () if tuple(variables) == encoding.variables else tuple(variables)


def _jump(x: Floats, residuals: Residuals) -> tuple[float, float] | None:
    """Return the two neighbouring values between which the residuals jump most, if plainly."""
    order = np.argsort(x)
    x = x[order]
    gaps = np.flatnonzero(np.diff(x)) + 1
    gaps = gaps[(gaps >= MIN_ROWS) & (gaps <= len(x) - MIN_ROWS)]
    starts = np.searchsorted(x, x[(gaps - _NEAREST_ROWS).clip(0)])
    stops = np.searchsorted(x, x[(gaps + _NEAREST_ROWS).clip(max=len(x)) - 1], "right")
    hurdles = _PLAIN_JUMP * residuals.dispersion * residuals.curvatures
    hurdles += AGREEING_ROWS * residuals.scores**2
    sums = np.stack([residuals.scores, residuals.curvatures, hurdles])[:, order].cumsum(1)
    sums = np.pad(sums, [(0, 0), (1, 0), (0, 0)])
    sides = np.stack([sums[:, gaps] - sums[:, starts], sums[:, stops] - sums[:, gaps]], axis=1)
    scores, curvatures, hurdles = sides
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.diff(scores / curvatures, axis=0)[0] ** 2
        ratios = squares / (hurdles / curvatures**2).sum(axis=0)
        heights = (
            squares * curvatures.sum(axis=0) / (stops - starts)[:, None] / residuals.dispersion
        )
    ratios = np.where((heights > _MIN_HEIGHT**2) & (ratios > 1), ratios, 0.0).max(axis=1)
    if not ratios.any():
        return None
    best = gaps[ratios.argmax()]
    return float(x[best - 1]), float(x[best])
