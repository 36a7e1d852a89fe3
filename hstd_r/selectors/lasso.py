"""The lasso's choices beyond one path: the second-order penalty, and a family's own argument."""

from dataclasses import dataclass, replace

import numpy as np

from hstd_r.cautions import Cautions, collecting
from hstd_r.design import terms as tm
from hstd_r.families.base import Family
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.convergence import reached_path, report
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning

# Each round of a tuned fit is a whole cross-validation, which moves theta by more than its error.
_MOST_ROUNDS, _SETTLED_IF_TUNED, _SETTLED = 10, 1e-2, 1e-7


@dataclass(frozen=True, eq=False)
class LassoFit:
    """A path, with its losses unless nothing was tuned, and the family and options behind it."""

    path: Path
    tuning: Tuning | None
    engine: str
    family: Family
    options: LassoOptions

    def chosen(self) -> tuple[float, int]:
        """Return the gamma, and the position of the lambda."""
        gamma, step = self.tuning.chosen(self.options.rule) if self.tuning else (0, 0)
        return self.options.gammas[gamma], step

    def model(self) -> Path:
        """Return the chosen fit, as a path of one lambda."""
        gamma, step = self.chosen()
        return self.path.blended(gamma).at(self.path.lambdas[step : step + 1])


def fit_lasso(problem: Problem, options: LassoOptions) -> LassoFit:
    """Fit and tune. Only the warnings of the fit that is kept are given."""
    family = problem.family.provisional()
    fit, cautions = _best_penalty(replace(problem, family=family or problem.family), options)
    for _ in range(_MOST_ROUNDS if family else 0):
        estimated = problem.family.estimated(problem.outcome, _predictor(problem, fit.model()))
        tolerance = _SETTLED_IF_TUNED if fit.tuning else _SETTLED
        ours, theirs = (list(one.args.values()) for one in (estimated, fit.family))
        if fit.family is not family and np.allclose(ours, theirs, tolerance, 0):
            break
        fit, cautions = _best_penalty(replace(problem, family=estimated), options)
    report(cautions, fit.path, fit.tuning, fit.chosen(), fit.options)
    return fit


def _predictor(problem: Problem, model: Path) -> np.ndarray:
    basis, offset = problem.design.basis(model.terms), problem.outcome.offset
    predictor = basis.predict(problem.design.values, model.coef[:, 0, 0], model.intercept[0, 0])
    return predictor if offset is None else predictor + offset


def _best_penalty(problem: Problem, options: LassoOptions) -> tuple[LassoFit, Cautions]:
    fits = []
    for penalty in options.penalties_to_try or (1.0,):
        narrowed, settled = at_penalty(problem, options, penalty)
        with collecting(quiet=True) as cautions:
            fit = LassoFit(*reached_path(narrowed, settled), problem.family, settled)
        fits.append((fit, cautions))
    # The larger penalty comes first, and so wins a tie.
    return min(fits, key=lambda found: _least_loss(found[0].tuning))


def _least_loss(tuning: Tuning | None) -> float:
    return 0.0 if tuning is None else float(np.nanmin(tuning.badness))


def at_penalty(
    problem: Problem, options: LassoOptions, penalty: float
) -> tuple[Problem, LassoOptions]:
    """Return the problem and the options of the path with this second-order penalty."""
    options, candidates = replace(options, second_order_penalty=penalty), problem.design.candidates
    named = np.union1d(options.keep, options.factors.terms)
    if penalty == np.inf:
        pairs, squares = (named[tm.kind(named) == kind] for kind in (tm.INTERACTION, tm.SQUARE))
        candidates = replace(candidates, pairs=pairs, squares=squares)
        problem = replace(problem, design=replace(problem.design, candidates=candidates))
    free_mains = len(candidates.groups) - int((tm.kind(named) == tm.MAIN).sum())
    free = candidates.count - len(named) if penalty > 0 else free_mains
    if free or options.factors.terms.size:
        return problem, options
    return problem, options.unpenalised(candidates.all())
