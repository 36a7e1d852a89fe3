"""Stepwise selection by AIC, AICc or BIC."""

from typing import Any

from sklearn.utils import Tags

from hstd_r.estimators.base import with_design_parameters
from hstd_r.estimators.predictions import Classifier, Regressor
from hstd_r.estimators.stepwise_model import StepwiseModel
from hstd_r.families.base import Family
from hstd_r.families.classes import Classes
from hstd_r.families.known import OF_NUMBERS
from hstd_r.inputs.family import read_family
from hstd_r.selectors.stepwise.search import DEFAULT_MAX_STEPS


@with_design_parameters
class HierarchicalStepwise(Regressor, StepwiseModel):
    """Stepwise regression with interactions and squares under strong heredity, as R's ``step``.

    Parameters
    ----------
    family : str, default="gaussian"
        "gaussian", "poisson" or "cox"; "gamma" or "negative_binomial", with log links; "binomial",
        for shares with the trials as ``sample_weight``.
    family_args : dict, optional
        The negative binomial needs its theta, such as ``{"theta": 2}``. For Cox,
        ``{"ties": "efron"}`` takes Efron's rule for tied times in place of Breslow's.
    start : {"auto", "null", "full"}, default="auto"
        The first model: the intercept and ``keep``, or every term. "auto" is "full" for a backward
        search, and otherwise "null".
    direction : {"both", "forward", "backward"}, default="both"
        The moves allowed.
    criterion : {"aic", "aicc", "bic"}, default="aic"
        ``step``'s ``k = 2``, that with the correction for small samples, or ``k = log(n)``. For
        Cox, n counts the events.
    factors : {"levels", "whole"}, default="levels"
        With "whole", a factor's levels enter and leave together, and so do all the columns of its
        product with another variable.
    max_steps : int, default=1000
        The most moves to make.
    keep : list of str, default=()
        Terms that are always in the model.
    engine : {"auto", "step", "fast"}, default="auto"
        "step" calls R's ``stats::step``. For least squares by levels, "fast" makes the same moves
        without R and reaches far larger designs; "auto" takes it where "step" would need more
        than a few seconds.
    {design_parameters}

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

    def _family(self) -> Family:
        return read_family(self.family, self.family_args)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = OF_NUMBERS.get(str(self.family), Family).needs_positive_y
        return tags


@with_design_parameters
class HierarchicalStepwiseClassifier(Classifier, StepwiseModel):
    """Stepwise logistic regression of two classes under strong heredity, by R's ``step``.

    Parameters
    ----------
    start, direction, criterion, factors, max_steps, keep
        As for `HierarchicalStepwise`.
    engine : {"auto", "step"}, default="auto"
        Both call R's ``stats::step``.
    class_weight : dict or "balanced", optional
        Multiplies each row's weight by that of its class, as in scikit-learn.
    {design_parameters}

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
        keep: Any = (),
        engine: str = "auto",
        class_weight: Any = None,
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Any = True,
        squares: Any = True,
        guard: bool = False,
    ) -> None:
        self._set_parameters(locals())

    def _family(self) -> Family:
        return Classes()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
