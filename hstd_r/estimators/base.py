"""What all estimators share: the design's parameters, and taking on the result of a fit."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from hstd_r.design.guards import guards_table
from hstd_r.model.fitted import FittedDesign, FittedModel
from hstd_r.storage.model_file import write_model

DESIGN_PARAMETERS = """standardization : {"hierarchical", "regular"}, default="hierarchical"
        "hierarchical" scales the predictors and then multiplies them, which keeps heredity.
        "regular", the baseline, multiplies first and scales each column on its own.
    scaling : {"mean_sd", "median_iqr"}, default="mean_sd"
        The centre and scale of a column. Weights play no part in them.
    shift : "auto" or float, default="auto"
        A centre of zero is moved by about this multiple of the scale, so that parents get a
        coefficient. "auto" is 1e-4, and 0 turns it off.
    interactions : bool, str or list of pairs of names, default=True
        All pairs, none, those of one column, or those listed, such as ``[("age", "bmi")]``.
    squares : bool or list of names, default=True
        All squares, none, or those of the listed columns. A two-valued column has none.
    guard : bool, default=False
        Take a raw table as it comes: missing values, rare and unseen levels, outliers and skew.
        Without it, the fit is R's own. ``guards_`` then has a row for each column: its ``kind``,
        and the ``reason`` if it was left out; the ``missing`` rows and their ``fill``; the bounds
        ``lower`` and ``upper``, and the rows ``clipped``; its ``log``, ``knots`` and
        ``rare_levels``; and the names of its ``encoded`` columns."""


def with_design_parameters(cls: type) -> Any:
    """Write the shared parameters into a docstring, in place of ``{design_parameters}``."""
    indent = "\n    " if "\n    Parameters" in (cls.__doc__ or "") else "\n"
    shared = DESIGN_PARAMETERS.replace("\n    ", indent)
    cls.__doc__ = (cls.__doc__ or "").replace("{design_parameters}", shared)
    return cls


def fitted_model(estimator: Any) -> Any:
    """Return the `FittedModel` of a fitted estimator, or the `FittedDesign` of the transformer."""
    check_is_fitted(estimator)
    return estimator._fitted


class Designed(BaseEstimator):
    """An estimator that builds a design. One with fewer parameters overrides these defaults."""

    standardization: str = "hierarchical"
    scaling: str = "mean_sd"
    shift: float | str = "auto"
    interactions: Any = True
    squares: Any = True
    guard: bool = False
    # No parameters: whether the selector screens the guard's pairs, and guards settled beforehand.
    _screens: bool = False
    _settled: tuple = ()

    def _set_parameters(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's ``locals()``; scikit-learn needs each in the signature."""
        self.__dict__.update({k: v for k, v in arguments.items() if k not in ("self", "__class__")})

    def _parameters(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name == name.strip("_")}

    def _design_settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Designed.__annotations__}

    def _adopt(self, fitted: FittedModel | FittedDesign, **attributes: Any) -> None:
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
        self.__dict__.update(attributes)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.guard is True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def save(self, path: str | os.PathLike[str]) -> None:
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
