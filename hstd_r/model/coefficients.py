"""A fitted model's coefficients as pandas objects."""

from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.names import term_labels
from hstd_r.model.fitted import FittedModel
from hstd_r.model.lasso_path import LassoPath


def term_index(labels: list[str]) -> pd.Index:
    """Return the index of a table by term."""
    return pd.Index(labels, name="term", dtype=object)


def attributes(model: FittedModel) -> dict[str, Any]:
    """Return the fitted attributes that an estimator shows, each a copy."""
    (coef, intercept), outputs = model.original, model.family.outputs
    found = {
        "coef_": _by_output(model, coef, "coef"),
        "standardized_coef_": _by_output(model, model.polynomial.coef, "standardized_coef"),
        "intercept_": float(intercept[0])
        if outputs is None
        else pd.Series(intercept, index=outputs, name="intercept", copy=True),
        "provenance_": dict(model.provenance),
        "feature_importances_": _importances(model),
    }
    if model.family.settable:
        found["family_args_"] = model.family.user_args
    if model.family.has_classes:
        found["classes_"] = model.family.labels
    return found | model.search.attributes()


def _importances(model: FittedModel) -> Floats:
    """Return, for each column of X, the length of its terms' standardized coefficients."""
    terms, squares = model.basis.terms, (model.polynomial.coef**2).sum(axis=1)
    left, right = (model.encoding.sources[side(terms)] for side in (tm.first, tm.second))
    count = len(model.encoding.variables)
    total = np.bincount(left, squares, count) + np.bincount(right, squares * (left != right), count)
    return np.sqrt(total)


def _by_output(model: FittedModel, coef: Floats, name: str) -> pd.Series | pd.DataFrame:
    index = term_index(model.polynomial.labels)
    if model.family.outputs is None:
        return pd.Series(coef[:, 0], index=index, name=name, copy=True)
    return pd.DataFrame(coef, index=index, columns=model.family.outputs, copy=True)


def summary(model: FittedModel) -> pd.DataFrame:
    """Tabulate the terms, with a row for each output that has the term."""
    basis, standardized = model.basis, model.polynomial.coef
    in_model = standardized != 0
    if basis.hierarchical:
        for chosen in in_model.T:
            chosen[:] = np.isin(basis.terms, tm.with_parents(basis.terms[chosen]))
    rows, outputs = np.nonzero(in_model)
    chosen_by = np.where(np.isin(basis.terms, model.kept), "kept", "selected")
    table = pd.DataFrame(
        {
            "kind": tm.KIND_NAMES[tm.kind(basis.terms[rows])],
            "coef": model.original[0][rows, outputs],
            "standardized_coef": standardized[rows, outputs],
            "entered": np.where(standardized[rows, outputs] != 0, chosen_by[rows], "inherited"),
        },
        index=term_index(model.polynomial.labels)[rows],
    )
    if aliases := alias_labels(model):
        table["aliases"] = [", ".join(aliases.get(label, ())) for label in table.index]
    if model.family.outputs is not None:
        table.insert(0, model.family.output, model.family.outputs[outputs])
    return table


def alias_labels(model: FittedModel) -> dict[str, list[str]]:
    """Name the aliases of each selected term that has any."""
    selected = model.basis.terms[model.polynomial.coef.any(axis=1)]
    pairs = model.aliases[np.isin(model.aliases[:, 0], selected)]
    found: dict[str, list[str]] = {}
    for term, alias in zip(*(term_labels(s, model.encoding.labels) for s in pairs.T), strict=True):
        found.setdefault(term, []).append(alias)
    return found


def coef_path(model: FittedModel) -> pd.DataFrame:
    """Return lambdas × terms on the user's scale, for the terms that ever enter."""
    search, family = model.search, model.family
    assert isinstance(search, LassoPath)
    fits = search.path_fits
    terms, coef, _ = search.basis(model.basis).back_transform(fits["coef"], fits["intercept"])
    columns = term_index(term_labels(terms, model.encoding.labels))
    if family.outputs is not None:
        names = ["term", family.output]
        columns = pd.MultiIndex.from_product([columns, family.outputs], names=names)
    by_lambda = coef.transpose(1, 0, 2).reshape(coef.shape[1], len(columns))
    return pd.DataFrame(by_lambda, index=pd.Index(search.path["lambda"]), columns=columns)
