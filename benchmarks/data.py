"""Simulated data, in files of plain doubles so that every side reads the same numbers."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd


def write(folder: Path, rows: int, columns: int) -> None:
    """Write training rows and a third as many for validation, with the response first."""
    rng = np.random.default_rng(0)
    for part, count in (("training", rows), ("validation", rows // 3)):
        # Any two columns have a correlation of 0.2.
        z = (2 * rng.normal(size=(count, columns)) + rng.normal(size=(count, 1))) / np.sqrt(5)
        signal = z[:, :3].sum(axis=1) + z[:, 0] * z[:, 1] + z[:, 3] * z[:, 4] + z[:, 2] ** 2
        np.vstack([signal + 2 * rng.normal(size=count), z.T + 1]).tofile(folder / part)
    (folder / "columns").write_text(f"{columns}\n")


def read(folder: Path, part: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return X and y."""
    columns = int((folder / "columns").read_text())
    table = np.fromfile(folder / part).reshape(columns + 1, -1)
    names = [f"x{j}" for j in range(columns)]
    return pd.DataFrame(table[1:].T, columns=names, copy=False), table[0]


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
