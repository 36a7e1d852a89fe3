"""The checked settings of a glmnet fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats


@dataclass(frozen=True, eq=False)
class ByTerm:
    """A number for each of some terms, which are in design order."""

    terms: tm.Terms
    values: Floats

    def at(self, terms: tm.Terms, otherwise: Floats | float) -> Floats:
        """Return the numbers of these terms."""
        result = np.full(len(terms), otherwise, dtype=np.float64)
        listed = np.isin(terms, self.terms)
        result[listed] = self.values[np.searchsorted(self.terms, terms[listed])]
        return result


@dataclass(frozen=True, eq=False)
class LassoOptions:
    """What glmnet is asked for.

    Attributes
    ----------
    second_order_penalty
        That of the one path being fitted.
    penalties_to_try
        Those to choose among, with inf for main effects only; empty if the user gave none.
    factors
        The user's penalty factors other than 0, which `keep` holds. An infinite one excludes.
    gammas
        The relaxed lasso's shares of the penalised fit, rising; only 1 unless `relax`.
    extra, limits
        Further arguments under R's names: single values, and those with an entry for each term.
    """

    l1_ratio: float = 1.0
    lambdas: Floats | None = None
    second_order_penalty: float = 1.0
    penalties_to_try: tuple[float, ...] = ()
    keep: tm.Terms = field(default_factory=lambda: tm.NONE)
    factors: ByTerm = ByTerm(tm.NONE, np.empty(0))
    relax: bool = False
    gammas: tuple[float, ...] = (1.0,)
    extra: Mapping[str, Any] = field(default_factory=dict)
    limits: Mapping[str, ByTerm] = field(default_factory=dict)
    engine: str = "auto"
    rule: str = "min"
    n_jobs: int | None = None
    guard: bool = False

    @property
    def has_choice(self) -> bool:
        """Whether there is more than one model to choose from."""
        one_lambda = self.lambdas is not None and len(self.lambdas) == 1
        return not one_lambda or len(self.penalties_to_try) > 1 or len(self.gammas) > 1

    def penalties(self, terms: tm.Terms) -> Floats:
        """Return glmnet's ``penalty.factor`` for these terms."""
        usual = np.where(tm.kind(terms) == tm.MAIN, 1.0, self.second_order_penalty)
        return np.where(np.isin(terms, self.keep), 0.0, self.factors.at(terms, usual))

    def unpenalised(self, terms: tm.Terms) -> "LassoOptions":
        """Return the same model as lambda = 0: glmnet refuses penalty factors that are all 0."""
        factors = np.where(np.isinf(self.penalties(terms)), np.inf, 1.0)
        return replace(self, lambdas=np.zeros(1), factors=ByTerm(terms, factors), keep=tm.NONE)

    def arguments(self, terms: tm.Terms) -> dict[str, Any]:
        """Return the further arguments of glmnet for a design of these terms."""
        # glmnet refuses one column, so a lone term is given a twin of zeros.
        width = max(2, len(terms))
        by_term = {name: np.resize(b.at(terms, np.nan), width) for name, b in self.limits.items()}
        return {**self.extra, **by_term}
