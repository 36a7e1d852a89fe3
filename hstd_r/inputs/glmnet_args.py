"""Checking what the user passes on to glmnet. R then checks the names against its own glmnet."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hstd_r.design.frames import Floats

_OURS = {
    "x": "pass X to fit",
    "y": "pass y to fit",
    "family": "use family, or HierarchicalLassoClassifier",
    "weights": "pass sample_weight to fit",
    "offset": "pass offset to fit",
    "alpha": "use l1_ratio",
    "lambda": "use lambdas",
    "penalty.factor": "use penalty_factor, keep and second_order_penalty",
    "nfolds": "use cv",
    "foldid": "use cv",
    "control": "give thresh, maxit, dfmax and pmax on their own, on every glmnet version",
    "cox.ties": 'use family_args={"ties": "efron"}',
    "relax": "use relax",
    "keep": "the folds' predictions are not returned",
    "parallel": "use n_jobs",
    "trace.it": "R's console is not shown",
}


def read_glmnet_args(glmnet_args: Any) -> dict[str, Any]:
    """Return the arguments under R's names: ``lambda_min_ratio`` is ``lambda.min.ratio``."""
    if glmnet_args is None:
        return {}
    if not isinstance(glmnet_args, Mapping):
        raise ValueError(
            f"glmnet_args must be a dict such as {{'nlambda': 50}}, not {glmnet_args!r}."
        )
    args = {str(name).replace("_", "."): value for name, value in glmnet_args.items()}
    if len(args) < len(glmnet_args):
        raise ValueError("glmnet_args has a name twice, with dots and with underscores. Keep one.")
    for name, value in args.items():
        if name in _OURS:
            raise ValueError(f"glmnet_args cannot set {name!r}: {_OURS[name]}.")
        if not name.isascii() or not name.replace(".", "").isalnum():
            raise ValueError(f"glmnet_args has {name!r}, which is no argument of R's ?glmnet.")
        if name == "intercept" and value is not True:
            raise ValueError(
                "glmnet_args cannot turn off 'intercept': the columns are centred, so the model "
                "has one on your scale anyway. Leave it out."
            )
        array = _array(value)
        if array.dtype.kind not in "biufU" or (array.dtype.kind == "f" and np.isnan(array).any()):
            raise ValueError(
                f"glmnet_args[{name!r}] must be numbers, text or a boolean, not {value!r}."
            )
    return args


def read_lambdas(lambdas: Any) -> Floats | None:
    """Return the user's lambdas in falling order, or None for glmnet's own."""
    if lambdas is None:
        return None
    values = np.atleast_1d(_array(lambdas))
    is_list = values.dtype.kind in "iuf" and values.ndim == 1 and values.size > 0
    if not is_list or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            f"lambdas must be None, a number of at least 0 or a list of them, not {lambdas!r}."
        )
    return np.unique(values)[::-1].astype(np.float64)


def _array(value: Any) -> np.ndarray:
    """Return the value as an array; one of objects if it is ragged."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.array([None])
