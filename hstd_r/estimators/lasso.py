"""The lasso and the elastic net, through glmnet."""

from typing import Any

from sklearn.utils import Tags

from hstd_r.estimators.base import with_design_parameters
from hstd_r.estimators.glmnet_model import GlmnetModel
from hstd_r.estimators.predictions import Classifier, Regressor
from hstd_r.families.base import Family
from hstd_r.families.known import OF_CLASSES, OF_NUMBERS
from hstd_r.inputs import parameters


@with_design_parameters
class HierarchicalLasso(Regressor, GlmnetModel):
    """The lasso with interactions and squares under strong heredity, fitted by R's glmnet.

    Parameters
    ----------
    family : {"gaussian", "poisson", "cox"}, default="gaussian"
        The kind of response. Cox uses Breslow's rule for ties.
    l1_ratio : float, default=1.0
        glmnet's ``alpha``: 1 is the lasso, 0 is ridge.
    lambdas : float or list of float, optional
        The penalties to choose from, by default glmnet's path. One value is fitted untuned.
    cv : int, splitter or array of shape (rows,), default=10
        A number of folds, a splitter whose test sets partition the rows, or each row's fold.
    rule : {"min", "1se"}, default="min"
        cv.glmnet's ``lambda.min`` or ``lambda.1se``.
    second_order_penalty : float, default=1.0
        The penalty factor of pairs and squares; that of main effects is 1.
    keep : list of str, default=()
        Terms that are not penalised, such as ``["age", "age:bmi"]``.
    engine : {"auto", "dense", "screened"}, default="auto"
        "dense" hands glmnet the whole design. "screened" never builds it, and reaches millions of
        terms. "auto" is dense for all but large designs.
    random_state : int or None, default=0
        Gives the folds of ``set.seed(random_state); cv.glmnet(...)``.
    glmnet_args : dict, optional
        Further arguments of glmnet and cv.glmnet, such as ``{"thresh": 1e-10}``.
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
    lambda_ : float
        The chosen penalty.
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
        l1_ratio: float = 1.0,
        lambdas: Any = None,
        cv: Any = 10,
        rule: str = "min",
        second_order_penalty: float = 1.0,
        keep: Any = (),
        engine: str = "auto",
        random_state: Any = 0,
        glmnet_args: dict[str, Any] | None = None,
        standardization: str = "hierarchical",
        scaling: str = "mean_sd",
        shift: float | str = "auto",
        interactions: Any = True,
        squares: Any = True,
    ) -> None:
        self._set_parameters(locals())

    def _family(self) -> Family:
        if isinstance(self.family, str) and self.family in OF_CLASSES.keys() - OF_NUMBERS.keys():
            raise ValueError(f"For family={self.family!r}, use HierarchicalLassoClassifier.")
        return OF_NUMBERS[parameters.one_of("family", self.family, list(OF_NUMBERS))]()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        family = OF_NUMBERS.get(str(self.family), Family)
        tags.target_tags.positive_only = family.needs_positive_y
        return tags


@with_design_parameters
class HierarchicalLassoClassifier(Classifier, GlmnetModel):
    """The binomial or multinomial lasso under strong heredity, fitted by R's glmnet.

    Parameters
    ----------
    l1_ratio, lambdas, cv, rule, second_order_penalty, keep, engine, random_state, glmnet_args
        As for `HierarchicalLasso`.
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
