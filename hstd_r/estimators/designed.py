"""What all estimators share on the side of X: the design's parameters and reading new rows."""

import functools
import os
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from hstd_r.design.design import Design, build_design
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats, as_frame, has_names
from hstd_r.design.scaling import AUTO_SHIFT, SCALINGS
from hstd_r.estimators.model_file import save_model
from hstd_r.inputs import parameters

_Fit = TypeVar("_Fit", bound=Callable[..., Any])

DESIGN_PARAMETERS = """standardization : {"hierarchical", "regular"}, default="hierarchical"
        "hierarchical" scales the predictors and then multiplies them, which keeps heredity.
        "regular", the baseline, multiplies first and scales each column on its own.
    scaling : {"mean_sd", "median_iqr"}, default="mean_sd"
        The centre and scale of a column. Weights play no part in them.
    shift : "auto" or float, default="auto"
        A centre of zero is moved by about this multiple of the scale, so that parents get a
        coefficient. "auto" is 1e-4, and 0 turns it off.
    interactions : bool or list of pairs of names, default=True
        All pairs, none, or those listed, such as ``[("age", "bmi")]``.
    squares : bool or list of names, default=True
        All squares, none, or those of the listed columns. A two-valued column has none."""


def with_design_parameters(cls: type) -> Any:
    """Write the shared parameters into a docstring, in place of ``{design_parameters}``."""
    indent = "\n    " if "\n    Parameters" in (cls.__doc__ or "") else "\n"
    shared = DESIGN_PARAMETERS.replace("\n    ", indent)
    cls.__doc__ = (cls.__doc__ or "").replace("{design_parameters}", shared)
    return cls


def replacing_fit(fit: _Fit) -> _Fit:
    """Make ``fit`` start from no fitted attribute, and bring the last fit back if it fails."""

    def take_fitted(estimator: Any) -> dict[str, Any]:
        state = vars(estimator)
        return {name: state.pop(name) for name in list(state) if name.endswith("_")}

    @functools.wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        earlier = take_fitted(self)
        try:
            self._remember_settings()
            return fit(self, *args, **kwargs)
        except BaseException:
            take_fitted(self)
            vars(self).update(earlier)
            raise

    return cast(_Fit, guarded)


class Designed(BaseEstimator):
    """An estimator that builds a design. One with fewer parameters overrides these defaults."""

    standardization: str = "hierarchical"
    scaling: str = "mean_sd"
    shift: float | str = "auto"
    interactions: Any = True
    squares: Any = True

    def _set_design(
        self,
        standardization: str,
        scaling: str,
        shift: float | str,
        interactions: Any,
        squares: Any,
    ) -> None:
        self.standardization = standardization
        self.scaling = scaling
        self.shift = shift
        self.interactions = interactions
        self.squares = squares

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted estimator to a JSON file, which `load` reads back with no need for R.

        Parameters
        ----------
        path : str or path
            Replaced in one step, so a failed save leaves an older file whole.
        """
        # A user's subclass is stored as the class of ours that it extends.
        ours = next(cls for cls in type(self).__mro__ if cls.__module__.startswith("hstd_r."))
        save_model(self, ours, path)

    def _build_design(self, frame: pd.DataFrame, named: bool, weights: Floats | None) -> Design:
        kind = parameters.one_of(
            "standardization", self.standardization, ("hierarchical", "regular")
        )
        is_auto = isinstance(self.shift, str) and self.shift == "auto"
        return build_design(
            frame,
            named=named,
            hierarchical=kind == "hierarchical",
            scaling=parameters.one_of("scaling", self.scaling, SCALINGS),
            shift=AUTO_SHIFT if is_auto else parameters.number('shift ("auto")', self.shift, -1, 1),
            interactions=self.interactions,
            squares=self.squares,
            weights=weights,
        )

    def _remember_settings(self) -> None:
        """Keep the parameters of this fit, which a later ``set_params`` must not relabel."""
        self._settings_ = {
            name: value for name, value in vars(self).items() if name == name.strip("_")
        }

    def _remember_columns(self, encoding: Encoding) -> None:
        self._encoding_ = encoding
        self.n_features_in_ = len(encoding.variables)
        if encoding.named:
            names = [variable.name for variable in encoding.variables]
            self.feature_names_in_ = np.array(names, dtype=object)

    def _aligned(self, X: Any, encoding: Encoding) -> pd.DataFrame:
        frame = encoding.align(as_frame(X), has_names(X), type(self).__name__)
        if encoding.named and not has_names(X):
            warnings.warn(
                f"X does not have valid feature names, but {type(self).__name__} was fitted with "
                "feature names. Its columns are taken in the order of the fit.",
                UserWarning,
                stacklevel=3,
            )
        return frame
