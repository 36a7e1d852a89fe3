"""The lasso's path as a fitted model keeps it, from which the model at any lambda follows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.inputs import parameters
from hstd_r.inputs.problem import Problem
from hstd_r.messages import warn
from hstd_r.model.fitted import FittedModel, baseline_of, term_index
from hstd_r.model.searches import Penalised
from hstd_r.selectors.lasso.path import LassoFit, Path, Tuning

RULES = ("min", "1se")
_PARTS = ("coef", "intercept", "deviance_ratio")


@dataclass(frozen=True, eq=False)
class LassoPath(Penalised):
    """glmnet's path, at the model's gamma and second-order penalty.

    Attributes
    ----------
    path_fits
        The ``terms`` that ever enter, as lists of columns, with their ``term_centre`` and
        ``term_scale``; ``coef``, terms × lambdas × outputs; ``intercept``, lambdas × outputs.
    second_order_penalty
        The one that was chosen or given; None in a file of format 1.
    relaxed
        For the relaxed lasso: its ``gammas``, the ``penalised`` and the ``free`` fits that they
        blend, and the ``loss`` and ``loss_se`` of each.
    baselines
        By rule, the baseline of the model that it chooses, in a family that has one.
    is_moved
        Whether `at` has left the fit's own lambda, of which the cautions speak.
    screened
        Under the guard, the ``terms`` that the path was fitted to, and their penalty ``factors``,
        those that the last check ``rescued``, and whether it ``has_bends``.
        None in a file before format 4.
    """

    method = "lasso"
    # As glmnet's survfit has.
    has_efron_baseline = True

    path_fits: dict[str, Any]
    second_order_penalty: float | None = None
    gamma: float = 1.0
    relaxed: dict[str, Any] | None = None
    baselines: dict[str, Any] | None = None
    is_moved: bool = False
    screened: dict[str, Any] | None = None

    @classmethod
    def of(cls, problem: Problem, fit: LassoFit) -> "LassoPath":
        """Keep a fit's path."""
        path = fit.path
        tuning = fit.tuning
        gammas = fit.options.gammas
        basis = problem.design.basis(path.terms)
        relaxed = None
        baselines = None
        if path.relaxed is not None:
            relaxed = {
                "gammas": gammas,
                "penalised": [getattr(path, name) for name in _PARTS],
                "free": [getattr(path.relaxed, name) for name in _PARTS],
                "loss": tuning and tuning.loss,
                "loss_se": tuning and tuning.loss_se,
            }
        fits = {"terms": tm.to_lists(path.terms)}
        fits |= {name: getattr(basis, name) for name in ("term_centre", "term_scale")}
        if tuning and not problem.family.has_intercept:
            baselines = {}
            for rule in RULES[: 1 if tuning.loss_se is None else 2]:
                one = replace(fit, options=replace(fit.options, rule=rule)).model()
                etas = basis.predict(problem.design.values, one.coef[:, 0], one.intercept[0])
                baselines[rule] = baseline_of(problem, etas, cls)
        measure = tuning.measure if tuning else None
        penalty = fit.options.second_order_penalty
        empty = cls(np.nan, pd.DataFrame(), measure, fits, penalty, 1.0, relaxed, baselines)
        if fit.options.guard:
            factors = fit.options.penalty_factors
            screened: dict[str, Any] = {
                "terms": tm.to_lists(factors.terms),
                "factors": factors.values,
            }
            is_bent = problem.design.encoding.hinges[tm.first(path.terms)]
            screened["has_bends"] = bool(is_bent.any())
            screened["rescued"] = tm.to_lists(fit.rescued)
            empty = replace(empty, screened=screened)
        gamma, step = fit.chosen()
        return empty._moved(path, tuning, gamma, float(path.lambdas[step]))

    def attributes(self) -> dict[str, Any]:
        found = super().attributes()
        if self.second_order_penalty is not None:
            found["second_order_penalty_"] = self.second_order_penalty
        return found | ({"gamma_": self.gamma} if self.relaxed else {})

    def further_choices(self, settings: Mapping[str, Any]) -> list[str]:
        """Say what was chosen beside lambda."""
        choices = [f"gamma = {self.gamma:g}"] if self.relaxed else []
        if np.size(settings["second_order_penalty"]) > 1 or settings["guard"]:
            has_bends = self.screened and self.screened["has_bends"]
            none = " (curves, but no pairs)" if has_bends else " (main effects only)"
            none *= self.second_order_penalty == np.inf
            choices.append(f"second-order penalty = {self.second_order_penalty:g}{none}")
        return choices

    def choice(self, settings: Mapping[str, Any], engine: str) -> str:
        further = self.further_choices(settings)
        penalty = ", ".join([f"lambda = {self.lambda_:.4g}", *further])
        if not self.has_tuning_curve:
            if self.tuned_by and further:
                return f"{penalty}, chosen by {self.tuned_by} at that one lambda"
            return f"{penalty}, not tuned"
        if not self.is_chosen_by(settings["rule"]):
            return f"{penalty}, as asked for"
        rule = " and the one-standard-error rule" if settings["rule"] == "1se" else ""
        return f"{penalty}, chosen by {self.tuned_by}{rule}"

    def coef_path(self, model: FittedModel) -> pd.DataFrame:
        """Return lambdas × terms on the user's scale, for the terms that ever enter."""
        family = model.family
        fits = self.path_fits
        terms, coef, _ = self.basis(model.basis).back_transform(fits["coef"], fits["intercept"])
        columns = term_index(tm.term_labels(terms, model.encoding.labels))
        if family.outputs is not None:
            names = ["term", family.output]
            columns = pd.MultiIndex.from_product([columns, family.outputs], names=names)
        by_lambda = coef.transpose(1, 0, 2).reshape(coef.shape[1], len(columns))
        return pd.DataFrame(by_lambda, index=pd.Index(self.path["lambda"]), columns=columns)

    @property
    def other_terms(self) -> tm.Terms:
        return tm.from_lists(self.path_fits["terms"])

    def basis(self, of_model: Basis) -> Basis:
        """Return the basis of the terms that ever enter."""
        fits = self.path_fits
        scaling = {name: fits[name] for name in ("term_centre", "term_scale")}
        return replace(of_model, terms=tm.from_lists(fits["terms"]), **scaling)

    def at(self, model: FittedModel, s: Any) -> FittedModel:
        """Return the model at "min", "1se" or a number; at a number, gamma stays as it is."""
        path, tuning = self._whole()
        gamma = self.gamma
        settings = dict(model.settings)
        baseline = None
        if isinstance(s, str):
            rule = parameters.one_of("s", s.removeprefix("lambda."), RULES)
            if tuning is None:
                raise ValueError(f"Nothing was tuned, so there is no {s!r}. Fit several lambdas.")
            position, step = tuning.chosen(rule)
            gamma = self._gammas[position]
            lambda_ = float(path.lambdas[step])
            settings["rule"] = rule
            baseline = (self.baselines or {}).get(rule)
        else:
            lambda_ = parameters.number("s", s, 0)
            _check_on_path(lambda_, path)
        one = path.blended(gamma).at(np.array([lambda_]))
        parts = {"coef": one.coef[:, 0], "intercept": one.intercept[0]}
        polynomial = replace(model.polynomial, basis=self.basis(model.basis), **parts).pruned()
        origin = "" if self.is_moved else f"Of the model at lambda = {self.lambda_:.4g}: "
        if (gamma, lambda_) == (self.gamma, self.lambda_):
            return replace(model, settings=settings)
        return replace(
            model,
            settings=settings,
            polynomial=polynomial,
            search=replace(self._moved(path, tuning, gamma, lambda_), is_moved=True),
            explained=float(one.deviance_ratio[0]),
            baseline=baseline,
            cautions=tuple(origin + caution for caution in model.cautions),
        )

    def require_repeatable(self, settings: Mapping[str, Any]) -> None:
        if self.has_tuning_curve and not self.is_chosen_by(settings["rule"]):
            raise ValueError(
                "This model comes from at() with a number, so no fit gives it. Use the model that "
                "it came from, or one fitted with that number as lambdas."
            )

    def is_chosen_by(self, rule: str) -> bool:
        """Tell whether a rule chose the model, and not a number that was given to `at`."""
        path, tuning = self._whole()
        return tuning is not None and path.lambdas[tuning.chosen(rule)[1]] == self.lambda_

    @property
    def _gammas(self) -> tuple[float, ...]:
        return self.relaxed["gammas"] if self.relaxed else (1.0,)

    def _whole(self) -> tuple[Path, Tuning | None]:
        fits = self.path_fits
        table = {name: c.to_numpy() for name, c in self.path.items()}
        start = table["lambda"], tm.from_lists(fits["terms"])
        path = Path(*start, fits["coef"], fits["intercept"], table["deviance_ratio"])
        loss, loss_se = table["loss"][None], table["loss_se"][None]
        if relaxed := self.relaxed:
            path = replace(
                Path(*start, *relaxed["penalised"]), relaxed=Path(*start, *relaxed["free"])
            )
            loss, loss_se = relaxed["loss"], relaxed["loss_se"]
        if self.measure is None:
            return path, None
        return path, Tuning(self.measure, loss, None if self.tuned_by == "validation" else loss_se)

    def _moved(
        self, path: Path, tuning: Tuning | None, gamma: float, lambda_: float
    ) -> "LassoPath":
        blend = path.blended(gamma)
        position = self._gammas.index(gamma)
        unknown = np.full(len(path.lambdas), np.nan)
        known_se = tuning is not None and tuning.loss_se is not None
        table = {
            "lambda": path.lambdas,
            "n_selected": (path.coef != 0).any(axis=2).sum(axis=0),
            "deviance_ratio": blend.deviance_ratio,
            "loss": tuning.loss[position] if tuning else unknown,
            "loss_se": tuning.loss_se[position] if known_se else unknown,  # type: ignore[index, union-attr]
        }
        fits = self.path_fits | {"coef": blend.coef, "intercept": blend.intercept}
        return replace(self, lambda_=lambda_, path=pd.DataFrame(table), path_fits=fits, gamma=gamma)


def _check_on_path(lambda_: float, path: Path) -> None:
    first, last = path.lambdas[[0, -1]]
    # Past a first fit that has no penalised term, every fit is that one.
    is_past = lambda_ > first * (1 + 1e-9) and path.coef[:, 0].any()
    if lambda_ < last * (1 - 1e-9) or is_past:
        warn(
            f"s = {lambda_:g} is outside the path, {first:.4g} to {last:.4g}, so as in R the model "
            "is that of its nearer end. For an exact fit, give it as lambdas."
        )
