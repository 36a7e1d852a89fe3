"""Predicting numbers and predicting classes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import r2_score

from hstd_r.design.frames import Floats
from hstd_r.estimators import responses
from hstd_r.estimators.base import HierarchicalModel
from hstd_r.selectors.losses import response_mean


def likeliest_class(classes: NDArray, predictor: Floats) -> NDArray:
    """Return the class with the greatest linear predictor."""
    return classes[(predictor > 0).astype(int) if predictor.ndim == 1 else predictor.argmax(axis=1)]


def probabilities(predictor: Floats) -> Floats:
    """Return rows × classes probabilities from log-odds, or from one predictor a class."""
    if predictor.ndim == 1:
        return special.expit(np.column_stack([-predictor, predictor]))
    return special.softmax(predictor, axis=1)


def concordance(y: Floats, risk: Floats, weights: Floats) -> float:
    """Return Harrell's C: the share of comparable pairs in which the riskier row fails first."""
    time, event = y.T
    agreeing = comparable = 0.0
    for row in np.flatnonzero(event):
        later = (time > time[row]) | ((time == time[row]) & (event == 0))
        pair_weights = weights[row] * weights[later]
        agreeing += pair_weights @ (np.sign(risk[row] - risk[later]) + 1) / 2
        comparable += pair_weights.sum()
    return agreeing / comparable if comparable else np.nan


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
        predicted = self.predict(X, offset=offset)
        observed = responses.read_numbers(y, X, len(predicted), self._family_)
        weights = responses.read_weights(sample_weight, X, len(predicted))
        if self._family_ != "cox":
            return float(r2_score(observed, predicted, sample_weight=weights))
        return concordance(
            observed, predicted, np.ones(len(observed)) if weights is None else weights
        )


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
