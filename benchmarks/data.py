"""Simulated data, in files of plain doubles so that every side reads the same numbers."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd


def write(folder: Path, rows: int, columns: int, family: str) -> None:
    """Write training rows and a third as many for validation, with the response first."""
    rng = np.random.default_rng(0)
    for part, count in (("training", rows), ("validation", rows // 3)):
        # Any two columns have a correlation of 0.2.
        z = (2 * rng.normal(size=(count, columns)) + rng.normal(size=(count, 1))) / np.sqrt(5)
        signal = z[:, :3].sum(axis=1) + z[:, 0] * z[:, 1] + z[:, 3] * z[:, 4] + z[:, 2] ** 2
        np.vstack([_response(family, signal, rng), z.T + 1]).tofile(folder / part)
    (folder / "columns").write_text(f"{columns}\n")
    (folder / "family").write_text(f"{family}\n")


def _response(family: str, signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return numbers, class codes, or survival times that are negative where censored."""
    if family == "cox":
        censored = rng.random(len(signal)) < 0.25
        return rng.exponential(np.exp(-signal / 2)) * np.where(censored, -1, 1)
    y = signal + 2 * rng.normal(size=len(signal))
    cuts = {"binomial": [1], "multinomial": [-0.5, 2.5]}.get(family)
    return y if cuts is None else np.digitize(y, cuts)


def family_of(folder: Path) -> str:
    """Return the family that the data were made for."""
    path = folder / "family"
    return path.read_text().strip() if path.exists() else "gaussian"


def read(folder: Path, part: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return X and y."""
    columns = int((folder / "columns").read_text())
    table = np.fromfile(folder / part).reshape(columns + 1, -1)
    names = [f"x{j}" for j in range(columns)]
    y = np.column_stack([abs(table[0]), table[0] > 0]) if family_of(folder) == "cox" else table[0]
    return pd.DataFrame(table[1:].T, columns=names, copy=False), y


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4])
