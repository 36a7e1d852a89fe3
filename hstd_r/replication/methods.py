"""The paper's five methods, as the product's public estimators."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import has_fit_parameter

from hstd_r import HierarchicalLasso, HierarchicalStepwise, Shim
from hstd_r.cautions import collecting
from hstd_r.inputs import parameters
from hstd_r.replication.draws import Rows

METHODS = (
    "hierarchical_lasso",
    "regular_lasso",
    "hierarchical_stepwise",
    "regular_stepwise",
    "shim",
)


def paper_estimator(method: str, scaling: str, stepwise_engine: str) -> Any:
    """Return one of the paper's methods, unfitted."""
    if method == "shim":
        return Shim(solver="lqa")
    standardization, selector = method.split("_")
    design: dict[str, Any] = {"standardization": standardization, "scaling": scaling}
    if selector == "lasso":
        return HierarchicalLasso(engine="dense", **design)
    return HierarchicalStepwise(engine=stepwise_engine, **design)


def read_methods(methods: Any) -> dict[str, Any]:
    """Map each method's name to the user's estimator, or to the name of one of the paper's."""
    if isinstance(methods, Mapping):
        named = list(methods.items())
    else:
        entries = methods if np.iterable(methods) and not isinstance(methods, str) else [methods]
        named = [_with_name(entry) for entry in entries]
    for _, method in named:
        if not hasattr(method, "fit"):
            parameters.one_of("A method that is no estimator", method, METHODS)
    if len(dict(named)) < len(named):
        raise ValueError("Two methods have the same name. Pass a dict of names to estimators.")
    return dict(named)


def _with_name(entry: Any) -> tuple[str, Any]:
    if isinstance(entry, tuple) and len(entry) == 2:
        return entry
    return (entry if isinstance(entry, str) else type(entry).__name__), entry


def fit_method(estimator: Any, train: Rows, validation: Rows) -> Any:
    """Fit a clone, tuned on the validation rows if its ``fit`` takes them."""
    tuning = {"validation": validation} if has_fit_parameter(estimator, "validation") else {}
    with warnings.catch_warnings():
        # The protocol takes glmnet's path as far as it goes.
        warnings.filterwarnings("ignore", "The chosen lambda.* is the last of the path")
        if isinstance(estimator, Shim) and estimator.solver == "lqa":
            # The protocol keeps the 200th iterate of the few grid points that cycle.
            warnings.simplefilter("ignore", ConvergenceWarning)
        model = clone(estimator).fit(*train, **tuning)
    if not isinstance(getattr(model, "coef_", None), pd.Series):
        raise ValueError(
            f"{type(model).__name__} has no coef_ that is a Series by term name, so it cannot be "
            "scored. Wrap a scikit-learn model in HierarchicalSelector."
        )
    return model


def holdout_mse(model: Any, rows: Rows) -> float:
    """Return the mean squared error of a model on these rows."""
    X, y = rows
    # The protocol scores every test row, however far from the training rows it lies.
    with collecting(quiet=True):
        return float(((y.to_numpy() - model.predict(X)) ** 2).mean())


def method_title(method: str) -> str:
    """Write a method's name for a reader."""
    return "SHIM" if method == "shim" else method.replace("_", " ").capitalize()
