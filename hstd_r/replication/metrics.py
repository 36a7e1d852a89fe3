"""The paper's measures of a selected model."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.names import TermParser, column_label
from hstd_r.replication.settings import Setting, true_terms

Scores = dict[tuple[str, str], float]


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
