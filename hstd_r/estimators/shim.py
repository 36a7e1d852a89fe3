"""SHIM, the strong heredity interaction model."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hstd_r.design.frames import Floats
from hstd_r.estimators.docstrings import documented
from hstd_r.estimators.results import Regressor
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs import parameters
from hstd_r.inputs.folds import with_folds
from hstd_r.inputs.problem import Problem
from hstd_r.model.fitted import FittedModel
from hstd_r.model.searches import ShimGrid
from hstd_r.selectors.shim import ShimOptions, fit_shim
from hstd_r.types import (
    CrossValidation,
    Forbidden,
    MissingValues,
    Names,
    Numbers,
    Pairs,
    PerRow,
    Seed,
    Table,
    ValidationSet,
)

# Powers and products of the penalties must neither overflow nor vanish.
_SMALLEST = 1e-30
_LARGEST = 1e30


@documented
class Shim(Regressor):
    """The strong heredity interaction model of Choi, Li and Zhu, fitted in plain R.

    A pair's coefficient is ``gamma * beta_j * beta_k`` and a square's ``gamma * beta_j``, with
    lasso penalties on the betas and the gammas. Heredity comes from that form, so the columns get
    regular standardization, and the fit depends on each predictor's origin.

    Parameters
    ----------
    solver : one of "exact", "lqa"
        "exact" is coordinate descent with true zeros, and ignores the units of X and y. "lqa" is
        the iteration of the paper's simulations: its grid is in the units of y, it leaves
        coefficients near 1e-10 in the model, and it needs more rows than terms.
    lambdas : float or list of float
        The overall penalties to try, by default the solver's own.
    ratios : float or list of float
        How heavily second-order terms are penalised beside main effects, by default the solver's
        own. Each is tried with each lambda; one lambda with one ratio is fitted untuned.
    random_state : int or None
        Seeds the folds, which are those of `HierarchicalLasso`.

    Attributes
    ----------
    coef_, standardized_coef_, intercept_, provenance_
        As for `HierarchicalLasso`.
    lambda_, ratio_ : float
        The chosen grid point.
    path_ : pandas.DataFrame
        A row for each ``lambda`` and ``ratio``: the penalties ``lambda_main``, ``lambda_pair`` and
        ``lambda_square`` that they stand for, ``n_selected`` (over folds, the rounded mean), the
        held-out mean squared error ``loss`` with its ``loss_se``, and whether it ``converged``.
    """

    standardization = "regular"
    _select = staticmethod(fit_shim)
    # Groups that scikit-learn routes to an outer splitter have to hold in the inner folds too.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        solver: str = "exact",
        *,
        lambdas: Numbers | None = None,
        ratios: Numbers | None = None,
        cv: CrossValidation = 5,
        random_state: Seed = 0,
        interactions: Pairs = True,
        squares: bool | Names = True,
        guard: bool = False,
        n_jobs: int | None = None,
        missing_values: MissingValues = None,
        reference: dict[str, Any] | None = None,
        shapes: dict[str, str] | None = None,
        forbid: Forbidden = None,
    ) -> None:
        self._set_parameters(locals())

    def fit(
        self,
        X: Table,
        y: PerRow,
        sample_weight: PerRow | None = None,
        *,
        offset: PerRow | None = None,
        validation: ValidationSet | None = None,
        groups: PerRow | None = None,
    ) -> "Shim":
        """Fit the grid, and keep the point that predicts held-out rows best.

        Parameters
        ----------
        y
            A numeric response.
        sample_weight : array of shape (rows,)
            Weights of the squared residuals. Only their proportions matter.
        offset
            Added to the linear predictor.
        validation : tuple
            ``(X, y)``, ``(X, y, weights)`` or ``(X, y, weights, offset)``: rows to tune on, in
            place of cross-validation.

        Returns
        -------
        self

        Warns
        -----
        sklearn.exceptions.ConvergenceWarning
            If the fit that is kept did not converge.
        """
        data = {"offset": offset, "validation": validation, "groups": groups}
        return self._fit(X, y, sample_weight=sample_weight, **data)

    def _family(self) -> Gaussian:
        return Gaussian()

    def _validate(self, X: Any, y: Any, **data: Any) -> tuple[Problem, ShimOptions]:
        options = ShimOptions(
            parameters.one_of("solver", self.solver, ("exact", "lqa")),
            _grid_axis("lambdas", self.lambdas),
            _grid_axis("ratios", self.ratios),
            parameters.jobs(self.n_jobs),
        )
        seed = parameters.seed(self.random_state)
        groups = data.pop("groups", None)
        problem = replace(self._read_problem(self._family(), X, y, **data), seed=seed)
        if not options.is_one_point:
            problem = with_folds(problem, X, self.cv, groups)
        return problem, options

    def _build_result(self, problem: Problem, options: ShimOptions, found: Any) -> FittedModel:
        selection, tuning = found
        path = pd.DataFrame(tuning.path).astype({"converged": bool})
        grid = ShimGrid(tuning.lambda_, path, problem.family.loss_name, tuning.ratio)
        return self._build_model(problem, selection, grid)


def _grid_axis(name: str, given: Any) -> Floats | None:
    if given is None:
        return None
    values = np.asarray(given, dtype=object).ravel()
    if not len(values):
        raise ValueError(f"{name} is empty. Give at least one value, or None for the default.")
    return np.unique([parameters.number(f"Each of {name}", v, _SMALLEST, _LARGEST) for v in values])
