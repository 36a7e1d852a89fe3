"""The lasso and the elastic net, through glmnet."""

from typing import Any

from sklearn.utils import Tags

from hstd_r.estimators.base import with_design_parameters
from hstd_r.estimators.glmnet_model import GlmnetModel
from hstd_r.estimators.predictions import Classifier, Regressor
from hstd_r.families.base import Family
from hstd_r.families.classes import Classes
from hstd_r.families.known import OF_NUMBERS
from hstd_r.inputs.family import read_family


@with_design_parameters
class HierarchicalLasso(Regressor, GlmnetModel):
    """The lasso with interactions and squares under strong heredity, fitted by R's glmnet.

    Parameters
    ----------
    family : str, default="gaussian"
        "gaussian", "poisson" or "cox"; "gamma", "tweedie" or "negative_binomial", with log links;
        "binomial", for shares with the trials as ``sample_weight``; "mgaussian", for several
        responses.
    family_args : dict, optional
        ``{"power": 1.5}`` for Tweedie, which is the default, or ``{"theta": 2}`` for the negative
        binomial, which is otherwise estimated. For Cox, ``{"ties": "efron"}`` takes Efron's rule
        for tied times in place of Breslow's, and needs glmnet 5.
    l1_ratio : float, default=1.0
        glmnet's ``alpha``: 1 is the lasso, 0 is ridge.
    lambdas : float or list of float, optional
        The penalties to choose from, by default glmnet's path. One value is fitted untuned.
    cv : int, splitter or array of shape (rows,), default=10
        A number of folds, any scikit-learn splitter, or each row's fold.
    rule : {"min", "1se"}, default="min"
        cv.glmnet's ``lambda.min`` or ``lambda.1se``.
    second_order_penalty : "auto", float or list of float, default="auto"
        The penalty factor of pairs and squares; that of main effects is 1, and inf leaves main
        effects only. A list is tuned on the same folds. "auto" is 1, or under the guard is tuned.
    keep : list of str, default=()
        Terms that are not penalised, such as ``["age", "age:bmi"]``.
    engine : {"auto", "dense", "screened"}, default="auto"
        "dense" hands glmnet the whole design. "screened" never builds it, and reaches millions of
        terms. "auto" is dense for all but large designs.
    random_state : int or None, default=0
        Gives the folds of ``set.seed(random_state); cv.glmnet(...)``.
    glmnet_args : dict, optional
        Further arguments of glmnet and cv.glmnet, such as ``{"thresh": 1e-10}``.
    relax : bool, default=False
        Blend each fit with the unpenalised fit of its terms, by a gamma that is tuned too.
    penalty_factor : dict, optional
        glmnet's penalty factors by the name of a term or a factor, such as ``{"age": 0.5}``.
    n_jobs : int, optional
        Workers for the folds, as in joblib. The result does not depend on it.
    {design_parameters}

    Attributes
    ----------
    coef_ : pandas.Series
        The terms in the model, on the user's scale, in design order.
    standardized_coef_ : pandas.Series
        The same terms as glmnet saw them; an inherited parent has 0.
    intercept_ : float
        On the user's scale. Cox has none; there it is the constant that centring adds, so that
        the linear predictor is glmnet's.
    lambda_, second_order_penalty_, gamma_ : float
        The chosen penalties, and for the relaxed lasso the share of the penalised fit.
    family_args_ : dict
        The power, theta or ties that was used.
    feature_importances_ : numpy.ndarray
        For each column of X, the length of the standardized coefficients of its terms.
    cautions_ : list of str
        The warnings of the fit.
    path_ : pandas.DataFrame
        A row for each ``lambda``: ``n_selected``, ``deviance_ratio``, and the held-out ``loss``
        with its ``loss_se``.
    coef_path_ : pandas.DataFrame
        Lambdas × terms, on the user's scale.
    provenance_ : dict
        The versions of hstd_r, R, glmnet and rpy2, the engine and the seed.
    """

    def __init__(
        self,
        family: str = "gaussian",
        *,
        family_args: dict[str, float | str] | None = None,
        l1_ratio: float = 1.0,
        lambdas: Any = None,
        cv: Any = 10,
        rule: str = "min",
        second_order_penalty: Any = "auto",
        keep: Any = (),
        engine: str = "auto",
        random_state: Any = 0,
        glmnet_args: dict[str, Any] | None = None,
        relax: bool = False,
        penalty_factor: dict[str, float] | None = None,
        n_jobs: int | None = None,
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
        family = OF_NUMBERS.get(str(self.family), Family)
        tags.target_tags.multi_output = family.output == "response"
        tags.target_tags.positive_only = family.needs_positive_y
        return tags


@with_design_parameters
class HierarchicalLassoClassifier(Classifier, GlmnetModel):
    """The binomial or multinomial lasso under strong heredity, fitted by R's glmnet.

    Parameters
    ----------
    l1_ratio, lambdas, cv, rule, second_order_penalty, keep, engine, random_state, glmnet_args
        As for `HierarchicalLasso`.
    relax, penalty_factor, n_jobs
        Likewise.
    class_weight : dict or "balanced", optional
        Multiplies each row's weight by that of its class, as in scikit-learn.
    {design_parameters}

    Attributes
    ----------
    classes_ : numpy.ndarray
        The labels, sorted. With two, the coefficients are log-odds of the second.
    coef_, standardized_coef_ : pandas.Series or pandas.DataFrame
        As for `HierarchicalLasso`; past two classes, terms × classes.
    intercept_ : float or pandas.Series
        Past two classes, one for each.
    lambda_, path_, coef_path_, provenance_
        As for `HierarchicalLasso`.
    """

    def __init__(
        self,
        *,
        l1_ratio: float = 1.0,
        lambdas: Any = None,
        cv: Any = 10,
        rule: str = "min",
        second_order_penalty: Any = "auto",
        keep: Any = (),
        engine: str = "auto",
        random_state: Any = 0,
        glmnet_args: dict[str, Any] | None = None,
        relax: bool = False,
        penalty_factor: dict[str, float] | None = None,
        n_jobs: int | None = None,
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
