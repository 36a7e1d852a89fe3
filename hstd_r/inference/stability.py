"""How often each term is in the model, over subsamples."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from joblib import delayed
from numpy.typing import NDArray
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter
from tqdm import tqdm

from hstd_r.cautions import collecting, warn
from hstd_r.design import terms as tm
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import as_frame, column_names, has_names
from hstd_r.design.guarding import guarded_variables
from hstd_r.design.variables import Variable
from hstd_r.estimators.base import fitted_model
from hstd_r.estimators.supervised import HierarchicalModel
from hstd_r.families.classes import Classes
from hstd_r.inputs import parameters
from hstd_r.inputs.folds import is_list_of_splits
from hstd_r.inputs.rows import columns_of, response_columns
from hstd_r.model.refit import check_weights_given
from hstd_r.selectors.parallel import streaming_parallel


def stability(
    model: HierarchicalModel,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    offset: Any = None,
    n_subsamples: int = 100,
    fraction: float = 0.5,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Refit a model on random subsamples, and count how often each term is in it.

    Parameters
    ----------
    model : estimator of this package
        Fitted or not; it is cloned, and each clone tunes itself on its own rows. The factors of a
        fitted model stay factors.
    X, y, sample_weight, offset
        As for the model's ``fit``.
    n_subsamples : int, default=100
    fraction : float, default=0.5
        The share of the rows in a subsample, drawn without replacement and within each class.
    random_state : int or None, default=0
        Seeds the subsamples. The result does not depend on ``n_jobs``.
    n_jobs : int, optional
        Workers for joblib; its Dask backend works too.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.

    Returns
    -------
    pandas.DataFrame
        By term, most often selected first: ``kind``, and the shares of subsamples in which it was
        ``selected``, only ``inherited``, and either (``frequency``). A term that never entered has
        no row.
    """
    if not isinstance(model, HierarchicalModel):
        raise ValueError(
            f"model must be a selecting estimator of hstd_r, not {type(model).__name__}. Wrap a "
            "scikit-learn model in HierarchicalSelector."
        )
    count = parameters.whole_number("n_subsamples", n_subsamples, 1)
    known: tuple[Variable, ...] = ()
    if model.__sklearn_is_fitted__():
        fitted = fitted_model(model)
        fitted.require_offset(offset)
        check_weights_given(fitted, sample_weight)
        known = fitted.encoding.variables
    frame = as_frame(X)
    if model.guard:
        # Bounds and knots are settled on all the rows, so that a term means the same in every fit.
        known = guarded_variables(frame, model._screens, known)
    else:
        frame = _with_fixed_levels(frame, has_names(X), known)
    if offset is not None and not has_fit_parameter(model, "offset"):
        raise ValueError(f"{type(model).__name__} takes no offset. Leave it out.")
    if np.isscalar(offset):
        offset = np.full(len(frame), offset)
    per_row = {"y": y, "sample_weight": sample_weight, "offset": offset}
    cv = getattr(model, "cv", None)
    if is_list_of_splits(cv) or isinstance(cv, Iterator):
        raise ValueError("Fixed splits do not fit a subsample. Give cv a number or fold labels.")
    if not isinstance(cv, str) and np.iterable(cv):
        per_row["cv"] = cv
    data = {
        name: _as_table(value, X, len(frame), name)
        for name, value in per_row.items()
        if value is not None
    }
    if "y" not in data:
        raise ValueError("stability needs y, with one value for each row of X.")
    size = len(frame)
    columns = response_columns(y, X, size)
    strata = Classes().learn(columns).read(columns) if is_classifier(model) else np.zeros(size)
    subsamples = _subsamples(strata, count, fraction, parameters.seed(random_state))

    template = clone(model)
    jobs = (delayed(_entries)(template, known, frame, data, rows) for rows in subsamples)
    entries: Counter[tuple[str, str, str]] = Counter()
    warned: Counter[str] = Counter()
    hidden = None if progress is None else not progress
    fits = streaming_parallel(n_jobs, "generator")(jobs)
    for found, messages in tqdm(fits, total=count, unit="fit", disable=hidden):
        entries.update(found)
        warned.update(messages)
    for message, times in warned.items():
        warn(f"In {times} of {count} subsamples: {message}")
    return _frequencies(entries, count)


def _with_fixed_levels(
    frame: pd.DataFrame, named: bool, known: tuple[Variable, ...]
) -> pd.DataFrame:
    """Settle the factors on all the rows: on half of them, one may look like an ID.

    A factor of the fitted model keeps its levels, though a file may have turned them into numbers.
    """
    encoding = Encoding.learn(frame, named)
    encoding.encode(frame)
    factors = {variable.name: variable.levels for variable in known if variable.levels}
    fixed = frame.set_axis(column_names(frame), axis=1).copy()
    for variable in encoding.variables:
        if variable.name in factors and set(variable.levels or ()) <= set(factors[variable.name]):
            variable = Variable(variable.name, factors[variable.name])
        if variable.levels:
            codes = variable.codes(fixed[variable.name])
            fixed[variable.name] = pd.Categorical.from_codes(codes, list(variable.levels))
    return fixed


def _as_table(value: Any, X: Any, rows: int, name: str) -> pd.Series | pd.DataFrame:
    columns = [c.reset_index(drop=True) for c in columns_of(value, X, rows, name)]
    return columns[0] if len(columns) == 1 else pd.concat(columns, axis=1)


def _subsamples(strata: NDArray, count: int, fraction: float, seed: int) -> list[NDArray]:
    parameters.proper_fraction("fraction", fraction)
    rng = np.random.default_rng(seed % 2**32)
    groups = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]

    def draw() -> NDArray:
        parts = [rng.permutation(rows)[: int(np.ceil(fraction * len(rows)))] for rows in groups]
        return np.sort(np.concatenate(parts))

    return [draw() for _ in range(count)]


def _entries(
    template: Any,
    known: tuple[Variable, ...],
    frame: pd.DataFrame,
    data: dict[str, Any],
    rows: NDArray,
) -> tuple[list[tuple[str, str, str]], list[str]]:
    """Fit one subsample; return each term's name, kind and entry, and the warnings."""
    X, model = frame.iloc[rows], clone(template)
    model._settled = known
    taken = {name: table.iloc[rows].set_axis(X.index) for name, table in data.items()}
    if "cv" in taken:
        model.set_params(cv=taken.pop("cv").to_numpy())
    with collecting(quiet=True):
        try:
            model.fit(X, **taken)
        except ValueError as error:
            raise ValueError(f"In a subsample of {len(rows)} rows: {error}") from error
    polynomial = fitted_model(model).polynomial
    kinds = tm.KIND_NAMES[tm.kind(polynomial.basis.terms)]
    entered = np.where(polynomial.coef.any(axis=1), "selected", "inherited").tolist()
    found = list(zip(polynomial.labels, kinds, entered, strict=True))
    return found, model.cautions_


def _frequencies(entries: Counter[tuple[str, str, str]], count: int) -> pd.DataFrame:
    kinds = {term: kind for term, kind, _ in entries}
    table = pd.DataFrame({"kind": pd.Series(kinds, dtype=object)}).rename_axis("term")
    for entered in ("selected", "inherited"):
        table[entered] = np.array([entries[term, kind, entered] for term, kind in kinds.items()])
    table["frequency"] = table["selected"] + table["inherited"]
    table[["selected", "inherited", "frequency"]] /= count
    return table.sort_values(["selected", "frequency"], ascending=False, kind="stable")
