"""Predicting numbers and predicting classes."""

from typing import Any

import pandas as pd
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin, RegressorMixin

from hstd_r.design.frames import Floats
from hstd_r.estimators.base import fitted_model
from hstd_r.estimators.supervised import HierarchicalModel
from hstd_r.model.survival import predict_survival


class Regressor(RegressorMixin, HierarchicalModel):
    """A model of numbers, counts or survival times."""

    def predict(self, X: Any, *, offset: Any = None) -> Floats:
        """Predict the response's mean, or for Cox the linear predictor. This needs no R.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, columns)
            A frame's columns are matched by name, and extra ones are ignored.
        offset : array of shape (rows,) or float, optional
            Required if the fit had one.

        Returns
        -------
        numpy.ndarray of shape (rows,)
        """
        return fitted_model(self).predict(X, offset)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, strata: Any = None
    ) -> float:
        """Return R², or for Cox Harrell's concordance.

        Parameters
        ----------
        X, y, sample_weight, offset, strata
            As for `fit`.

        Returns
        -------
        float
        """
        return fitted_model(self).score(X, y, sample_weight, offset, strata)

    def predict_survival(
        self, X: Any, times: Any = None, *, offset: Any = None, strata: Any = None
    ) -> pd.DataFrame:
        """Predict a Cox model's survival curves, as R's ``survfit`` does. This needs no R.

        Parameters
        ----------
        X, offset
            As for `predict`.
        times : float or list of float, optional
            By default, the times of the training rows' events.
        strata : array of shape (rows,) or one label, optional
            Required if the fit had them.

        Returns
        -------
        pandas.DataFrame
            Rows × times: the probability of having had no event by then.
        """
        return predict_survival(fitted_model(self), X, times, offset, strata)


class Classifier(ClassifierMixin, HierarchicalModel):
    """A model of two or more classes."""

    def decision_function(self, X: Any, *, offset: Any = None) -> Floats:
        """Return the log-odds of the second class, or past two classes each one's predictor.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, columns)
            A frame's columns are matched by name, and extra ones are ignored.
        offset : array or float, optional
            Required if the fit had one.

        Returns
        -------
        numpy.ndarray of shape (rows,) or (rows, classes)
        """
        return fitted_model(self).linear_predictor(X, offset)

    def predict_proba(self, X: Any, *, offset: Any = None) -> Floats:
        """Return the probability of each class, in the order of ``classes_``.

        Parameters
        ----------
        X, offset
            As for `decision_function`.

        Returns
        -------
        numpy.ndarray of shape (rows, classes)
        """
        model = fitted_model(self)
        return model.family.probabilities(model.linear_predictor(X, offset))

    def predict(self, X: Any, *, offset: Any = None) -> NDArray:
        """Return the likeliest class.

        Parameters
        ----------
        X, offset
            As for `decision_function`.

        Returns
        -------
        numpy.ndarray of shape (rows,)
        """
        return fitted_model(self).predict(X, offset)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Return the accuracy, with the arguments of `fit`."""
        return fitted_model(self).score(X, y, sample_weight, offset)
