"""The public estimators: each is its estimator with the reporting methods added.

They are joined here so that the estimators need not import the layer above them.
"""

import os
from typing import Any

from hstd_r.estimators import lasso, selector, shim, stepwise
from hstd_r.estimators.features import HierarchicalFeatures
from hstd_r.estimators.model_file import load_model
from hstd_r.estimators.stability import stability
from hstd_r.reporting.reports import Reports

__all__ = [
    "HierarchicalFeatures",
    "HierarchicalLasso",
    "HierarchicalLassoClassifier",
    "HierarchicalSelector",
    "HierarchicalStepwise",
    "Shim",
    "load",
    "stability",
]


class HierarchicalLasso(Reports, lasso.HierarchicalLasso):
    __doc__ = lasso.HierarchicalLasso.__doc__


class HierarchicalLassoClassifier(Reports, lasso.HierarchicalLassoClassifier):
    __doc__ = lasso.HierarchicalLassoClassifier.__doc__


class HierarchicalStepwise(Reports, stepwise.HierarchicalStepwise):
    __doc__ = stepwise.HierarchicalStepwise.__doc__


class HierarchicalSelector(Reports, selector.HierarchicalSelector):
    __doc__ = selector.HierarchicalSelector.__doc__


class Shim(Reports, shim.Shim):
    __doc__ = shim.Shim.__doc__


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file that an estimator's ``save`` wrote. This needs no R, and runs no code from it.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    estimator
        Fitted, of the class that was saved, and predicting bit for bit the same.

    Raises
    ------
    ValueError
        If the file is damaged, or of a newer format.
    """
    classes = (
        HierarchicalFeatures,
        HierarchicalLasso,
        HierarchicalLassoClassifier,
        HierarchicalSelector,
        HierarchicalStepwise,
        Shim,
    )
    return load_model(path, {cls.__name__: cls for cls in classes})
