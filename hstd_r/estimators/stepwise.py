"""Stepwise selection by AIC or BIC."""

from typing import Any

import numpy as np
import pandas as pd

from hstd_r.estimators.base import with_design_parameters
from hstd_r.estimators.predictions import Regressor
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs import parameters
from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.model.searches import Moves
from hstd_r.selectors.stepwise.selection import DEFAULT_MAX_STEPS, StepwiseOptions, fit_stepwise

_ACTIONS = np.array(["start", "add", "drop"], dtype=object)


@with_design_parameters
class HierarchicalStepwise(Regressor):
    """Stepwise least squares with interactions and squares under strong heredity.

    Parameters
    ----------
    start : {"null", "full"}, default="null"
        The first model: the intercept and ``keep``, or every term.
    direction : {"both", "forward", "backward"}, default="both"
        The moves allowed. As in R, backward from null and forward from full make none.
    criterion : {"aic", "bic"}, default="aic"
        ``step``'s ``k = 2`` or ``k = log(n)``.
    max_steps : int, default=1000
        The most moves to make.
    keep : list of str, default=()
        Terms that are always in the model.
    engine : {"auto", "step", "fast"}, default="auto"
        "step" calls R's ``stats::step``. "fast" makes the same moves without R, and reaches far
        larger designs. "auto" takes "step" while that should need only a few seconds.
    {design_parameters}

    Attributes
    ----------
    coef_, standardized_coef_, intercept_, provenance_
        As for `HierarchicalLasso`.
    moves_ : pandas.DataFrame
        The start and each move: ``action`` (start, add, drop), ``term``, ``residual_df``, ``rss``
        and ``aic``, which as in R holds the BIC if that is the criterion.
    """

    def __init__(
        self,
        *,
        start: str = "null",
        direction: str = "both",
        criterion: str = "aic",
        max_steps: int = DEFAULT_MAX_STEPS,
        keep: Any = (),
        engine: str = "auto",
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Any = True,
        squares: Any = True,
        guard: bool = False,
    ) -> None:
        self._set_parameters(locals())

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> "HierarchicalStepwise":
        """Search for the model with the least criterion.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, columns)
            Numbers, text, categories and booleans, with nothing missing.
        y : Series or array of shape (rows,)
        sample_weight : array of shape (rows,), optional
            ``lm``'s weights. Rows of weight 0 do not count in n.
        offset : array of shape (rows,), optional
            Added to the linear predictor.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight=sample_weight, offset=offset)

    def _pose(self, X: Any, y: Any, **data: Any) -> tuple[Problem, StepwiseOptions]:
        engine = parameters.one_of("engine", self.engine, ("auto", "step", "fast"))
        problem = self._problem(Gaussian(), X, y, **data)
        design = problem.design
        return problem, StepwiseOptions(
            parameters.one_of("start", self.start, ("null", "full")),
            parameters.one_of("direction", self.direction, ("both", "forward", "backward")),
            parameters.one_of("criterion", self.criterion, ("aic", "bic")),
            parameters.whole_number("max_steps", self.max_steps, 0),
            design.candidates.kept(design.encoding, self.keep),
            engine,
        )

    def _solve(self, problem: Problem, options: StepwiseOptions) -> FittedModel:
        selection, walk = fit_stepwise(problem, options)
        moves = pd.DataFrame(
            {
                "action": _ACTIONS[np.sign(walk.moves)],
                "term": ["", *problem.design.labels(selection.terms[np.abs(walk.moves[1:]) - 1])],
                "residual_df": walk.residual_df,
                "rss": walk.rss,
                "aic": walk.criterion,
            }
        )
        return self._conclude(problem, selection, Moves(moves))
