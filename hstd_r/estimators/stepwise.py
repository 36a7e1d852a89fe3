"""Stepwise selection by AIC or BIC."""

from typing import Any

import numpy as np
import pandas as pd

from hstd_r.estimators.designed import replacing_fit, with_design_parameters
from hstd_r.estimators.predictions import Regressor
from hstd_r.inputs import parameters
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

    _stored = ("moves_",)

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
    ) -> None:
        self.start = start
        self.direction = direction
        self.criterion = criterion
        self.max_steps = max_steps
        self.keep = keep
        self.engine = engine
        self._set_design(standardization, scaling, shift, interactions, squares)

    @replacing_fit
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
        engine = parameters.one_of("engine", self.engine, ("auto", "step", "fast"))
        problem = self._problem(X, y, "gaussian", sample_weight, offset)
        design = problem.design
        options = StepwiseOptions(
            parameters.one_of("start", self.start, ("null", "full")),
            parameters.one_of("direction", self.direction, ("both", "forward", "backward")),
            parameters.one_of("criterion", self.criterion, ("aic", "bic")),
            parameters.whole_number("max_steps", self.max_steps, 0),
            design.candidates.kept(design.encoding, self.keep),
        )
        selection, walk, engine = fit_stepwise(problem, options, engine)
        self._finish(problem, selection, engine, used_r=engine == "step")
        self.moves_ = pd.DataFrame(
            {
                "action": _ACTIONS[np.sign(walk.moves)],
                "term": ["", *design.labels(selection.terms[np.abs(walk.moves[1:]) - 1])],
                "residual_df": walk.residual_df,
                "rss": walk.rss,
                "aic": walk.criterion,
            }
        )
        return self
