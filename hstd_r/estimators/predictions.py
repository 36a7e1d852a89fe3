"""Predicting numbers and predicting classes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.base import ClassifierMixin, RegressorMixin

from hstd_r.design.frames import Floats
from hstd_r.estimators.base import HierarchicalModel
from hstd_r.estimators.scores import likeliest_code
from hstd_r.selectors.losses import response_mean


def likeliest_class(classes: NDArray, predictor: Floats) -> NDArray:
    """Return the class with the greatest linear predictor."""
    return classes[likeliest_code(predictor)]


def probabilities(predictor: Floats) -> Floats:
    """Return rows × classes probabilities from log-odds, or from one predictor a class."""
    if predictor.ndim == 1:
        return special.expit(np.column_stack([-predictor, predictor]))
    return special.softmax(predictor, axis=1)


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
        predictor = self._linear_predictor(X, offset)
        return response_mean(self._family_, predictor)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Return R², or for Cox Harrell's concordance.

        Parameters
        ----------
        X, y, sample_weight, offset
            As for `fit`.

        Returns
        -------
        float
        """
        return self._score(X, y, sample_weight, offset)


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
        return self._linear_predictor(X, offset)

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
        return probabilities(self._linear_predictor(X, offset))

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
        predictor = self._linear_predictor(X, offset)
        return likeliest_class(self.classes_, predictor)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Return the accuracy, with the arguments of `fit`."""
        return self._score(X, y, sample_weight, offset)
