"""The held-out loss at each size, the choice of a size, and the formula of all rows.

1. In each fold, reduce that fold's own lasso on its training rows, to every size up to a limit.
2. Score those formulas, and the fold's full model, on its test rows.
3. For ``max_terms="auto"``, take the least size k with  mean(dₖ) ≤ SE(dₖ),  where dₖ is each fold's
   loss at size k less that of its full model. If there is none, take the size with the least loss.
4. Reduce the lasso of all rows to that size, and polish the formula.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design, take_rows
from hstd_r.design.frames import Floats
from hstd_r.inputs.problem import Problem
from hstd_r.messages import Message, listed
from hstd_r.selectors.lasso.options import LassoOptions
from hstd_r.selectors.lasso.path import LassoFit, Path
from hstd_r.selectors.lasso.scoring import pool
from hstd_r.selectors.parallel import run_parts
from hstd_r.selectors.reduction.projection import Columns, Projection
from hstd_r.selectors.reduction.search import SubsetSearch
from hstd_r.selectors.reduction.vocabulary import TermSet, Vocabulary

# The forward search reaches at least this size, so that ``sizes_`` shows what more would gain.
_SHOWN_SIZES = 30
# It also goes this far past the budget, as pruning a longer formula mends early greedy choices.
_OVERSHOOT = 1.5
# If no shown size is as good as the full model, "auto" searches again as far as this.
_LONGEST_AUTO = 120
# The target has no noise, so a sample of the rows finds much the same terms.
_SEARCH_ROWS = 4000
# A guarded term that changes the loss by less than this share is not worth reading.
_NEGLIGIBLE = 2e-4
# A fold's coefficients only serve to score a size, so their Newton steps stop early.
_FOLD_PRECISION = 0.02
# One or two splits give no usable standard error, so each one's test rows are dealt into parts.
_PARTS_OF_ONE_SPLIT = 10


@dataclass(frozen=True, eq=False)
class Reduced:
    """The chosen formula, the least gain that earns a term its place, and the held-out losses."""

    vocabulary: Vocabulary
    formula: TermSet
    negligible: float
    sizes: pd.DataFrame
    full_loss: float


def count_terms(design: Design, terms: tm.Terms) -> int:
    """Count terms and their parents, with the main effects of one factor's levels as one."""
    terms = tm.with_parents(terms) if design.hierarchical else terms
    sources = design.encoding.sources[tm.first(terms[tm.kind(terms) == tm.MAIN])]
    levels = sources[design.encoding.is_factor[sources]]
    return len(terms) - len(levels) + len(np.unique(levels))


def check_budget(design: Design, options: LassoOptions) -> None:
    """Refuse, before the fit, terms to keep that no reduced model can have."""
    keep = options.keep
    if (hinges := keep[design.encoding.hinges[[tm.first(keep), tm.second(keep)]].any(axis=0)]).size:
        raise ValueError(
            Message(
                "{keep} has {}, but {max_terms} puts pieces in the place of hinges. Keep the "
                "predictor itself.",
                listed(design.labels(hinges)),
            )
        )
    needed = len(Vocabulary(design, keep, options).kept)
    if isinstance(options.max_terms, int) and needed > options.max_terms:
        raise ValueError(
            Message("{keep} alone makes {} terms, with their parents. Raise {max_terms}.", needed)
        )


def reduce_lasso(problem: Problem, options: LassoOptions, fit: LassoFit) -> Reduced:
    """Project each sample's own fit on fewer terms, and choose the formula of all rows."""
    problem = replace(problem.for_glmnet(), folds=fit.problem.folds, splits=fit.problem.splits)
    wanted = options.max_terms
    gamma, step = fit.chosen()
    lambda_ = fit.path.lambdas[step : step + 1]
    whole, *folds = (path.blended(gamma).at(lambda_) for path in (fit.path, *fit.fold_paths))
    options = replace(options, second_order_penalty=fit.options.second_order_penalty)
    longest = _SHOWN_SIZES
    if isinstance(wanted, int):
        longest = max(longest, math.ceil(_OVERSHOOT * wanted))
    sizes, full_loss = _held_out(problem, folds or [whole], options, longest)
    if not isinstance(wanted, int):
        if not _is_as_good(sizes).any():
            longest = _LONGEST_AUTO
            sizes, _ = _held_out(problem, folds or [whole], options, longest)
        as_good = _is_as_good(sizes)
        wanted = int(
            sizes["n_terms"][as_good.idxmax() if as_good.any() else sizes["loss"].idxmin()]
        )
    search = _search(problem, whole, options, np.arange(len(problem.outcome.y)), longest)
    return Reduced(search.vocabulary, search.polished(wanted), search.negligible, sizes, full_loss)


def _is_as_good(sizes: pd.DataFrame) -> pd.Series:
    """Tell which sizes are within a standard error of the full model, or within rounding of it."""
    return sizes["difference"] <= sizes["difference_se"] + 1e-9 * sizes["loss"].abs()


def _search(
    problem: Problem, full: Path, options: LassoOptions, rows: NDArray[np.intp], longest: int
) -> SubsetSearch:
    """Find the best formula of each size up to ``longest``, for a fit on its training rows."""
    design = problem.design
    rows = rows[problem.outcome.weights_or_ones[rows] > 0]
    if len(rows) > _SEARCH_ROWS:
        rows = np.random.default_rng(0).choice(rows, _SEARCH_ROWS, replace=False)
    values = take_rows(design.values, rows)
    outcome = problem.outcome.take(rows)
    eta = full.eta(design, values)
    vocabulary = Vocabulary(design, full.terms[full.coef.any(axis=(1, 2))], options)
    family = problem.family
    negligible = 0.0
    if design.encoding.guarded:
        # Cox has no loss for each row, so there the share is taken of 1.
        noise = family.mean_loss(outcome, eta[:, None])[0] if family.has_row_losses else 1
        negligible = _NEGLIGIBLE * float(noise)
    search = SubsetSearch(Projection(Columns(vocabulary, values), family, outcome, eta), negligible)
    search.explore(vocabulary.kept, longest)
    return search


def _held_out(
    problem: Problem, fits: list[Path], options: LassoOptions, longest: int
) -> tuple[pd.DataFrame, float]:
    """Return the table of sizes, and the full model's loss."""
    work = partial(_split_losses, problem, fits, options, longest)
    results = run_parts("Reducing", work, range(len(fits)), options.n_jobs)
    losses, weights = (np.concatenate([found[k] for found in results]) for k in (0, 1))
    losses = losses[weights > 0]
    weights = weights[weights > 0]
    loss, loss_se = pool(losses, weights)
    difference, difference_se = pool(losses[:, :-1] - losses[:, -1:], weights)
    table = {"loss": loss[:-1], "loss_se": loss_se[:-1]}
    table |= {"difference": difference, "difference_se": difference_se}
    shortest, reached = np.max([found[2] for found in results], axis=0)
    sizes = pd.DataFrame(table).rename_axis("n_terms").reset_index()
    return sizes[shortest : reached + 1].reset_index(drop=True), float(loss[-1])


def _split_losses(
    problem: Problem, fits: list[Path], options: LassoOptions, longest: int, split: int
) -> tuple[Floats, Floats, tuple[int, int]]:
    """Return parts × models losses, their weights, and the least and the most terms in use.

    The models are those of each size from 0, and then the full one.
    """
    family = problem.family
    if problem.validation is None:
        training, test = list(problem.each_split())[split]
        # Cox scores the test rows within the risk sets of all rows.
        rows = test if family.has_row_losses else np.concatenate([test, training])
        values = take_rows(problem.design.values, rows)
        outcome = problem.outcome.take(rows)
    else:
        training = np.arange(len(problem.outcome.y))
        values, outcome = problem.validation.values, problem.validation.outcome
        test = np.arange(len(values))
    search = _search(problem, fits[split], options, training, longest)
    projection = search.projection
    kept = search.vocabulary.kept
    formulas = [search.best(max(size, len(kept))) for size in range(longest + 1)]
    columns = Columns(projection.vocabulary, values)
    etas = {}
    for formula in dict.fromkeys(formulas):
        terms = sorted(formula)
        coef, intercept = projection.fit(projection.columns.of_terms(terms), _FOLD_PRECISION)
        etas[formula] = columns.of_terms(terms).T @ coef + intercept
    full = fits[split].eta(problem.design, values)
    stacked = np.stack([*(etas[formula] for formula in formulas), full], axis=1)
    count = _PARTS_OF_ONE_SPLIT if len(fits) < 3 else 1
    parts = [np.arange(start, len(test), count) for start in range(min(count, len(test)))]
    weights = np.array([family.loss_weight(outcome.take(part)) for part in parts])
    losses = np.zeros((len(parts), stacked.shape[1]))
    for k in np.flatnonzero(weights):
        others = np.setdiff1d(np.arange(len(values)), parts[k])
        losses[k] = family.held_out_loss(outcome, others, parts[k], stacked)
    return losses, weights, (len(kept), len(formulas[-1]))
