"""The paper's 27 simulation settings, and one replicate's data from R's own random numbers.

The seeding rule and the order of the draws are facts read from the first author's repository,
github.com/Kedong/VSSH.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from hstd_r.bridge.calls import call
from hstd_r.design.design import SCALINGS
from hstd_r.design.frames import Floats
from hstd_r.inputs import parameters
from hstd_r.messages import suggestion

PAPER_SEED = 12345

Drawn = tuple[pd.DataFrame, pd.Series]


@dataclass(frozen=True)
class Setting:
    """A simulation setting. The defaults are the paper's Setting 1.

    Parameters
    ----------
    name : str
        What the results call it.
    active : int, default=3
        X1 to X<active> have main effects, and all their pairs and squares.
    main, interaction, square : float, default=1.0
        The true coefficient of each such term.
    sigma : float, default=8.0
        The SD of the noise.
    extra_mains : int, default=0
        This many further predictors have a main effect and nothing else.
    zero_mains : int, default=0
        This many of the first main effects are 0, which breaks heredity.
    lognormal : bool, default=False
        Whether the predictors are log-normal instead of standard normal.
    scaling : one of "mean_sd", "median_iqr", default="mean_sd"
        The scaling of the paper's lasso and stepwise methods.
    predictors : int, default=10
        The number of columns.
    rows : tuple of int, default=(200, 200, 10000)
        The sizes of the training, validation and test sets.
    """

    name: str
    active: int = 3
    main: float = 1.0
    interaction: float = 1.0
    square: float = 1.0
    sigma: float = 8.0
    extra_mains: int = 0
    zero_mains: int = 0
    lognormal: bool = False
    scaling: str = "mean_sd"
    predictors: int = 10
    rows: tuple[int, int, int] = (200, 200, 10_000)

    def __post_init__(self) -> None:
        for name in ("active", "extra_mains", "zero_mains"):
            parameters.whole_number(name, getattr(self, name), 0)
        for name in ("main", "interaction", "square"):
            parameters.number(name, getattr(self, name), -1e30, 1e30)
        parameters.number("sigma", self.sigma, 1e-30)
        parameters.one_of("scaling", self.scaling, SCALINGS)
        parameters.whole_number(
            "predictors", self.predictors, max(1, self.active + self.extra_mains)
        )
        if not isinstance(self.rows, tuple | list) or len(self.rows) != 3:
            raise ValueError(
                f"rows must be three sizes (train, validation, test), not {self.rows!r}."
            )
        for size in self.rows:
            parameters.whole_number("Each size in rows", size, 2)


def true_terms(setting: Setting) -> dict[tuple[int, ...], float]:
    """Map the column positions of each true term to its coefficient, in design order."""
    active = range(setting.active)
    mains = range(setting.zero_mains, setting.active + setting.extra_mains)
    terms: dict[tuple[int, ...], float] = {(j,): setting.main for j in mains}
    terms |= dict.fromkeys(combinations(active, 2), setting.interaction)
    terms |= {(j, j): setting.square for j in active}
    return {columns: coef for columns, coef in terms.items() if coef != 0}


def _paper_settings() -> dict[str, Setting]:
    strengths = ((1.0, 8.0), (2.0, 16.0), (3.0, 15.0))
    grid = [(active, *strength) for active in (3, 4, 5) for strength in strengths]
    nine = [
        Setting(str(number), active, interaction=size, square=size, sigma=sigma)
        for number, (active, size, sigma) in enumerate(grid, start=1)
    ]
    reduced = [replace(s, name=f"{s.name}-reduced", zero_mains=s.active - 2) for s in nine]
    robustness = [
        Setting("R1", lognormal=True),
        Setting("R2", scaling="median_iqr"),
        Setting("R3", lognormal=True, scaling="median_iqr"),
        Setting("R4", active=3, main=3.0),
        Setting("R5", active=4, main=5.0, interaction=3.0),
        Setting("R6", active=5, main=5.0, interaction=3.0, square=3.0),
        Setting("R7", active=3, extra_mains=1),
        Setting("R8", active=4, extra_mains=2, interaction=3.0, square=3.0, sigma=15.0),
        Setting("R9", active=5, extra_mains=3, main=5.0, interaction=3.0, square=3.0),
    ]
    return {setting.name: setting for setting in nine + reduced + robustness}


SETTINGS = _paper_settings()


def resolve(setting: Setting | str | int) -> Setting:
    """Return a user's setting as it is, or the paper's by its name."""
    if isinstance(setting, Setting):
        return setting
    if str(setting) not in SETTINGS:
        raise ValueError(
            f"There is no setting {setting!r}.{suggestion(str(setting), SETTINGS)} The paper has "
            "'1' to '9', '1-reduced' to '9-reduced' and 'R1' to 'R9'; Setting(...) makes your own."
        )
    return SETTINGS[str(setting)]


@dataclass(frozen=True, eq=False)
class Draw:
    """The ``train``, ``validation`` and ``test`` rows of a replicate, each as ``(X, y)``."""

    train: Drawn
    validation: Drawn
    test: Drawn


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

    def as_data(rows: dict[str, Floats]) -> Drawn:
        y = signal(setting, rows["x"]) + rows["noise"]
        return pd.DataFrame(rows["x"], columns=names), pd.Series(y, name="y")

    return Draw(**{part: as_data(rows) for part, rows in drawn.items()})
