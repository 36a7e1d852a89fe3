"""A fitted estimator from a model file."""

import os
from dataclasses import replace
from typing import Any

import hstd_r
from hstd_r.model.fitted import FittedDesign, FittedModel
from hstd_r.storage.model_file import read_model


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file that an estimator's ``save`` wrote. This needs no R, and runs no code from it.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    estimator
        Fitted, of the class that was saved, and predicting bit for bit the same.

    Raises
    ------
    ValueError
        If the file is damaged, or of a newer format.
    """
    return read_model(path, _estimator)


def _estimator(fitted: FittedModel | FittedDesign) -> Any:
    public = {name: getattr(hstd_r, name) for name in hstd_r.__all__}
    classes = {name: item for name, item in public.items() if hasattr(item, "save")}
    estimator = classes[fitted.estimator](**fitted.settings)
    if isinstance(fitted, FittedDesign) != hasattr(estimator, "transform"):
        raise ValueError("its estimator and its content do not agree")
    # A file from an earlier release lacks the parameters that came later.
    estimator._adopt(replace(fitted, settings=estimator._parameters()))
    return estimator
