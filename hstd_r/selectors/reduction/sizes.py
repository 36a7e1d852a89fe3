"""The held-out loss at each size, the choice of a size, and the formula of all rows.

1. In each fold, reduce that fold's own lasso on its training rows, to every size up to a limit.
2. Score those formulas, and the fold's full model, on its test rows.
3. For ``max_terms="auto"``, take the least size k with  mean(dₖ) ≤ SE(dₖ),  where dₖ is each fold's
   loss at size k less that of its full model. If there is none, take the size with the least loss.
4. Reduce the lasso of all rows by the same steps as those of the folds, and take that size.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.design import Design, take_rows
from hstd_r.design.frames import Floats
from hstd_r.inputs.problem import Problem
from hstd_r.inputs.sampling import draw_rows
from hstd_r.messages import Message, listed, warn
from hstd_r.selectors.lasso.options import LassoOptions
from hstd_r.selectors.lasso.path import LassoFit, Path
from hstd_r.selectors.lasso.scoring import dealt, pool
from hstd_r.selectors.parallel import run_parts
from hstd_r.selectors.reduction.projection import Columns, Gram, Projection, centres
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
# A sample has missed something if all the rows are this many times as far from the full model.
_PLAINLY_FURTHER = 2.0
# Each new sample favours the rows that the last one's formula missed, so a second all but always
# has them.
_MOST_SAMPLES = 3
# A guarded term that changes the loss by less than this share is not worth reading, unless it is
# worth the loss of this many rows: an effect of five standard errors, however rare it is.
_NEGLIGIBLE, _PLAIN_ROWS = 2e-4, 25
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
    needed = len(Vocabulary(design, np.ones(len(design.values)), options).kept)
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
    search, missed = _search(problem, whole, options, np.arange(len(problem.outcome.y)), longest)
    # What a full budget leaves out is no oversight, and the printed cost tells of it.
    if missed and len(search.best(wanted)) < wanted:
        warn(
            Message(
                "The reduced model misses an effect that the full model has in a few rows, most "
                "likely of {}. Name it in {keep}, or fit without {max_terms}.",
                missed,
            )
        )
    return Reduced(search.vocabulary, search.best(wanted), search.negligible, sizes, full_loss)


def _is_as_good(sizes: pd.DataFrame) -> pd.Series:
    """Tell which sizes are within a standard error of the full model, or within rounding of it."""
    return sizes["difference"] <= sizes["difference_se"] + 1e-9 * sizes["loss"].abs()


def _search(
    problem: Problem, full: Path, options: LassoOptions, rows: NDArray[np.intp], longest: int
) -> tuple[SubsetSearch, str | None]:
    """Find the best formula of each size up to ``longest``, for a fit on its training rows.

    Many rows are searched by a sample, which is drawn again if all the rows belie its formula. If
    they belie the last one too, the full model's term that is most like the gap is named.
    """
    family = problem.family
    rows = rows[problem.outcome.weights_or_ones[rows] > 0]
    whole = problem.take(rows)
    values, outcome = whole.design.values, whole.outcome
    eta = full.eta(whole.design, values)
    if len(rows) <= _SEARCH_ROWS:
        return _search_sample(whole, eta, full, options, longest, None), None
    weights = outcome.weights_or_ones * family.information(outcome.with_offset(eta)).mean(axis=1)
    leverage = problem.design.leverage[rows]
    gap = eta - centres(eta.T, outcome.weights_or_ones, outcome.strata).T
    surprise = np.zeros((len(rows), 0))
    for _ in range(_MOST_SAMPLES):
        surprise = np.hstack([surprise, gap / (gap.std() or 1.0)])
        drawn, own = draw_rows(outcome, leverage, surprise, _SEARCH_ROWS, problem.seed)
        sample = whole.take(drawn)
        sample = replace(sample, outcome=replace(sample.outcome, weights=own))
        search = _search_sample(sample, eta[drawn], full, options, longest, values)
        formula = search.best(options.max_terms if isinstance(options.max_terms, int) else longest)
        gram = Gram(search.projection, formula)
        coef = gram.monotone_solution()[0]
        gap = eta.copy()
        for term, span in gram.positions.items():
            gap -= Columns(search.vocabulary, values).of_terms([term]).T @ coef[span]
        gap -= centres(gap.T, weights, outcome.strata).T
        loss = weights @ (gap**2).sum(axis=1) / outcome.weights_or_ones.sum()
        if loss <= _PLAINLY_FURTHER * gram.loss(formula) + search.min_gain:
            return search, None
        gap *= np.sqrt(weights / outcome.weights_or_ones)[:, None]
    worst = np.argsort((gap**2).sum(axis=1))[-_SEARCH_ROWS:]
    matrix = whole.design.basis(full.used).matrix(take_rows(values, worst))
    likeness = ((matrix.T @ gap[worst]) ** 2).sum(axis=1) / (matrix**2).sum(axis=0).clip(1e-300)
    return search, whole.design.labels(full.used)[likeness.argmax()]


def _search_sample(
    sample: Problem,
    eta: Floats,
    full: Path,
    options: LassoOptions,
    longest: int,
    whole: Floats | None,
) -> SubsetSearch:
    """Search some rows, which may have been drawn from the encoded rows ``whole``."""
    design, family, outcome = sample.design, sample.family, sample.outcome
    vocabulary = Vocabulary(design, outcome.weights_or_ones, options, full)
    negligible = 0.0
    if design.encoding.guarded:
        # Cox has no loss for each row, so there the share is taken of 1.
        noise = family.mean_loss(outcome, eta[:, None])[0] if family.has_row_losses else 1
        share = min(_NEGLIGIBLE, _PLAIN_ROWS / len(eta if whole is None else whole))
        negligible = share * float(noise)
    columns = Columns(vocabulary, design.values, whole)
    search = SubsetSearch(Projection(columns, family, outcome, eta), negligible)
    search.explore(vocabulary.kept, longest)
    # "auto" chooses among the sizes as they were scored, so it polishes none.
    if isinstance(options.max_terms, int):
        search.polish(options.max_terms)
    return search


def _held_out(
    problem: Problem, fits: list[Path], options: LassoOptions, longest: int
) -> tuple[pd.DataFrame, float]:
    """Return the table of sizes, and the full model's loss."""
    work = partial(_split_losses, problem, fits, options, longest)
    results = run_parts("Reducing", work, range(len(fits)), options.n_jobs)
    shortest, reached = np.max([found[2] for found in results], axis=0)
    # A split that ran out of terms has its longest formula for every larger size.
    losses = np.concatenate(
        [own[:, [*np.arange(reached + 1).clip(max=most), -1]] for own, _, (_, most) in results]
    )
    weights = np.concatenate([found[1] for found in results])
    held = np.concatenate([own[:, most + 1 : -1] for own, _, (_, most) in results])[weights > 0]
    losses = losses[weights > 0]
    weights = weights[weights > 0]
    loss, loss_se = pool(losses, weights)
    _check_directions(problem, *pool(held[:, ::2] - held[:, 1::2], weights), float(loss[-1]))
    difference, difference_se = pool(losses[:, :-1] - losses[:, -1:], weights)
    table = {"loss": loss[:-1], "loss_se": loss_se[:-1]}
    table |= {"difference": difference, "difference_se": difference_se}
    sizes = pd.DataFrame(table).rename_axis("n_terms").reset_index()
    return sizes[shortest:].reset_index(drop=True), float(loss[-1])


def _check_directions(problem: Problem, costs: Floats, errors: Floats, full_loss: float) -> None:
    """Warn of each declared direction that plainly raises the held-out loss."""
    design, family, y = problem.design, problem.family, problem.outcome.counted().y
    rows = len(y) / (full_loss or 1.0) if family.has_row_losses else family.informative_rows(y)
    for source, cost, error in zip(design.directions, costs, errors, strict=True):
        if cost * rows > _PLAIN_ROWS and cost > 2 * error:
            name = design.encoding.variables[source].name
            warn(
                Message(
                    "The data contradict that {} is {}: holding it so raises the held-out loss by "
                    "{}. The model obeys. Check the direction, or take it out of {shapes}.",
                    repr(name),
                    design.constraints.shapes[name],
                    f"{cost / full_loss:.1%} (SE {error / full_loss:.1%})",
                )
            )


def _split_losses(
    problem: Problem, fits: list[Path], options: LassoOptions, longest: int, split: int
) -> tuple[Floats, Floats, tuple[int, int]]:
    """Return parts × models losses, their weights, and the least and the most terms in use.

    The models are those of each size from 0; for each monotone variable, one with its direction
    and one without; and last the full one.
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
    search, _ = _search(problem, fits[split], options, training, longest)
    projection = search.projection
    kept = search.vocabulary.kept
    reached = len(search.best(max(longest, len(kept))))
    formulas = [search.best(max(size, len(kept))) for size in range(reached + 1)]
    columns = Columns(projection.vocabulary, values)

    @cache
    def eta_of(formula: TermSet, free: int | None = None) -> Floats:
        terms = sorted(formula)
        coef, intercept = projection.fit(terms, _FOLD_PRECISION, free)
        return columns.of_terms(terms).T @ coef + intercept

    etas = [eta_of(formula) for formula in formulas]
    for source in problem.design.directions:
        own = search.best(options.max_terms if isinstance(options.max_terms, int) else reached)
        formula = search.vocabulary.with_every_slope(own, source)
        etas += [eta_of(formula), eta_of(formula, source)]
    full = fits[split].eta(problem.design, values)
    stacked = np.stack([*etas, full], axis=1)
    count = _PARTS_OF_ONE_SPLIT if len(fits) < 3 else 1
    parts = dealt(np.arange(len(test)), count, problem.seed)
    weights = np.array([family.loss_weight(outcome.take(part)) for part in parts])
    losses = np.zeros((len(parts), stacked.shape[1]))
    for k in np.flatnonzero(weights):
        others = np.setdiff1d(np.arange(len(values)), parts[k])
        losses[k] = family.held_out_loss(outcome, others, parts[k], stacked)
    return losses, weights, (len(kept), reached)
