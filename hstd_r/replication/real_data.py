"""The protocol of the paper's Section 4, for a user's own data."""

import functools
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hstd_r.design.design import plain_variables
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import as_frame, column_names, has_names
from hstd_r.families.gaussian import Gaussian
from hstd_r.inputs import parameters
from hstd_r.inputs.data import read_outcome
from hstd_r.messages import listed
from hstd_r.replication.methods import (
    METHODS,
    fit_method,
    heredity,
    holdout_mse,
    paper_estimator,
    selected_terms,
    standard_error,
)
from hstd_r.replication.settings import PAPER_SEED
from hstd_r.replication.simulation import in_order
from hstd_r.types import PerRow, Table


def compare_methods(
    X: Table,
    y: PerRow,
    top: Iterable[int] | int = (100, 150, 200),
    repeats: int = 50,
    seed: int = PAPER_SEED,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Compare the hierarchical and regular lasso and stepwise over random 3:1:1 splits.

    The lasso is tuned on the validation rows. Stepwise starts from the null model, with the fast
    engine; on wide data it runs until it saturates, which shows in ``terms`` and is not warned of.

    Parameters
    ----------
    X : DataFrame or array of shape (rows, columns)
        Numbers only.
    y : Series or array of shape (rows,)
        A numeric response.
    top : int or list of int, default=(100, 150, 200)
        How many columns to keep, those with the greatest variance over all rows.
    repeats : int, default=50
        The number of splits; every ``top`` gets the same ones.
    seed : int, default=12345
        Seeds the splits.
    n_jobs : int, optional
        Workers for joblib. The results do not depend on it.

    Returns
    -------
    pandas.DataFrame
        By ``top`` and ``method``: ``msh_mean``, ``msh_se``, ``mse_mean``, ``mse_median`` and
        ``mse_se`` on the test rows, and the mean number of ``terms`` in the model.
    """
    frame = as_frame(X)
    encoding = Encoding.of(plain_variables(frame), has_names(X))
    if factors := [variable.name for variable in encoding.variables if variable.levels]:
        raise ValueError(f"Columns are ranked by variance, so {listed(factors)} must be dropped.")
    values = pd.DataFrame(encoding.encode(frame), columns=column_names(frame))
    response = pd.Series(read_outcome(Gaussian(), X, len(frame), y).y)
    sizes = [parameters.whole_number("top", k, 1) for k in np.atleast_1d(np.array(top)).tolist()]
    if max(sizes, default=0) > values.shape[1] or len(values) < 10:
        raise ValueError(
            f"X has {len(values)} rows and {values.shape[1]} columns, but needs 10 rows and top "
            f"asks for {max(sizes)} columns. Lower top, or pass more data."
        )
    ranked = np.argsort(-values.var().to_numpy(), kind="stable")
    rng = np.random.default_rng(parameters.whole_number("seed", seed, 0))
    count = parameters.whole_number("repeats", repeats, 2)
    shuffles = [rng.permutation(len(values)) for _ in range(count)]
    subsets = [values.iloc[:, np.sort(ranked[:size])] for size in dict.fromkeys(sizes)]
    tasks = [(subset, shuffle) for subset in subsets for shuffle in shuffles]
    rows = in_order(functools.partial(_run_split, response), tasks, n_jobs)
    results = pd.DataFrame(rows, columns=["top", "method", "msh", "mse", "terms"])
    return results.groupby(["top", "method"], sort=False).agg(
        msh_mean=("msh", "mean"),
        msh_se=("msh", standard_error),
        mse_mean=("mse", "mean"),
        mse_median=("mse", "median"),
        mse_se=("mse", standard_error),
        terms=("terms", "mean"),
    )


def _run_split(y: pd.Series, task: tuple[pd.DataFrame, np.ndarray]) -> list[tuple]:
    X, shuffle = task
    fifth = round(len(y) / 5)
    parts = np.split(shuffle, [len(y) - 2 * fifth, len(y) - fifth])
    train, validation, test = ((X.iloc[part], y.iloc[part]) for part in parts)
    rows = []
    for method in METHODS[:4]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Stepwise saturated")
            model = fit_method(paper_estimator(method, "mean_sd", "fast"), train, validation)
        terms = selected_terms(model.coef_, X.columns)
        rows.append((X.shape[1], method, heredity(terms), holdout_mse(model, test), len(terms)))
    return rows
