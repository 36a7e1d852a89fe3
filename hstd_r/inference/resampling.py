"""An estimator with its data, to be fitted again and again on some of the rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import delayed
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter
from tqdm import tqdm

from hstd_r.design.encoding import Variable
from hstd_r.design.frames import as_frame, column_names
from hstd_r.design.spelling import level_text
from hstd_r.estimators.base import fitted_model
from hstd_r.estimators.results import HierarchicalModel
from hstd_r.families.base import Outcome
from hstd_r.inputs import parameters
from hstd_r.inputs.data import columns_of, read_outcome, require_same_index, response_columns
from hstd_r.inputs.folds import is_list_of_splits, label_codes
from hstd_r.messages import collecting, warn
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.refit import check_weights_given
from hstd_r.selectors.parallel import streaming_parallel

Positions = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Sample:
    """All the rows.

    Attributes
    ----------
    per_row
        The other arguments of ``fit``, and ``cv`` if that is a label for each row.
    groups
        A code from 0 for each row.
    whole
        The fit to all rows, which settles the family and the factors.
    fixed_guards
        Whether the guard keeps that fit's bounds and knots, so that a term means the same in each.
    """

    estimator: Any
    frame: pd.DataFrame
    per_row: dict[str, pd.Series | pd.DataFrame]
    groups: Positions | None
    whole: FittedModel
    outcome: Outcome
    fixed_guards: bool = False

    def fit(self, rows: Positions) -> FittedModel:
        """Fit and tune a clone on these rows. Its warnings are only in its ``cautions``."""
        # These rows may lack the base case, which changes no prediction.
        model = clone(self.estimator).set_params(reference=None)
        model._fixed_guards = self.whole.unreduced.encoding.variables if self.fixed_guards else ()
        with collecting(quiet=True):
            return _fit(model, self.frame, self.per_row, self.groups, rows)

    def stratified_folds(self, parts: int, rng: np.random.Generator) -> Positions:
        """Deal the rows at random into parts from 0, with groups whole and classes spread."""
        kinds = self.whole.family.kinds(self.outcome.y)
        kinds = np.where(self.outcome.weights_or_ones > 0, 0 if kinds is None else kinds, -1)
        units = np.arange(len(kinds)) if self.groups is None else self.groups
        order = rng.permutation(units.max() + 1)
        by_unit = np.bincount(units, kinds)
        order = order[np.argsort((by_unit / np.bincount(units))[order], kind="stable")]
        return np.argsort(order)[units] % parts


def read_sample(
    model: Any, X: Any, y: Any, groups: Any, quiet: bool = False, **data: Any
) -> Sample:
    """Check what `fit` would be given, by fitting all rows. ``data`` is its other arguments."""
    if not isinstance(model, HierarchicalModel):
        raise ValueError(
            f"model must be a selecting estimator of hstd_r, not {type(model).__name__}. Wrap a "
            "scikit-learn model in HierarchicalSelector."
        )
    require_same_index(X=X, y=y, groups=groups, **data, cv=getattr(model, "cv", None))
    frame = as_frame(X)
    size = len(frame)
    frame = frame.set_axis(column_names(frame), axis=1)
    first = clone(model)
    if is_fitted := model.__sklearn_is_fitted__():
        known = fitted_model(model)
        known.search.require_repeatable(known.settings)
        if known.has_groups and groups is None:
            warn(
                "The model was fitted with groups, but these rows have none, so rows that belong "
                "together are parted and the result flatters the model. Pass groups."
            )
        known.require_offset(data["offset"])
        check_weights_given(known, data["sample_weight"])
        if data["strata"] is None:
            # This refuses, if the fit had strata.
            known.family.read_strata(None)
        frame = _with_factors(frame, known.encoding.variables)
        first._fixed_guards = known.unreduced.encoding.variables
    data = {name: value for name, value in data.items() if value is not None}
    for name in data:
        if not has_fit_parameter(model, name):
            raise ValueError(f"{type(model).__name__} takes no {name}. Leave it out.")
    if np.isscalar(data.get("offset")):
        data["offset"] = np.full(size, data["offset"])
    cv = getattr(model, "cv", None)
    if is_list_of_splits(cv) or isinstance(cv, Iterator):
        raise ValueError("Fixed splits do not fit a subsample. Give cv a number or fold labels.")
    labels = {"cv": cv} if np.iterable(cv) and not isinstance(cv, str) else {}
    columns = {name: columns_of(value, X, size, name) for name, value in (data | labels).items()}
    columns["y"] = response_columns(y, X, size)
    per_row = {name: _table(found, frame.index) for name, found in columns.items()}
    codes = None if groups is None else label_codes(groups, X, size, "groups")
    # A fitted model has given its warnings already.
    with collecting(quiet or is_fitted):
        whole = _fit(first, frame, per_row, codes, np.arange(size))
    given = {name: table for name, table in per_row.items() if name != "cv"}
    outcome = read_outcome(whole.family, frame, size, **given)
    frame = _with_factors(frame, whole.encoding.variables)
    return Sample(clone(model), frame, per_row, codes, whole, outcome)


def each(
    work: Callable, sample: Sample, parts: Sequence, n_jobs: Any, progress: bool | None
) -> list:
    """Return ``work(sample, part)`` for each part, in their order."""
    jobs = (delayed(work)(sample, part) for part in parts)
    results = streaming_parallel(parameters.jobs(n_jobs), "generator")(jobs)
    hidden = None if progress is None else not progress
    return list(tqdm(results, total=len(parts), unit="fit", disable=hidden))


def generator(random_state: Any) -> np.random.Generator:
    """Return the source of the random parts."""
    return np.random.default_rng(parameters.seed(random_state) % 2**32)


def _fit(
    model: Any,
    frame: pd.DataFrame,
    per_row: dict[str, Any],
    groups: Positions | None,
    rows: Positions,
) -> FittedModel:
    taken = {name: table.iloc[rows] for name, table in per_row.items()}
    cv = getattr(model, "cv", None)
    if "cv" in taken:
        model.set_params(cv=taken.pop("cv").to_numpy())
    elif groups is not None and cv is not None:
        taken["groups"] = groups[rows]
        count = len(np.unique(groups[rows]))
        if parameters.is_whole(cv) and 3 <= count < cv:
            model.set_params(cv=count)
    return fitted_model(model.fit(frame.iloc[rows], **taken))


def _table(columns: list[pd.Series], index: pd.Index) -> pd.Series | pd.DataFrame:
    parts = [column.reset_index(drop=True) for column in columns]
    return (parts[0] if len(parts) == 1 else pd.concat(parts, axis=1)).set_axis(index)


def _with_factors(frame: pd.DataFrame, variables: Iterable[Variable]) -> pd.DataFrame:
    """Declare each factor's levels: a part of the rows may lack one, or look like an ID."""
    frame = frame.copy()
    for variable in variables:
        if variable.levels and variable.name in frame:
            text = frame[variable.name].astype(object).map(level_text, na_action="ignore")
            if {"False", "True"} <= set(variable.levels):
                text = text.replace({"0": "False", "1": "True"})
            present = set(text.dropna())
            known = [level for level in variable.ordered_levels if level in present]
            levels = [*known, *sorted(present - set(known))]
            is_ordered = bool(variable.guard and variable.guard.order)
            frame[variable.name] = pd.Categorical(text, levels, is_ordered)
    return frame
