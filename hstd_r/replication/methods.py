"""The paper's five methods, as the product's public estimators, and its measures of a model."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import has_fit_parameter

from hstd_r import HierarchicalLasso, HierarchicalStepwise, Shim
from hstd_r.design import terms as tm
from hstd_r.design.terms import TermParser, column_label
from hstd_r.inputs import parameters
from hstd_r.messages import collecting
from hstd_r.replication.settings import Drawn, Setting, true_terms

METHODS = (
    "hierarchical_lasso",
    "regular_lasso",
    "hierarchical_stepwise",
    "regular_stepwise",
    "shim",
)

Scores = dict[tuple[str, str], float]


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


def fit_method(estimator: Any, train: Drawn, validation: Drawn) -> Any:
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


def holdout_mse(model: Any, rows: Drawn) -> float:
    """Return the mean squared error of a model on these rows."""
    X, y = rows
    # The protocol scores every test row, however far from the training rows it lies.
    with collecting(quiet=True):
        return float(((y.to_numpy() - model.predict(X)) ** 2).mean())


def method_title(method: str) -> str:
    """Write a method's name for a reader."""
    return "SHIM" if method == "shim" else method.replace("_", " ").capitalize()


def selected_terms(coef: pd.Series, columns: Iterable[str], cut: float = 0.0) -> tm.Terms:
    """Return the terms whose coefficient is larger than ``cut`` in size, read from their names."""
    return _read(coef.index[np.abs(coef.to_numpy()) > cut], columns)


def _read(labels: Iterable[str], columns: Iterable[str]) -> tm.Terms:
    positions = {column_label(str(name)): [j] for j, name in enumerate(columns)}
    parser = TermParser(positions, "coef_")
    return np.concatenate([tm.NONE, *(parser.terms(label) for label in labels)])


def _needed(terms: tm.Terms) -> tm.Terms:
    children = terms[tm.kind(terms) != tm.MAIN]
    return np.setdiff1d(tm.with_parents(children), children)


def heredity(terms: tm.Terms) -> float:
    """Return MSH: the share selected of the main effects that selected terms need; 1 if none."""
    needed = _needed(terms)
    return float(np.isin(needed, terms).mean()) if needed.size else 1.0


def missing_parents(labels: pd.Index, columns: pd.Index) -> dict[str, list[str]]:
    """Map each main effect that a model lacks to the terms that need it."""
    terms = _read(labels, columns)
    return {
        columns[j]: labels[(tm.first(terms) == j) | (tm.second(terms) == j)].tolist()
        for j in tm.first(np.setdiff1d(_needed(terms), terms))
    }


def term_counts(setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of true and of false terms of each kind."""
    p = setting.predictors
    true = np.bincount(tm.kind(_truth(setting)), minlength=3)
    return true, np.array([p, p * (p - 1) // 2, p]) - true


def _truth(setting: Setting) -> tm.Terms:
    return tm.from_lists([list(columns) for columns in true_terms(setting)])


def selection_scores(setting: Setting, terms: tm.Terms) -> Scores:
    """Return sensitivity and specificity, overall and by kind of term, and MSH."""
    true, false = term_counts(setting)
    is_true = np.isin(terms, _truth(setting))
    found = np.bincount(tm.kind(terms[is_true]), minlength=3)
    avoided = false - np.bincount(tm.kind(terms[~is_true]), minlength=3)
    scores: Scores = {}
    for metric, right, total in (("sensitivity", found, true), ("specificity", avoided, false)):
        parts = zip(
            ["all", *tm.KIND_NAMES], [right.sum(), *right], [total.sum(), *total], strict=True
        )
        scores |= {(metric, kind): float(a / b) if b else np.nan for kind, a, b in parts}
    return scores | {("msh", "all"): heredity(terms)}


def standard_error(values: pd.Series) -> float:
    """Return the SD over replicates, with divisor n - 1, over the root of their number."""
    return values.std(ddof=1) / np.sqrt(len(values))
