"""The guarded lasso: one search for terms, at every size and for every family.

The guard's columns and their products are far too many to fit at once, so the lasso is fitted to a
few hundred at a time, and its residuals say which to try next. Three nested models come of that:

1. **Straight main effects:** the plain columns, logarithms and levels.
2. **Curves:** the screen adds hinges and pieces.
3. **Everything:** it adds pairs and squares too, in rounds, for as long as a round gains.

Each fold goes through these steps on its own training rows, so no held-out row helps to pick the
terms that predict it. The pooled held-out losses say how far to go, and choose the model and its
lambda. Last, that model's path is fitted to all the rows, at glmnet's full precision, and
`last_check` looks there for anything that the search overlooked.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.amounts import HELD_OUT_EVENTS, HELD_OUT_ROWS, SEARCH_ROWS, Amounts
from hstd_r.design.frames import Floats
from hstd_r.design.memory import blocks
from hstd_r.inputs.problem import Problem
from hstd_r.messages import collecting
from hstd_r.selectors.lasso.allowed import AllowedTerms
from hstd_r.selectors.lasso.given_terms import GRID_ARGS, fit_precisely, fit_roughly, with_terms
from hstd_r.selectors.lasso.guard_screen import Screen
from hstd_r.selectors.lasso.last_check import checked
from hstd_r.selectors.lasso.options import ByTerm, LassoOptions
from hstd_r.selectors.lasso.path import LassoFit, Path, Tuning
from hstd_r.selectors.lasso.scoring import Scoring, checked_scoring, held_out_losses
from hstd_r.selectors.parallel import run_parts

# The second-order penalty of each round. Products outnumber main effects, so a chance one is
# likelier, and at first each has to do three times as much to enter. A later round follows only
# where products have shown their worth.
_FIRST_PENALTY, _LATER_PENALTY = 3.0, 1.5
# Gains in held-out loss are counted in rows' worth of noise, as AIC counts 2 for a term. The draw
# of the folds alone moves one by about 5, so a larger model has to gain three times that to be
# chosen, and a round to be followed by another.
_PLAIN_GAIN = 15
# On many rows a round is dear, so it has to gain this share of the loss too. A fifth finds little.
_SHARE_TO_GO_ON, _MAX_ROUNDS = 0.003, 4

_STEPS_PER_DECADE, _MAX_STEPS = 10, 100
# The noise level is the lambda that admits a term whose score is so many standard errors. The best
# lambda is seldom above it, and is far below it where there is little noise.
_NOISE_LEVEL = 1.2
# So many rows tell the size of the residuals to well within a step of the grid.
_ROWS_FOR_NOISE = 2500
# The screen's residuals are never those of the very best lambda, whose fit has some of the noise.
_STEPS_BEFORE_BEST = 2
# A path goes so many steps past the lambda of the last residuals. It gets so many more if they cost
# little, and while its held-out loss still falls by this share in two steps.
_STEPS_PAST_FOCUS, _MORE_STEPS, _LEVEL = 6, 5, 0.005
# The final path goes so many steps past the best lambda, to show that the loss rises again.
_STEPS_PAST_BEST = 3
# As in glmnet, a ridge's path starts where that of this share of lasso would.
_MIN_L1_RATIO = 1e-3

# Trials only rank models, which takes less precision than glmnet's own. One that does not converge,
# as where classes separate, is given up ten times sooner.
_TRIAL_ARGS = {"thresh": 1e-5, "maxit": 10_000}
_BLOCK_CELLS = 2**20


def fit_guarded(problem: Problem, options: LassoOptions) -> LassoFit:
    """Search for terms, choose a model and a lambda, and fit its path to all the rows."""
    scoring = checked_scoring(problem, options, can_defer=False) if problem.n_splits else None
    problem = _with_enough_splits(problem)
    search = _Search.of(problem, options.without_fold_args(problem), scoring)
    proposer = search.on_sample()
    trials = proposer.nested_models()
    best = proposer.simplest(trials)
    if proposer is not search:
        # All the rows may support more than the sample did, so the larger models get another try.
        best = search.simplest([search.judged(trial) for trial in trials[trials.index(best) :]])
    return checked(problem, search.final(search.settled(best)), search.screen, _FIRST_PENALTY)


def _with_enough_splits(problem: Problem) -> Problem:
    """Keep only as many folds as hold out enough rows and events."""
    if problem.folds is None:
        return problem
    splits = list(problem.each_split())
    for count in range(1, len(splits)):
        y = problem.outcome.take(np.flatnonzero(problem.folds <= count)).counted().y
        if len(y) >= HELD_OUT_ROWS and problem.family.informative_rows(y) >= HELD_OUT_EVENTS:
            return replace(problem, folds=None, splits=splits[:count])
    return problem


@dataclass(frozen=True, eq=False)
class _Trial:
    """One of the nested models, as far as it has been worked out.

    Attributes
    ----------
    penalty
        The second-order penalty.
    terms, starts
        By sample: the screened terms, and a fit at one lambda to go on from.
    paths, tuning
        By sample, its path; and their held-out losses, if there is anything to tune on.
    """

    penalty: float
    terms: dict[int, tm.Terms]
    starts: dict[int, Path]
    paths: dict[int, Path]
    tuning: Tuning | None = None

    @property
    def first(self) -> Path:
        """The path of the sample whose terms the final fit gets."""
        return next(iter(self.paths.values()))


@dataclass(frozen=True, eq=False)
class _Search:
    """The rows to search on. A *sample* is 0 for all of them, or k for split k's training rows."""

    problem: Problem
    options: LassoOptions
    scoring: Scoring | None
    screen: Screen
    amounts: Amounts

    @classmethod
    def of(cls, problem: Problem, options: LassoOptions, scoring: Scoring | None) -> "_Search":
        amounts = problem.design.amounts
        # Under regular standardization a product is centred last, which takes all the digits.
        dtype = np.float64 if amounts.is_thorough or not problem.design.hierarchical else np.float32
        screen = Screen(
            problem.sampled(SEARCH_ROWS),
            AllowedTerms(problem.design, options),
            dtype,
            amounts.places,
        )
        return cls(problem, options, scoring, screen, amounts)

    def on_sample(self) -> "_Search":
        """Return the search on the rows that the screen sees."""
        sample = self.screen.problem
        return self if sample is self.problem else replace(self, problem=sample)

    @property
    def _samples(self) -> range:
        # Where one split holds out enough, its training rows find what all the rows would.
        is_enough = self.problem.n_splits == 1 and not self.amounts.is_thorough
        return range(int(is_enough), 1 + self.problem.n_splits)

    # The nested models

    def nested_models(self) -> list[_Trial]:
        """Return the models to choose among, the simplest first."""
        given = self.options.penalties_to_try
        is_tuned = self.problem.validation is not None or (self.scoring and self.options.has_choice)
        penalties = given or ((np.inf, _FIRST_PENALTY) if is_tuned else (1.0,))
        finite = [penalty for penalty in penalties if penalty < np.inf]
        trial = self.judged(_Trial(np.inf, dict.fromkeys(self._samples, tm.NONE), {}, {}))
        models = [trial] if np.inf in penalties else []
        if not finite:
            return models
        if self.problem.design.encoding.hinges.any():
            trial = self._next_round(trial, np.inf)
            models += [trial] if is_tuned and not given else []
        rounds = []
        for number in range(_MAX_ROUNDS):
            penalty = _LATER_PENALTY if number and is_tuned and not given else finite[0]
            last, trial = trial, self._next_round(trial, penalty)
            rounds.append(trial)
            if not self._has_gained(last, trial, max(_PLAIN_GAIN, _SHARE_TO_GO_ON * self._rows)):
                break
        trial = self.simplest(rounds, 0) if trial.tuning else trial
        return [*models, trial, *(self.judged(replace(trial, penalty=one)) for one in finite[1:])]

    def _next_round(self, trial: _Trial, penalty: float) -> _Trial:
        terms = self.screen.terms(trial.starts, with_products=penalty < np.inf)
        return self.judged(_Trial(penalty, terms, trial.starts, {}))

    def simplest(self, trials: list[_Trial], margin: float = _PLAIN_GAIN) -> _Trial:
        """Return the first model that no later one plainly beats."""
        is_beaten = partial(self._has_gained, margin=margin)
        return next(
            a for k, a in enumerate(trials) if not any(is_beaten(a, b) for b in trials[k + 1 :])
        )

    def _has_gained(self, before: _Trial, after: _Trial, margin: float) -> bool:
        """Tell whether the held-out loss fell by more than so many rows' worth of noise."""
        if before.tuning is None or after.tuning is None:
            return True
        old, new = (np.nanmin(tuning.signed_loss) for tuning in (before.tuning, after.tuning))
        noise = abs(new) if self.problem.family.has_row_losses else 1.0
        return bool((old - new) * self._rows > margin * noise)

    def judged(self, trial: _Trial) -> _Trial:
        """Return a trial with its paths, their held-out losses, and the fits to go on from."""
        given = self._given_lambdas(trial)
        noise = self._noise_step(trial)
        start = trial.starts.get(self._samples[0])
        focus = max(noise, int(np.sum(self._grid > start.lambdas[0])) if start else 0)
        is_cheap = self.problem.family.least_squares and self.amounts.is_thorough
        steps = max(focus, noise + _MORE_STEPS * is_cheap) + _STEPS_PAST_FOCUS
        while True:
            lambdas = self._grid[:steps] if given is None else given
            trial = self._scored(trial, lambdas, [self._position(lambdas, focus)])
            is_at_end = len(trial.first.lambdas) < steps or given is not None
            if is_at_end or not _still_falls(trial.tuning):
                break
            focus, steps = steps - _MORE_STEPS, steps + _MORE_STEPS
        # The noise level owes nothing to the folds, so the seed has no say in the next terms,
        # unless the held-out rows ask for a much closer fit.
        best = trial.tuning.chosen("min")[1] if trial.tuning else len(lambdas) - 1
        at = lambdas[[max(self._position(lambdas, noise), best - _STEPS_BEFORE_BEST)]]
        return replace(trial, starts={k: path.blended(1).at(at) for k, path in trial.paths.items()})

    def _position(self, lambdas: Floats, step: int) -> int:
        """Return where a step of the grid lies among some lambdas."""
        return int(np.sum(lambdas[:-1] > self._grid[min(step, _MAX_STEPS - 1)]))

    def settled(self, trial: _Trial) -> _Trial:
        """Return the winner with exact fits at the lambdas that matter, in place of rough ones."""
        lambdas = trial.first.lambdas
        # Exact losses may favour another lambda, which is then worked out in its turn.
        for _ in range(_MAX_ROUNDS if trial.tuning else 0):
            assert trial.tuning
            best = trial.tuning.chosen("min")[1]
            first = 0 if self.amounts.is_thorough else best
            if not any(
                np.isnan(p.deviance_ratio[first : best + 1]).any() for p in trial.paths.values()
            ):
                break
            trial = self._scored(trial, lambdas, range(len(lambdas))[first : best + 3])
        return trial

    def final(self, trial: _Trial) -> LassoFit:
        """Fit the path that is kept: to all the rows, and precisely."""
        path, tuning = trial.first, trial.tuning
        steps = np.arange(len(path.lambdas))
        terms = trial.terms[self._samples[0]]
        best = tuning.chosen("min")[1] if tuning else 0
        if self._given_lambdas(trial) is None:
            penalised = ~np.isin(path.terms, self.options.keep)
            entry = max(int(path.coef[penalised].any(axis=(0, 2)).argmax()) - 1, 0)
            steps = steps[min(entry, best) : best + 1 + _STEPS_PAST_BEST]
            if tuning and not (self.amounts.is_thorough or self.problem.family.least_squares):
                # Each lambda takes passes over the rows, so only those of the two rules stay.
                other = tuning.chosen("min" if tuning.loss_se is None else "1se")[1]
                steps = np.union1d(other, steps[(steps >= best) & (steps <= best + 1)])
            terms = np.intersect1d(terms, path.at(path.lambdas[steps]).used)
        options = replace(self.options, lambdas=path.lambdas[steps])
        problem, options = self._with_terms(self.problem.untuned, options, terms, trial.penalty)
        with collecting(quiet=True) as cautions:
            start = path.blended(1).at(path.lambdas[[best]])
            engine, path = fit_precisely(problem, options, start, int(np.sum(steps <= best)))
        return LassoFit(
            replace(problem, folds=self.problem.folds, splits=self.problem.splits),
            options,
            engine,
            path,
            tuning and tuning.part(steps[: len(path.lambdas)]),
            [trial.paths[k] for k in range(1, 1 + self.problem.n_splits)],
            cautions,
        )

    # The lambdas

    @cached_property
    def _grid(self) -> Floats:
        """Lambdas from one that admits no term, as no score exceeds the size of the residuals."""
        factors = self.options.penalty_factors.values
        least = min([1.0, *factors, *(p for p in self.options.penalties_to_try if p)])
        top = _size_of_residuals(self.screen.problem, None) / least
        top /= max(self.options.l1_ratio, _MIN_L1_RATIO)
        return top * 10 ** (-np.arange(_MAX_STEPS) / _STEPS_PER_DECADE)

    @cached_property
    def _rows(self) -> float:
        """The number of equally weighted rows that would tell as much."""
        weights = self.problem.outcome.weights_or_ones
        return weights.sum() ** 2 / (weights @ weights)

    @cached_property
    def _rows_for_noise(self) -> Problem:
        return self.screen.problem.sampled(_ROWS_FOR_NOISE)

    def _noise_step(self, trial: _Trial) -> int:
        """Return the position in the grid where the last fit's residuals would start to enter."""
        start = trial.starts.get(self._samples[0])
        # Each term in use has taken up a row's worth of the noise.
        free = max(1 - (len(start.used) if start else 0) / self._rows, 0.25)
        error = _size_of_residuals(self._rows_for_noise, start) / free / math.sqrt(self._rows)
        return int(np.sum(self._grid > _NOISE_LEVEL * error / max(self.options.l1_ratio, 0.1)))

    def _given_lambdas(self, trial: _Trial) -> Floats | None:
        """Return the user's lambdas, or those that glmnet's arguments ask for, if any."""
        extra = self.options.extra
        if self.options.lambdas is not None or not extra.keys() & set(GRID_ARGS):
            return self.options.lambdas
        screened = trial.terms[self._samples[0]]
        problem, options = self._with_terms(
            self.screen.problem, self.options, screened, trial.penalty
        )
        design, terms = problem.design, options.penalty_factors.terms
        shares = problem.outcome.weights_or_ones / problem.outcome.weights_or_ones.sum()
        residuals = shares[:, None] * problem.scores(None)
        scores = np.zeros(len(terms))
        for block in blocks(len(terms), len(shares), _BLOCK_CELLS):
            columns = design.matrix(terms[block])
            columns -= shares @ columns
            spread = np.sqrt(shares @ columns**2)
            scores[block] = np.linalg.norm(columns.T @ residuals, axis=1) / (spread + (spread == 0))
        factors = options.penalty_factors.values
        top = (scores[factors > 0] / factors[factors > 0]).max()
        ratio = extra.get("lambda.min.ratio", 1e-4 if len(shares) >= len(terms) else 1e-2)
        lambdas = np.geomspace(top, ratio * top, int(extra.get("nlambda", 100)))
        return lambdas / max(options.l1_ratio, _MIN_L1_RATIO)

    # One path for each sample

    def _scored(self, trial: _Trial, lambdas: Floats, wanted: Sequence[int]) -> _Trial:
        """Fit each sample's path, precisely at the wanted lambdas, and score it."""
        extra = {**_TRIAL_ARGS, **self.options.extra}
        options = replace(self.options, lambdas=lambdas, extra=extra, engine="dense")
        with collecting(quiet=True):
            work = partial(self._path, trial, options, wanted)
            found = run_parts("Guarded lasso", work, self._samples, options.n_jobs)
            folds = found[len(found) - self.problem.n_splits :]
            tuning = held_out_losses(self.problem, self.scoring, found[0], folds, options)
        paths = dict(zip(self._samples, found, strict=True))
        starts = {k: path.blended(1).at(lambdas[[wanted[-1]]]) for k, path in paths.items()}
        return replace(trial, paths=paths, starts=starts, tuning=tuning)

    def _path(
        self, trial: _Trial, options: LassoOptions, wanted: Sequence[int], sample: int
    ) -> Path:
        whole = self.problem.design
        own = self.problem.of_sample(sample)
        own, options = self._with_terms(own, options, trial.terms[sample], trial.penalty)
        start = trial.starts.get(sample)
        start = start and start.rescaled(whole.basis(start.terms), own.design.basis(start.terms))
        path = fit_roughly(own, options, start, wanted, self.screen.dtype)
        return path.rescaled(own.design.basis(path.terms), whole.basis(path.terms))

    def _with_terms(
        self, problem: Problem, options: LassoOptions, screened: tm.Terms, penalty: float
    ) -> tuple[Problem, LassoOptions]:
        """Return the problem of the straight main effects and these terms, with their factors."""
        straight = tm.mains(np.flatnonzero(~problem.design.encoding.hinges))
        terms = np.unique(np.concatenate([straight, screened, self.options.named_terms]))
        factors = self.screen.factors(terms, penalty)
        return with_terms(problem, replace(options, second_order_penalty=penalty), factors)


def usual_factors(problem: Problem, options: LassoOptions, terms: tm.Terms) -> ByTerm:
    """Return the factors that the search would give these terms."""
    screen = _Search.of(problem, options, None).screen
    return screen.factors(terms, options.second_order_penalty)


def _size_of_residuals(problem: Problem, fit: Path | None) -> float:
    """Return the root mean square of the scores that a fit leaves, or the model with no term."""
    scores = problem.scores(None if fit is None else fit.eta(problem.design, problem.design.values))
    squares = np.average(scores**2, 0, problem.outcome.weights)
    return math.sqrt(squares.sum() if problem.family.is_grouped else squares.max())


def _still_falls(tuning: Tuning | None) -> bool:
    if tuning is None or tuning.loss.shape[1] < 3:
        return False
    losses = tuning.signed_loss.min(axis=0)
    return bool(losses[:-2].min() - losses[-2:].min() > _LEVEL * abs(losses[-1]))
