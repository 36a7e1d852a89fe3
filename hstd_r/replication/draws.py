"""One replicate's data, from R's own random numbers.

The seeding rule and the order of the draws are facts read from the first author's repository,
github.com/Kedong/VSSH.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hstd_r.bridge.calls import call
from hstd_r.design.frames import Floats
from hstd_r.inputs import parameters
from hstd_r.replication.settings import Setting, resolve, true_terms

PAPER_SEED = 12345

Rows = tuple[pd.DataFrame, pd.Series]


@dataclass(frozen=True, eq=False)
class Draw:
    """The ``train``, ``validation`` and ``test`` rows of a replicate, each as ``(X, y)``."""

    train: Rows
    validation: Rows
    test: Rows


def replicate_seed(seed: int, replicate: int) -> int:
    """Return what R's ``set.seed`` gets for a replicate."""
    parameters.whole_number("seed", seed, 0)
    return parameters.seed(seed + 100 * parameters.whole_number("replicate", replicate, 1))


def signal(setting: Setting, values: Floats) -> Floats:
    """Return the true mean of y at these rows."""
    total = np.zeros(len(values))
    for columns, coef in true_terms(setting).items():
        total += coef * values[:, columns].prod(axis=1)
    return total


def draw(setting: Setting | str, replicate: int, seed: int = PAPER_SEED) -> Draw:
    """Draw the data of one replicate, as the paper's authors did.

    Parameters
    ----------
    setting : str or Setting
        "1" to "9", "1-reduced" to "9-reduced", "R1" to "R9", or your own.
    replicate : int
        From 1; the paper has 50.
    seed : int, default=12345
        The replicate starts with R's ``set.seed(seed + 100 * replicate)``.

    Returns
    -------
    Draw
        With ``train``, ``validation`` and ``test``, each ``(X, y)`` with columns X1, X2, ...
    """
    setting = resolve(setting)
    drawn = call(
        "draw_sets",
        seed=replicate_seed(seed, replicate),
        sizes=dict(zip(("train", "validation", "test"), setting.rows, strict=True)),
        columns=setting.predictors,
        lognormal=bool(setting.lognormal),
        sigma=setting.sigma,
    )
    names = [f"X{j + 1}" for j in range(setting.predictors)]
    return Draw(
        **{
            part: (
                pd.DataFrame(rows["x"], columns=names),
                pd.Series(signal(setting, rows["x"]) + rows["noise"], name="y"),
            )
            for part, rows in drawn.items()
        }
    )
