"""What the screened engine's tests share."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier
from hstd_r.design import terms as tm
from hstd_r.design.terms import term_labels
from hstd_r.estimators.base import fitted_model
from hstd_r.selectors.lasso.screened import optimality, path, scan
from tests.support import response_for

TIGHT = {"thresh": 1e-20, "maxit": 1e8}


def shrink(monkeypatch):
    """Make a few hundred terms take many tiles, scans and rounds, as millions do."""
    monkeypatch.setattr(scan, "_TILE_ROWS", 7)
    monkeypatch.setattr(scan, "_TILE_COLUMNS", 11)
    monkeypatch.setattr(scan, "_STORED_CELLS", 200)
    monkeypatch.setattr(optimality, "_MIN_LISTED", 5)
    monkeypatch.setattr(path, "_MIN_ADDED", 4)
    monkeypatch.setattr(path, "_STRIDE", 12)


def wide(family="gaussian", rows=70, columns=24, seed=0):
    """Make correlated columns x0, x1, ... and a response with two pairs and a square."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
    y = z[:, 0] + z[:, 0] * z[:, 1] - z[:, 2] * z[:, -1] + z[:, 3] ** 2 / 2 + rng.normal(size=rows)
    return pd.DataFrame(3 + 2 * z).add_prefix("x"), response_for(family, pd.Series(7 * y), seed)


def lasso(family, engine, glmnet_args=None, **parameters):
    parameters |= {"engine": engine, "glmnet_args": TIGHT | (glmnet_args or {})}
    if family in ("binomial", "multinomial"):
        return HierarchicalLassoClassifier(**parameters)
    return HierarchicalLasso(family, **parameters)


def standardized_path(model):
    """Return lambdas (and outputs) × terms, as glmnet gave them."""
    fits = fitted_model(model).search.path_fits
    labels = term_labels(tm.from_lists(fits["terms"]), fitted_model(model).encoding.labels)
    coef = np.moveaxis(fits["coef"], 0, 2)
    return pd.DataFrame(coef.reshape(coef.shape[0] * coef.shape[1], len(labels)), columns=labels)


def assert_same_coefficients(ours, theirs, within=1e-5):
    ours, theirs = ours.align(theirs, axis=1, fill_value=0.0)
    assert_allclose(ours, theirs, rtol=0, atol=within)
    # Ridge-like fits leave 1e-36 at glmnet's first, nearly infinite, lambda.
    assert ((ours.abs() > 1e-12) == (theirs.abs() > 1e-12)).all(axis=None)


def assert_engines_agree(family, X, y, fit=None, within=1e-5, **parameters):
    """Fit with both engines, compare the paths and the tuning, and return the screened model."""
    dense, screened = (
        lasso(family, engine, **parameters).fit(X, y, **(fit or {}))
        for engine in ("dense", "screened")
    )
    assert screened.provenance_["engine"] == "screened"
    # glmnet's Cox solver spaces its lambdas with an exponent in single precision.
    close = 1e-7 if family == "cox" else 1e-9
    assert_allclose(screened.path_["lambda"], dense.path_["lambda"], rtol=close)
    assert_same_coefficients(standardized_path(screened), standardized_path(dense), within)
    for column in ("deviance_ratio", "loss", "loss_se"):
        assert_allclose(screened.path_[column], dense.path_[column], rtol=within, atol=1e-9)
    assert_allclose(screened.lambda_, dense.lambda_, rtol=close)
    ours, theirs = (fitted_model(model).search for model in (screened, dense))
    assert ours.measure == theirs.measure
    assert_allclose(ours.path_fits["intercept"], theirs.path_fits["intercept"], atol=within)
    return screened
