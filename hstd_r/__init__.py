"""Regression with interactions and squares that keeps strong heredity.

Importing this package loads neither scikit-learn nor R; the first name that is used does the
former, and the first fit that needs it the latter.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hstd_r._version import __version__
from hstd_r.bridge.errors import RError, RSetupError, RWarning

if TYPE_CHECKING:
    from hstd_r.api import (
        HierarchicalFeatures,
        HierarchicalLasso,
        HierarchicalLassoClassifier,
        HierarchicalSelector,
        HierarchicalStepwise,
        Shim,
        load,
        stability,
    )

__all__ = [
    "HierarchicalFeatures",
    "HierarchicalLasso",
    "HierarchicalLassoClassifier",
    "HierarchicalSelector",
    "HierarchicalStepwise",
    "RError",
    "RSetupError",
    "RWarning",
    "Shim",
    "__version__",
    "load",
    "stability",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("hstd_r.api"), name)
    if name == "replication":
        return import_module("hstd_r.replication")
    raise AttributeError(f"module 'hstd_r' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
