"""The public estimators: each is its estimator with the reporting methods added.

They are joined here so that the estimators need not import the layer above them.
"""

from hstd_r.estimators import lasso
from hstd_r.estimators.features import HierarchicalFeatures
from hstd_r.reporting.reports import Reports


class HierarchicalLasso(Reports, lasso.HierarchicalLasso):
    __doc__ = lasso.HierarchicalLasso.__doc__


class HierarchicalLassoClassifier(Reports, lasso.HierarchicalLassoClassifier):
    __doc__ = lasso.HierarchicalLassoClassifier.__doc__
