"""Stepwise selection by AIC, AICc or BIC."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from hstd_r.estimators.docstrings import documented
from hstd_r.estimators.results import Classifier, HierarchicalModel, Regressor
from hstd_r.families.base import Family
from hstd_r.families.classes import Classes
from hstd_r.families.known import OF_NUMBERS
from hstd_r.inputs import parameters
from hstd_r.inputs.parameters import read_family
from hstd_r.inputs.problem import Problem
from hstd_r.messages import Message
from hstd_r.model.fitted import FittedModel
from hstd_r.model.searches import Moves
from hstd_r.selectors.stepwise.search import DEFAULT_MAX_STEPS, StepwiseOptions
from hstd_r.selectors.stepwise.selection import fit_stepwise
from hstd_r.types import ClassWeight, Forbidden, MissingValues, Names, Pairs, PerRow, Table

_Self = TypeVar("_Self", bound="BaseStepwise")
_ACTIONS = np.array(["start", "add", "drop"], dtype=object)


class BaseStepwise(HierarchicalModel):
    """What the stepwise regressor and classifier share."""

    _select = staticmethod(fit_stepwise)

    start: str
    direction: str
    criterion: str
    factors: str
    max_steps: int
    keep: Any
    engine: str

    def fit(
        self: _Self,
        X: Table,
        y: PerRow,
        sample_weight: PerRow | None = None,
        *,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
    ) -> _Self:
        """Search for the model with the least criterion.

        Parameters
        ----------
        y
            The response. For Cox, the columns time and event, or start, stop and event.
        sample_weight : array of shape (rows,)
            The weights of ``lm``, ``glm`` or ``coxph``. Rows of weight 0 do not count in n.
        offset
            Added to the linear predictor.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight=sample_weight, offset=offset, strata=strata)

    def _validate(self, X: Any, y: Any, **data: Any) -> tuple[Problem, StepwiseOptions]:
        engine = parameters.one_of("engine", self.engine, ("auto", "step", "fast"))
        direction = parameters.one_of("direction", self.direction, ("both", "forward", "backward"))
        start = parameters.one_of("start", self.start, ("auto", "null", "full"))
        if start == "auto":
            start = "full" if direction == "backward" else "null"
        data["class_weight"] = getattr(self, "class_weight", None)
        problem = self._read_problem(self._family(), X, y, **data)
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

    def _build_result(self, problem: Problem, options: StepwiseOptions, found: Any) -> FittedModel:
        selection, walk, moved = found
        moves = {
            "action": _ACTIONS[np.sign(walk.moves)],
            "term": ["", *moved],
            "residual_df": walk.residual_df,
            "rss" if problem.family.least_squares else "deviance": walk.deviance,
            "aic": walk.criterion,
        }
        search = Moves(pd.DataFrame(moves), options.start, options.criterion, walk.restarted)
        return self._build_model(problem, selection, search)


def _refuse_family(family: Family) -> None:
    if family.r_call.fitter is None:
        # The first words are those that scikit-learn expects.
        start = "Only binary classification is supported. " if family.has_classes else ""
        raise ValueError(
            f"{start}R's step takes lm, glm and coxph, which do not fit y as it is "
            f"({family.title}). Fit one {family.output} at a time, or use the lasso."
        )
    if family.provisional() is not None:
        raise ValueError(
            Message(
                "R's step compares models of one family, so this one needs its {} in "
                "{family_args}. A lasso fit estimates it: pass what that found.",
                " and ".join(family.settable),
            )
        )


@documented
class HierarchicalStepwise(Regressor, BaseStepwise):
    """Stepwise regression with interactions and squares under strong heredity, as R's ``step``.

    Parameters
    ----------
    family : str
        "gaussian", "poisson" or "cox"; "gamma" or "negative_binomial", with log links; "binomial",
        for shares with the trials as ``sample_weight``.
    family_args : dict
        The negative binomial needs its theta, such as ``{"theta": 2}``. For Cox,
        ``{"ties": "efron"}`` takes Efron's rule for tied times in place of Breslow's.
    keep : list of str
        Terms that are always in the model.
    engine : one of "auto", "step", "fast"
        "step" calls R's ``stats::step``. For least squares by levels, "fast" makes the same moves
        without R and reaches far larger designs; "auto" takes it where "step" would need more
        than a few seconds.

    Attributes
    ----------
    coef_, standardized_coef_, intercept_, feature_importances_, cautions_, provenance_
        As for `HierarchicalLasso`.
    moves_ : pandas.DataFrame
        The start and each move: ``action`` (start, add, drop), ``term``, ``residual_df``, ``rss``
        (in other families, ``deviance``) and ``aic``, which as in R holds whichever criterion.
    """

    def __init__(
        self,
        family: str = "gaussian",
        *,
        family_args: dict[str, float | str] | None = None,
        start: str = "auto",
        direction: str = "both",
        criterion: str = "aic",
        factors: str = "levels",
        max_steps: int = DEFAULT_MAX_STEPS,
        keep: Names = (),
        engine: str = "auto",
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Pairs = True,
        squares: bool | Names = True,
        guard: bool = False,
        missing_values: MissingValues = None,
        reference: dict[str, Any] | None = None,
        shapes: dict[str, str] | None = None,
        forbid: Forbidden = None,
    ) -> None:
        self._set_parameters(locals())

    def _family(self) -> Family:
        return read_family(self.family, self.family_args)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = OF_NUMBERS.get(str(self.family), Family).needs_positive_y
        return tags


@documented
class HierarchicalStepwiseClassifier(Classifier, BaseStepwise):
    """Stepwise logistic regression of two classes under strong heredity, by R's ``step``.

    Parameters
    ----------
    keep
        Terms that are always in the model.
    engine : one of "auto", "step"
        Both call R's ``stats::step``.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The two labels, sorted. The coefficients are log-odds of the second.
    coef_, standardized_coef_, intercept_, moves_, provenance_
        As for `HierarchicalStepwise`.
    """

    def __init__(
        self,
        *,
        start: str = "auto",
        direction: str = "both",
        criterion: str = "aic",
        factors: str = "levels",
        max_steps: int = DEFAULT_MAX_STEPS,
        keep: Names = (),
        engine: str = "auto",
        class_weight: ClassWeight = None,
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Pairs = True,
        squares: bool | Names = True,
        guard: bool = False,
        missing_values: MissingValues = None,
        reference: dict[str, Any] | None = None,
        shapes: dict[str, str] | None = None,
        forbid: Forbidden = None,
    ) -> None:
        self._set_parameters(locals())

    def _family(self) -> Family:
        return Classes()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
