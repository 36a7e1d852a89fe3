"""The screened engine's fit: the path on all rows, then one for each fold."""

from hstd_r.bridge.errors import RWarning
from hstd_r.cautions import warn
from hstd_r.inputs.problem import Problem
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path, Tuning
from hstd_r.selectors.screened.folds import cross_validate
from hstd_r.selectors.screened.path import screened_path
from hstd_r.selectors.screened.progress import Progress
from hstd_r.selectors.screened.sample import Sample


def fit_screened(problem: Problem, options: LassoOptions) -> tuple[Path, Tuning | None]:
    """Return what `fit_glmnet` would for all the candidates."""
    folds = problem.folds
    parts = [] if folds is None else [folds != fold for fold in range(1, folds.max() + 1)]
    paths: list[Path] = []
    notes: list[str] = []
    with Progress(1 + len(parts)) as progress:
        for rows in [None, *parts]:
            path, warned = screened_path(
                Sample(problem, rows), options, lambda share: progress.reach(len(paths) + share)
            )
            paths.append(path)
            notes += warned
    tuning = None
    if parts:
        tuning, warned = cross_validate(problem, options, paths[0].lambdas, paths[1:])
        notes += warned
    for note in dict.fromkeys(notes):
        warn(note, RWarning)
    return paths[0], tuning
