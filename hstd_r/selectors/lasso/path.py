"""A path of fits, its held-out losses, and the choice that cv.glmnet makes by them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.design import Design
from hstd_r.design.frames import Floats
from hstd_r.inputs.problem import Problem
from hstd_r.messages import Cautions
from hstd_r.selectors.lasso.options import LassoOptions

# glmnet never blends in less of the penalised fit than this.
_MIN_GAMMA = 1e-5
_GREATER_IS_BETTER = ("AUC", "C-index")


@dataclass(frozen=True, eq=False)
class Path:
    """Standardized fits along falling lambdas.

    Attributes
    ----------
    terms
        The terms that are non-zero anywhere on the path, in design order.
    coef, intercept
        Terms × lambdas × outputs, and lambdas × outputs.
    relaxed
        For the relaxed lasso: at each lambda, the fit of its terms with no penalty.
    """

    lambdas: Floats
    terms: tm.Terms
    coef: Floats
    intercept: Floats
    deviance_ratio: Floats
    relaxed: "Path | None" = None

    def blended(self, gamma: float) -> "Path":
        """Return the path that is this share penalised, and for the rest relaxed."""
        if self.relaxed is None or gamma == 1:
            return replace(self, relaxed=None)
        share = max(gamma, _MIN_GAMMA)
        parts = (
            share * getattr(self, name) + (1 - share) * getattr(self.relaxed, name)
            for name in ("coef", "intercept", "deviance_ratio")
        )
        return Path(self.lambdas, self.terms, *parts)

    def at(self, lambdas: Floats) -> "Path":
        """Return the fits at other lambdas as glmnet does: linear between, level past the ends."""
        places = np.interp(-lambdas, -self.lambdas, np.arange(len(self.lambdas)))
        left, right = np.floor(places).astype(int), np.ceil(places).astype(int)
        share = places - left

        def between(values: Floats, axis: int) -> Floats:
            weight = share.reshape(-1, *[1] * (values.ndim - axis - 1))
            return values.take(left, axis) * (1 - weight) + values.take(right, axis) * weight

        parts = between(self.coef, 1), between(self.intercept, 0), between(self.deviance_ratio, 0)
        return Path(lambdas, self.terms, *parts, self.relaxed and self.relaxed.at(lambdas))

    def eta(self, design: Design, values: Floats) -> Floats:
        """Return the first fit's rows × outputs linear predictor, less any offset."""
        return design.basis(self.terms).predict(values, self.coef[:, 0], self.intercept[0])

    @property
    def used(self) -> tm.Terms:
        """The terms that are non-zero at these lambdas."""
        return self.terms[self.coef.any(axis=(1, 2))]

    def with_lambdas(self, lambdas: Floats) -> "Path":
        """Return the same fits, with their lambdas in other units."""
        relaxed = self.relaxed and self.relaxed.with_lambdas(lambdas)
        return replace(self, lambdas=lambdas, relaxed=relaxed)

    def rescaled(self, own: Basis, other: Basis) -> "Path":
        """Return the same fits in another basis, whose terms have other centres and scales."""
        coef = self.coef / own.term_scale[:, None, None]
        return replace(
            self,
            coef=coef * other.term_scale[:, None, None],
            intercept=self.intercept + np.tensordot(other.term_centre - own.term_centre, coef, 1),
            relaxed=self.relaxed and self.relaxed.rescaled(own, other),
        )


@dataclass(frozen=True, eq=False)
class Tuning:
    """The held-out losses and their standard errors, as gammas × lambdas; NaN where unknown."""

    measure: str
    loss: Floats
    loss_se: Floats | None

    @property
    def signed_loss(self) -> Floats:
        """The losses, turned so that less is better."""
        return -self.loss if self.measure in _GREATER_IS_BETTER else self.loss

    def part(self, steps: slice | NDArray[np.intp]) -> "Tuning":
        """Return the losses at some of the lambdas."""
        errors = None if self.loss_se is None else self.loss_se[:, steps]
        return Tuning(self.measure, self.loss[:, steps], errors)

    def chosen(self, rule: str) -> tuple[int, int]:
        """Return the positions of the gamma and the lambda; the greatest of each wins a tie."""

        def first_within(limit: float) -> tuple[int, int]:
            step, from_last = np.argwhere((self.signed_loss <= limit)[::-1].T)[0].tolist()
            return len(self.loss) - 1 - from_last, step

        best = first_within(np.nanmin(self.signed_loss))
        if rule == "min":
            return best
        if self.loss_se is None:
            raise ValueError('"1se" needs the spread between folds. Tune by cross-validation.')
        return first_within(self.signed_loss[best] + self.loss_se[best])


def simplest(tunings: Sequence[Tuning | None], margin: float) -> int:
    """Return the position of the first model within so many standard errors of the best."""
    known = [tuning for tuning in tunings if tuning]
    if len(known) < 2:
        return 0
    least = np.array([np.nanmin(tuning.signed_loss) for tuning in known])
    best = known[least.argmin()]
    error = 0.0 if best.loss_se is None else best.loss_se[best.chosen("min")]
    return int(np.argmax(least <= least.min() + margin * error))


@dataclass(frozen=True, eq=False)
class LassoFit:
    """The path of all rows at one second-order penalty, with its losses if it was tuned.

    Attributes
    ----------
    problem, options
        What glmnet was given: the terms, the family with any theta, and the penalties.
    fold_paths
        The path of each split's training rows.
    cautions
        glmnet's warnings, which matter only if this fit is the one that is kept.
    rescued
        The terms that the guard's last check took in.
    """

    problem: Problem
    options: LassoOptions
    engine: str
    path: Path
    tuning: Tuning | None
    fold_paths: Sequence[Path]
    cautions: Cautions
    rescued: tm.Terms = field(default_factory=lambda: tm.NONE)

    def chosen(self) -> tuple[float, int]:
        """Return the gamma, and the position of the lambda."""
        gamma, step = self.tuning.chosen(self.options.rule) if self.tuning else (0, 0)
        return self.options.gammas[gamma], step

    def best(self) -> Path:
        """Return the fit with the least held-out loss, whatever the rule."""
        return replace(self, options=replace(self.options, rule="min")).model()

    def model(self) -> Path:
        """Return the chosen fit, as a path of one lambda."""
        gamma, step = self.chosen()
        return self.path.blended(gamma).at(self.path.lambdas[step : step + 1])
