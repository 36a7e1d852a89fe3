"""The guard and its rivals. Each fits a split, and returns what predicts its test rows."""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import ensemble, linear_model
from sklearn.compose import ColumnTransformer, make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks.guard_tables import Split
from benchmarks.measure import rscript
from hstd_r import HierarchicalLasso, HierarchicalLassoClassifier
from hstd_r.estimators.base import fitted_model

# What gives the test rows' means or probabilities, and the number of terms.
Fitted = tuple[Callable[[], np.ndarray], float]


def _predictor(model: Any, X: pd.DataFrame, classes: bool) -> Callable[[], np.ndarray]:
    return lambda: model.predict_proba(X)[:, 1] if classes else model.predict(X)


def _one_hot() -> ColumnTransformer:
    return make_column_transformer(
        (
            SimpleImputer(strategy="median", add_indicator=True),
            make_column_selector(dtype_include="number"),
        ),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )


def main_effects(split: Split, classes: bool) -> Fitted:
    """Fit scikit-learn's lasso on imputed, one-hot and scaled columns."""
    lasso = linear_model.LassoCV()
    if classes:
        # The default Cs reach 10,000, where one fit takes minutes and would flatter our time.
        lasso = linear_model.LogisticRegressionCV(
            Cs=np.logspace(-3, 0.5, 10),
            penalty="l1",
            solver="liblinear",
            scoring="neg_log_loss",
            random_state=0,
        )
    model = make_pipeline(_one_hot(), StandardScaler(), lasso).fit(split.X, split.y)
    return _predictor(model, split.X_test, classes), np.count_nonzero(lasso.coef_)


def boosting(split: Split, classes: bool, **parameters: Any) -> Fitted:
    """Fit gradient boosting, with text columns as categories."""
    text = dict.fromkeys(split.X.select_dtypes(exclude="number"), "category")
    kind = (
        ensemble.HistGradientBoostingClassifier
        if classes
        else ensemble.HistGradientBoostingRegressor
    )
    model = kind(learning_rate=0.05, max_iter=200, max_depth=4, min_samples_leaf=10, random_state=0)
    model.set_params(**parameters).fit(split.X.astype(text), split.y)
    return _predictor(model, split.X_test.astype(text), classes), np.nan


def ebm(split: Split, classes: bool, **parameters: Any) -> Fitted:
    """Fit InterpretML's explainable boosting machine, with one bag."""
    from interpret import glassbox

    kind = (
        glassbox.ExplainableBoostingClassifier if classes else glassbox.ExplainableBoostingRegressor
    )
    text = dict.fromkeys(split.X.select_dtypes(exclude="number"), object)
    model = kind(outer_bags=1, n_jobs=1, random_state=0, **parameters)
    model.fit(split.X.astype(text), split.y)
    return _predictor(model, split.X_test.astype(text), classes), len(model.term_names_)


def earth(split: Split, classes: bool, size: int) -> Fitted:
    """Fit R's earth on imputed, one-hot columns. It runs in another process, and is not timed."""
    columns = _one_hot().fit(split.X)
    with tempfile.TemporaryDirectory() as folder:
        train, test = Path(folder, "train.csv"), Path(folder, "test.csv")
        np.savetxt(train, np.column_stack([split.y, columns.transform(split.X)]), "%.17g", ",")
        np.savetxt(test, columns.transform(split.X_test), "%.17g", ",")
        script = Path(__file__).with_name("earth.R")
        command = [*rscript(), script, train, test, str(size), "class" if classes else "number"]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    terms, *predictions = map(float, printed.split())
    return lambda: np.array(predictions), terms


def fit_guard(split: Split, classes: bool, **parameters: Any) -> Any:
    """Return the guarded lasso, fitted to the training rows."""
    kind = HierarchicalLassoClassifier if classes else HierarchicalLasso
    return kind(guard=True, **parameters).fit(split.X, split.y)


def guard(split: Split, classes: bool, max_terms: int | None = None, **parameters: Any) -> Fitted:
    """Fit the guarded lasso, with the defaults of any other parameters."""
    model = fit_guard(split, classes, max_terms=max_terms, **parameters)
    terms = fitted_model(model).search.size if max_terms else len(model.coef_)
    return _predictor(model, split.X_test, classes), terms
