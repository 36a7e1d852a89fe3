"""glmnet on a working set, set up so that it does what it would do on the whole design."""

from dataclasses import dataclass, replace

import numpy as np

from hstd_r.bridge.calls import call
from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.memory import require_memory
from hstd_r.selectors.glmnet import GLMNET_COPIES, glmnet_arguments, read_path
from hstd_r.selectors.options import LassoOptions
from hstd_r.selectors.paths import Path
from hstd_r.selectors.screened.sample import Sample
from hstd_r.selectors.screened.support import LEAST_RATIO, SHORTER_PATH

# glmnet's defaults.
_LAMBDAS, _WIDE_RATIO, _TALL_RATIO = 100, 0.01, 1e-4


@dataclass(frozen=True, eq=False)
class WorkingFit:
    """A path on the whole design's scale of lambda, with what is needed to check it.

    Attributes
    ----------
    limits
        At each lambda, the gradient past which a term with a penalty factor of 1 enters.
    notes
        glmnet's warnings, which matter only if this fit is the last.
    """

    path: Path
    residuals: Floats
    limits: Floats
    notes: list[str]


def path_length(options: LassoOptions) -> int:
    """Return the number of lambdas, unless the path ends early."""
    if options.lambdas is not None:
        return len(options.lambdas)
    return int(np.asarray(options.extra.get("nlambda", _LAMBDAS)).item())


def fit_working_set(
    sample: Sample, terms: tm.Terms, options: LassoOptions, steps: int
) -> WorkingFit:
    """Fit the first lambdas of the path.

    glmnet itself lays out the lambdas and decides where the path ends. Once the terms include the
    first to enter and all that are non-zero, it comes to the same as with the whole design.
    """
    design, rows = sample.problem.design, len(sample.outcome.y)
    require_memory(
        8 * (GLMNET_COPIES + 1) * rows * len(terms),
        f"The screened engine's working set of {rows:,} rows × {len(terms):,} terms",
        SHORTER_PATH,
    )
    # glmnet scales the penalty factors to a mean of 1, over the terms that it is given.
    whole_mean = _mean_penalty(sample, options)
    stretch = _counted(options.penalties(terms)).mean() / whole_mean
    extra = dict(options.extra)
    if options.lambdas is None:
        lambdas, extra = None, extra | _first_steps(sample, options, steps)
    else:
        lambdas = options.lambdas[:steps] * stretch

    matrix = sample.matrix(terms)
    settings = replace(options, lambdas=lambdas, extra=extra)
    fit = call(
        "fit_lasso_quietly",
        design.namer(terms),
        x=matrix,
        **glmnet_arguments(sample.problem.family, sample.outcome, terms, settings),
    )
    path = read_path(fit, terms)
    reached = path.lambdas / stretch if options.lambdas is None else options.lambdas
    reached = reached[: len(path.lambdas)]
    path = replace(
        path, lambdas=reached, relaxed=path.relaxed and replace(path.relaxed, lambdas=reached)
    )
    predictors = np.tensordot(matrix[:, fit["rows"] - 1], path.coef, axes=1) + path.intercept
    limits = path.lambdas * options.l1_ratio / whole_mean
    return WorkingFit(path, sample.residuals(predictors), limits, fit["notes"])


def _mean_penalty(sample: Sample, options: LassoOptions) -> float:
    candidates = sample.problem.design.candidates
    named = np.union1d(options.keep, options.factors.terms)
    mains = len(candidates.groups) - int((tm.kind(named) == tm.MAIN).sum())
    others = (candidates.count - len(named) - mains) * _counted(options.second_order_penalty)
    return float(mains + others + _counted(options.penalties(named)).sum()) / candidates.count


def _counted(penalties: Floats | float) -> Floats:
    """Return penalty factors as glmnet counts them in their mean: an excluded term's is 1."""
    return np.where(np.isinf(penalties), 1.0, penalties)


def _first_steps(sample: Sample, options: LassoOptions, steps: int) -> dict[str, float]:
    wide = len(sample.outcome.y) < max(2, sample.problem.design.candidates.count)
    given = options.extra.get("lambda.min.ratio", _WIDE_RATIO if wide else _TALL_RATIO)
    ratio, length = float(np.asarray(given).item()), path_length(options)
    if steps < length:
        least = LEAST_RATIO if sample.problem.family.is_compiled(sample.outcome) else 0.0
        ratio = max(ratio, least) ** ((steps - 1) / (length - 1))
    return {"nlambda": steps, "lambda.min.ratio": ratio}
