"""adelie's side of a cross-validated fit. It runs in an environment with neither hstd_r nor pandas.

Usage: python -m benchmarks.adelie_side FOLDER SECONDS
"""

import sys
from pathlib import Path

import adelie
import numpy as np

from benchmarks.timing import Work, repeat

_FOLDS, _THREADS = 10, 2


def whole_job(folder: Path) -> Work:
    """Build the design, cross-validate as many lambdas as our side had, as far down, and fit."""
    table = np.fromfile(folder / "training").reshape(int((folder / "columns").read_text()) + 1, -1)
    family = getattr(adelie.glm, (folder / "family").read_text().strip())
    lambdas = np.load(folder / "lambdas.npy")

    def work() -> float:
        x = table[1:] - table[1:].mean(axis=1, keepdims=True)
        z = x / x.std(axis=1, keepdims=True)
        design = np.vstack([z, *(z[j] * z[j:] for j in range(len(z)))])
        design -= design.mean(axis=1, keepdims=True)
        design /= design.std(axis=1, keepdims=True)
        common = {
            "X": design.T,
            "glm": family(table[0]),
            "n_threads": _THREADS,
            "progress_bar": False,
        }
        tuned = adelie.cv_grpnet(
            **common,
            n_folds=_FOLDS,
            seed=0,
            min_ratio=lambdas[-1] / lambdas[0],
            lmda_path_size=len(lambdas),
        )
        adelie.grpnet(**common, lmda_path=tuned.lmdas, early_exit=False)
        return float(tuned.lmdas[tuned.best_idx])

    return work


if __name__ == "__main__":
    repeat(whole_job(Path(sys.argv[1])), *sys.argv[2:])
