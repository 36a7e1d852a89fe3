"""Fitting a model by stepwise selection, and keeping its moves."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hstd_r.estimators.supervised import HierarchicalModel
from hstd_r.families.base import Family
from hstd_r.inputs import parameters
from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.model.searches import Moves
from hstd_r.selectors.stepwise.search import StepwiseOptions
from hstd_r.selectors.stepwise.selection import fit_stepwise

_Self = TypeVar("_Self", bound="StepwiseModel")
_ACTIONS = np.array(["start", "add", "drop"], dtype=object)


class StepwiseModel(HierarchicalModel):
    """What the stepwise regressor and classifier share."""

    start: str
    direction: str
    criterion: str
    factors: str
    max_steps: int
    keep: Any
    engine: str

    def _family(self) -> Family:
        raise NotImplementedError

    def fit(
        self: _Self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        strata: Any = None,
    ) -> _Self:
        """Search for the model with the least criterion.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, columns)
            Numbers, text, categories and booleans; with nothing missing, unless ``guard`` is on.
        y : Series or array of shape (rows,)
            For Cox, the columns time and event, or start, stop and event.
        sample_weight : array of shape (rows,), optional
            The weights of ``lm``, ``glm`` or ``coxph``. Rows of weight 0 do not count in n.
        offset : array of shape (rows,), optional
            Added to the linear predictor.
        strata : array of shape (rows,), optional
            For Cox: rows with the same label share a baseline hazard.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight=sample_weight, offset=offset, strata=strata)

    def _pose(self, X: Any, y: Any, **data: Any) -> tuple[Problem, StepwiseOptions]:
        engine = parameters.one_of("engine", self.engine, ("auto", "step", "fast"))
        direction = parameters.one_of("direction", self.direction, ("both", "forward", "backward"))
        start = parameters.one_of("start", self.start, ("auto", "null", "full"))
        if start == "auto":
            start = "full" if direction == "backward" else "null"
        data["class_weight"] = getattr(self, "class_weight", None)
        problem = self._problem(self._family(), X, y, **data)
        _refuse_family(problem.family)
        design = problem.design
        return problem, StepwiseOptions(
            start,
            direction,
            parameters.one_of("criterion", self.criterion, ("aic", "aicc", "bic")),
            parameters.one_of("factors", self.factors, ("levels", "whole")) == "whole",
            parameters.whole_number("max_steps", self.max_steps, 0),
            design.candidates.kept(design.encoding, self.keep),
            engine,
        )

    def _solve(self, problem: Problem, options: StepwiseOptions) -> FittedModel:
        selection, walk, moved = fit_stepwise(problem, options)
        moves = {
            "action": _ACTIONS[np.sign(walk.moves)],
            "term": ["", *moved],
            "residual_df": walk.residual_df,
            "rss" if problem.family.least_squares else "deviance": walk.deviance,
            "aic": walk.criterion,
        }
        search = Moves(pd.DataFrame(moves), options.start, options.criterion, walk.steadied)
        return self._conclude(problem, selection, search)


def _refuse_family(family: Family) -> None:
    if family.r_call.fitter is None:
        # The first words are those that scikit-learn expects.
        start = "Only binary classification is supported. " * family.has_classes
        raise ValueError(
            f"{start}R's step takes lm, glm and coxph, which do not fit y as it is "
            f"({family.title}). Fit one {family.output} at a time, or use the lasso."
        )
    if family.provisional() is not None:
        raise ValueError(
            f"R's step compares models of one family, so family={family.name!r} needs its "
            f"{' and '.join(family.settable)} in family_args. A lasso fit estimates it: pass that "
            "fit's family_args_."
        )
