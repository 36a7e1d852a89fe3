"""P-values that hold after selection, by multi-sample splitting."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone

from hstd_r.design.frames import Floats, as_frame
from hstd_r.estimators.base import fitted_model
from hstd_r.estimators.docstrings import documented
from hstd_r.estimators.results import HierarchicalModel
from hstd_r.inference.resampling import Sample, each, generator, read_sample
from hstd_r.inference.splitting import Hypothesis, Test, hypotheses, tests_of
from hstd_r.inputs import parameters
from hstd_r.inputs.data import response_columns
from hstd_r.inputs.problem import Split
from hstd_r.messages import Message, warn
from hstd_r.model.fitted import FittedModel, term_index
from hstd_r.postfit.refit import require_refit
from hstd_r.types import PerRow, Seed, Table

_FOLDS = 5
_LAMBDAS = 25
_UNTESTED = Test(1.0, 0.0, False)

# The share of the splits that have to agree.
QUANTILE = 0.15


@documented
def significance(
    model: HierarchicalModel,
    X: Table,
    y: PerRow,
    sample_weight: PerRow | None = None,
    *,
    offset: PerRow | None = None,
    groups: PerRow | None = None,
    strata: PerRow | None = None,
    n_splits: int = 20,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test each term, allowing for its selection from these rows and for the number of tests.

    A clone selects on half the rows, and its terms are refitted and tested on the other half, with
    robust errors. Many such splits are combined by a quantile (Meinshausen, Meier and Bühlmann,
    2009). The p-values assume that a half's selection seldom misses a term that matters.

    Parameters
    ----------
    model : estimator of this package
        Fitted or not, of a family that has a ``refit``.
    groups : array of shape (rows,)
        Rows with the same label stay in one half and one fold, and the errors are clustered.
    n_splits : int
        More splits make the result depend less on ``random_state``.

    Returns
    -------
    pandas.DataFrame
        By term, the least ``p_value`` first. Calling every term under 0.05 real makes the chance of
        any false call at most 5%. ``frequency`` is the share of the splits that had the term, and
        ``tested`` says how it was tested, where that needs saying. A factor of three or more levels
        also has rows as a whole, such as ``site`` and ``age:site``. A term that no fit had has no
        row; its p-value is 1.
    """
    count = parameters.whole_number("n_splits", n_splits, 1)
    if isinstance(model, HierarchicalModel):
        require_testable(model, X, y, "significance")
    sample = read_sample(
        model, X, y, groups, sample_weight=sample_weight, offset=offset, strata=strata
    )
    require_refit(sample.whole.family, "significance")
    if sample.groups is not None and sample.groups.max() < 3:
        raise ValueError("groups has fewer than 4 labels, too few to test. Make it a column of X.")
    sample = replace(sample, estimator=_coarser(sample.estimator), fixed_guards=True)
    results = each(tests_of, sample, _splits(sample, count, random_state), n_jobs, progress)
    if failures := [result for result in results if isinstance(result, Exception)]:
        if len(failures) == count:
            message = Message("Half the rows are not enough to select and test on: {}", failures[0])
            raise ValueError(message) from failures[0]
        failed = f"{len(failures)} of {count} splits failed"
        warn(Message("{}, and count as no evidence: {}", failed, failures[0]))
    splits = [result if isinstance(result, dict) else {} for result in results]
    return _table(splits, _shown(model, sample))


def require_testable(model: HierarchicalModel, X: Any, y: Any, asker: str) -> None:
    """Refuse a response that has no refit, before a fit that may take long."""
    require_refit(model._family().learn(response_columns(y, X, len(as_frame(X)))), asker)


def _coarser(estimator: Any) -> Any:
    """Tune the lasso roughly: a half has only to find the terms, not their best shrinkage."""
    settings = estimator.get_params(deep=False)
    if "glmnet_args" not in settings:
        return estimator
    changes = {"cv": min(settings["cv"], _FOLDS)} if parameters.is_whole(settings["cv"]) else {}
    if settings["lambdas"] is None and not settings["guard"]:
        changes["glmnet_args"] = {"nlambda": _LAMBDAS, **(settings["glmnet_args"] or {})}
    return clone(estimator).set_params(**changes)


def _splits(sample: Sample, count: int, random_state: Any) -> list[Split]:
    """Halve the rows at random. Each half selects once and tests once."""
    rng = generator(random_state)
    splits = list[Split]()
    while len(splits) < count:
        half = sample.stratified_folds(2, rng)
        splits += [(np.flatnonzero(half == k), np.flatnonzero(half != k)) for k in (0, 1)]
    return splits[:count]


def _shown(model: HierarchicalModel, sample: Sample) -> FittedModel:
    """Return the model whose terms get a row, whether or not a half selected them."""
    own = fitted_model(model) if model.__sklearn_is_fitted__() else sample.whole
    return own if own.encoding.labels == sample.whole.encoding.labels else sample.whole


def _table(splits: list[dict[Hypothesis, Test]], shown: FittedModel) -> pd.DataFrame:
    own = hypotheses(shown.encoding, shown.basis.terms)
    # A half that lacks a level may take a factor for one of two levels, which has no whole.
    every = [*own, *(h for found in splits for h in found)]
    by_name = {h.name: h for h in every} | {h.name: h for h in every if h.whole}
    rows = list(by_name.values())
    position = {name: j for j, name in enumerate(by_name)}
    named = [{h.name: test for h, test in found.items()} for found in splits]
    tests = [[found.get(name, _UNTESTED) for name in by_name] for found in named]
    cells = np.array(tests, dtype=float).reshape(len(splits), len(rows), len(Test._fields))
    p_values, weights, partners = np.moveaxis(cells, -1, 0)
    wholes = np.array([position[h.whole.name] if h.whole else -1 for h in rows], dtype=np.intp)
    columns = {
        "kind": [h.kind for h in rows],
        "p_value": combined(p_values, weights, wholes),
        "frequency": np.mean([[name in found for name in by_name] for found in named], axis=0),
        "tested": [_how(h, bool(partners[:, j].any())) for j, h in enumerate(rows)],
    }
    table = pd.DataFrame(columns, index=term_index(list(by_name)))
    return table.sort_values(["p_value", "frequency"], ascending=[True, False], kind="stable")


def _how(hypothesis: Hypothesis, has_partner: bool) -> str:
    notes = {"as a whole": hypothesis.is_whole, "at the centre of its partners": has_partner}
    return ", ".join(note for note in notes if notes[note])


def combined(p_values: Floats, weights: Floats, wholes: NDArray[np.intp]) -> Floats:
    """Return an adjusted p-value for each column of splits × hypotheses.

    Within a split, Bonferroni's correction shares the level by ``weights``, which must not depend
    on the rows that were tested. Over splits, a quantile of the results is divided by its share.
    As in Holm's method, a rejected hypothesis then leaves its weight to the others.

    ``wholes`` has the position of the hypothesis that each is a part of, or -1. A whole has the
    weight of its parts, and is rejected before any of them.
    """
    splits, count = p_values.shape
    rank = math.ceil(QUANTILE * splits)
    parts = np.flatnonzero(wholes >= 0)
    is_whole = np.isin(np.arange(count), wholes)
    weights = np.where(is_whole, 0.0, weights)
    np.add.at(weights.T, wholes[parts], weights.T[parts])
    adjusted = np.ones(count)
    standing = np.ones(count, dtype=bool)
    level = 0.0
    while standing.any():
        total = weights[:, standing & ~is_whole].sum(axis=1, keepdims=True)
        corrected = np.full(p_values.shape, np.inf)
        np.divide(p_values * total, weights, out=corrected, where=weights > 0)
        quantiles = np.sort(corrected, axis=0)[rank - 1] * splits / rank
        quantiles[~standing | ((wholes >= 0) & standing[wholes])] = np.inf
        if (level := max(level, quantiles.min())) >= 1:
            break
        rejected = quantiles <= level
        adjusted[rejected] = level
        standing[rejected] = False
    return adjusted
