"""Regression with interactions and squares that keeps strong heredity.

Importing this package loads neither scikit-learn nor R; the first name that is used does the
former, and the first fit that needs it the latter.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hstd_r._version import __version__
from hstd_r.bridge.errors import RError, RSetupError, RWarning

if TYPE_CHECKING:
    from hstd_r.estimators.base import load
    from hstd_r.estimators.features import HierarchicalFeatures
    from hstd_r.estimators.lasso import HierarchicalLasso, HierarchicalLassoClassifier
    from hstd_r.estimators.selector import HierarchicalSelector
    from hstd_r.estimators.shim import Shim
    from hstd_r.estimators.stepwise import HierarchicalStepwise, HierarchicalStepwiseClassifier
    from hstd_r.inference.assess import assess
    from hstd_r.inference.significance import significance
    from hstd_r.inference.stability import stability

_HOMES = {
    "HierarchicalFeatures": "estimators.features",
    "HierarchicalLasso": "estimators.lasso",
    "HierarchicalLassoClassifier": "estimators.lasso",
    "HierarchicalSelector": "estimators.selector",
    "HierarchicalStepwise": "estimators.stepwise",
    "HierarchicalStepwiseClassifier": "estimators.stepwise",
    "Shim": "estimators.shim",
    "assess": "inference.assess",
    "load": "estimators.base",
    "significance": "inference.significance",
    "stability": "inference.stability",
}

__all__ = [
    "HierarchicalFeatures",
    "HierarchicalLasso",
    "HierarchicalLassoClassifier",
    "HierarchicalSelector",
    "HierarchicalStepwise",
    "HierarchicalStepwiseClassifier",
    "RError",
    "RSetupError",
    "RWarning",
    "Shim",
    "__version__",
    "assess",
    "load",
    "significance",
    "stability",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"hstd_r.{_HOMES[name]}"), name)
    if name == "replication":
        return import_module("hstd_r.replication")
    raise AttributeError(f"module 'hstd_r' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
