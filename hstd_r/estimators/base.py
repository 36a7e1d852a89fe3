"""What all estimators share: the design's parameters, the way of a fit, and the model file."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

import hstd_r
from hstd_r.design.encoding import blanked_frame
from hstd_r.design.frames import as_frame
from hstd_r.design.guard import guards_table
from hstd_r.families.base import Family
from hstd_r.inputs.data import PER_ROW, require_same_index
from hstd_r.inputs.problem import Problem, Selection, read_problem
from hstd_r.messages import collecting
from hstd_r.model.coverage import Coverage
from hstd_r.model.diagnostics import check_separation, check_terms
from hstd_r.model.fitted import FittedDesign, FittedModel, build_model, fitted_attributes
from hstd_r.model.searches import Search
from hstd_r.selectors import progress
from hstd_r.storage.model_file import read_model, write_model
from hstd_r.types import FilePath

_Self = TypeVar("_Self", bound="BaseHierarchical")
_DESIGN_SETTINGS = (
    *("standardization", "scaling", "shift", "interactions", "squares", "guard"),
    *("missing_values", "reference", "shapes", "forbid", "_screens_products", "_fixed_guards"),
)


def fitted_model(estimator: Any) -> Any:
    """Return the `FittedModel` of a fitted estimator, or the `FittedDesign` of the transformer."""
    check_is_fitted(estimator)
    return estimator._fitted


class BaseHierarchical(BaseEstimator):
    """An estimator that builds a design. One with fewer parameters overrides these defaults."""

    standardization: str = "hierarchical"
    scaling: str = "mean_sd"
    shift: float | str = "auto"
    interactions: Any = True
    squares: Any = True
    guard: bool = False
    missing_values: Any = None
    reference: Any = None
    shapes: Any = None
    forbid: Any = None
    # No parameters: whether the selector screens the guard's pairs, and guards settled beforehand.
    _screens_products: bool = False
    _fixed_guards: tuple = ()
    # The selector: a function of what `_validate` returns.
    _select: Callable[[Problem, Any], Any]

    def _set_parameters(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's ``locals()``; scikit-learn needs each in the signature."""
        self.__dict__.update({k: v for k, v in arguments.items() if k not in ("self", "__class__")})

    def _parameters(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name == name.strip("_")}

    def _design_settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _DESIGN_SETTINGS}

    def _validate(self, X: Any, y: Any, **data: Any) -> tuple[Problem, Any]:
        """Check the arguments of ``fit`` and the parameters; return the selector's options too."""
        raise NotImplementedError

    def _read_problem(self, family: Family, X: Any, y: Any, **data: Any) -> Problem:
        return read_problem(type(self).__name__, self._design_settings(), family, X, y, **data)

    def _search(self, X: Any, y: Any, **data: Any) -> tuple[Problem, Any, Any]:
        """Return what `_validate` does, and what the selector finds."""
        problem, options = self._validate(X, y, **data)
        return problem, options, self._select(problem, options)

    def _build_result(self, problem: Problem, options: Any, found: Any) -> FittedModel:
        """Turn what `_select` found into a model, by way of `_build_model`."""
        raise NotImplementedError

    def _reduce(
        self, X: Any, problem: Problem, options: Any, found: Any, model: FittedModel
    ) -> tuple[Problem, FittedModel]:
        """Return the model with no more terms than were asked for, and its own problem."""
        return problem, model

    def _build_model(self, problem: Problem, selection: Selection, search: Search) -> FittedModel:
        return build_model(type(self).__name__, self._parameters(), problem, selection, search)

    def _fit(self: _Self, X: Any, y: Any, **data: Any) -> _Self:
        """The way of every fit that selects terms."""
        per_row = {name: data.get(name) for name in PER_ROW}
        require_same_index(X=X, y=y, **per_row, cv=getattr(self, "cv", None))
        with collecting() as cautions, progress.showing():
            problem, options, found = self._search(X, y, **data)
            model = self._build_result(problem, options, found)
            X = blanked_frame(problem.design.encoding.variables, as_frame(X))
            problem, model = self._reduce(X, problem, options, found, model)
            terms = np.union1d(model.basis.terms, model.search.other_terms)
            coverage = Coverage.of(X, problem.design, terms)
            check_separation(model.family, model.explained, cautions)
            if not self.guard:
                check_terms(problem.design, model.polynomial.selected, model.aliases, coverage)
        has_groups = data.get("groups") is not None
        self._set_fitted_attributes(
            replace(model, coverage=coverage, has_groups=has_groups, cautions=tuple(cautions))
        )
        return self

    def _set_fitted_attributes(self, fitted: FittedModel | FittedDesign) -> None:
        """Replace the last fit, which stays until this one has succeeded."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._fitted = fitted
        names = [variable.name for variable in fitted.encoding.variables]
        self.n_features_in_ = len(names)
        if fitted.encoding.named:
            self.feature_names_in_ = np.array(names, dtype=object)
        self.cautions_ = list(fitted.cautions)
        if fitted.encoding.guarded:
            self.guards_ = guards_table(fitted.encoding)
        if isinstance(fitted, FittedModel):
            self.__dict__.update(fitted_attributes(fitted))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.guard is True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def save(self, path: FilePath) -> None:
        """Write the fitted estimator to a JSON file, which `load` reads back with no need for R.

        The file opens in every later release, whereas a pickle is good for this version only.

        Parameters
        ----------
        path : str or path
            Replaced in one step, so a failed save leaves an older file whole.
        """
        fitted = fitted_model(self)
        # A user's subclass is stored as the class of ours that it extends.
        ours: Any = next(cls for cls in type(self).__mro__ if cls.__module__.startswith("hstd_r."))
        settings = {name: fitted.settings[name] for name in ours._get_param_names()}
        write_model(replace(fitted, estimator=ours.__name__, settings=settings), path)


def load(path: FilePath) -> Any:
    """Read a file that an estimator's ``save`` wrote. This needs no R, and runs no code from it.

    Parameters
    ----------
    path : str or path
        The model file.

    Returns
    -------
    estimator
        Fitted, of the class that was saved, and predicting bit for bit the same.

    Raises
    ------
    ValueError
        If the file is damaged, or of a newer format.
    """
    return read_model(path, _estimator)


def _estimator(fitted: FittedModel | FittedDesign) -> Any:
    public = {name: getattr(hstd_r, name) for name in hstd_r.__all__}
    classes = {name: item for name, item in public.items() if hasattr(item, "save")}
    estimator = classes[fitted.estimator](**fitted.settings)
    if isinstance(fitted, FittedDesign) != hasattr(estimator, "transform"):
        raise ValueError("its estimator and its content do not agree")
    # A file from an earlier release lacks the parameters that came later.
    estimator._set_fitted_attributes(replace(fitted, settings=estimator._parameters()))
    return estimator
