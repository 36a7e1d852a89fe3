"""How much of the variation in a fit each variable, and each pair of variables, accounts for."""

from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.encoding import LOG
from hstd_r.design.frames import Floats
from hstd_r.model.coverage import SHARES
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.parts import Parts
from hstd_r.reporting.plots.sweeps import Sweep, sweep_of

_STEPS = (np.arange(200) + 0.5) / 200
# A coefficient this small beside the largest is the rounding that centring leaves.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Marginal:
    """A variable's training distribution, as far as the model knows it; a factor's is exact.

    The ``positions`` are those of the `Sweep`, and NaN stands for a missing number.
    """

    sweep: Sweep
    positions: np.ndarray
    weights: Floats

    @cached_property
    def encoded(self) -> Floats:
        """The variable's encoded columns at each position."""
        return self.sweep.encoded(self.positions)

    @property
    def known(self) -> Floats:
        """A number's positions that are not missing, which all have the same weight."""
        return self.positions[np.isfinite(self.positions)]


@dataclass(frozen=True, eq=False)
class Shares:
    """A model's parts, and their sizes. The arrays are parts × outputs."""

    parts: Parts
    _marginals: dict[int, Marginal] = field(default_factory=dict)

    @classmethod
    def of(cls, model: FittedModel) -> "Shares":
        """Split a model about its training means."""
        return cls(Parts.of(model))

    @property
    def model(self) -> FittedModel:
        """The model that is split."""
        return self.parts.model

    def marginal(self, source: int) -> Marginal:
        """Return the distribution of a column of X."""
        if source not in self._marginals:
            self._marginals[source] = _marginal(self.model, sweep_of(self.model, source))
        return self._marginals[source]

    @cached_property
    def is_active(self) -> NDArray[np.bool_]:
        """Terms × outputs: which centred terms count."""
        sizes = np.abs(self.parts.coef)
        return sizes > _ROUNDING * sizes.max(axis=0, initial=0)

    def active_terms(self, part: int, output: int) -> tm.Terms:
        """Return a part's terms that count."""
        members = self.parts.members[part]
        return self.parts.terms[members[self.is_active[members, output]]]

    @cached_property
    def _stored(self) -> Floats:
        parts = self.parts
        if parts.moments is None:
            return np.full((len(parts.sources), parts.coef.shape[1]), np.nan)
        return parts.moments.variances(self.model.encoding, parts.terms, parts.coef)

    @cached_property
    def variances(self) -> Floats:
        """Over the training rows; where the model lacks that, over the marginals."""
        variances = self._stored.copy()
        for part, output in np.argwhere(np.isnan(variances)):
            values, weights = self._over_marginals(part, output)
            variances[part, output] = weights @ (values - weights @ values) ** 2
        return variances

    @cached_property
    def shares(self) -> Floats:
        """Each variance over the sum of its output's."""
        totals = self.variances.sum(axis=0)
        return self.variances / np.where(totals > 0, totals, 1.0)

    @property
    def footing(self) -> str | None:
        """A sentence on why the shares are approximate, if they are."""
        parts = self.parts
        is_exact = ~parts.is_pair & self.model.encoding.is_factor[parts.sources[:, 0]]
        if not np.isnan(self._stored[~is_exact]).any():
            return None
        if parts.moments:
            return "A pair with very many terms has its share as if its variables were independent."
        known = "quantiles" if self.model.coverage else "means and ranges"
        return (
            "The shares are approximate: this model is from an earlier release, so they rest on "
            f"its {known}, as if the variables were independent."
        )

    def ranked(self, output: int) -> list[int]:
        """Return the parts that an output has, largest first. A pair's variables are among them."""
        parts = self.parts
        has = np.bincount(parts.part, self.is_active[:, output], len(parts.sources)) > 0
        has |= ~parts.is_pair & np.isin(parts.sources[:, 0], parts.sources[has])
        order = np.argsort(-self.shares[:, output], kind="stable")
        return order[has[order]].tolist()

    def mean(self, part: int, output: int) -> float:
        """Return a part's mean over the training rows, which `explain` takes off it too."""
        parts = self.parts
        if parts.training_means is None:
            values, weights = self._over_marginals(part, output)
            return float(weights @ values)
        members = parts.members[part]
        return float(parts.training_means[members] @ parts.coef[members, output])

    def is_curved(self, part: int, output: int) -> bool:
        """Tell whether a variable's own part has a square, a logarithm or a hinge."""
        terms = self.active_terms(part, output)
        bends = (tm.kind(terms) != tm.MAIN) | (self.model.encoding.forms[tm.first(terms)] >= LOG)
        return bool(bends.any()) and not self.parts.is_pair[part]

    def of_curves(self, output: int) -> float:
        """Return about what share the variables' own parts have beyond their best lines."""
        total = 0.0
        for part in np.flatnonzero(~self.parts.is_pair).tolist():
            marginal = self.marginal(self.parts.sources[part, 0])
            if marginal.sweep.raw_levels is not None or not self.is_curved(part, output):
                continue
            values, weights = self._over_marginals(part, output)
            whole = weights @ (values - weights @ values) ** 2
            known = np.isfinite(marginal.positions)
            weights = weights[known]
            x, y = (
                v[known] - np.average(v[known], 0, weights) for v in (marginal.positions, values)
            )
            if whole > 0 and x.any():
                left = y - x * (weights @ (x * y)) / (weights @ x**2)
                total += self.shares[part, output] * (weights @ left**2) / whole
        return total

    def _over_marginals(self, part: int, output: int) -> tuple[Floats, Floats]:
        marginals = [self.marginal(j) for j in dict.fromkeys(self.parts.sources[part].tolist())]
        values = self.parts.values(part, output, *(one.encoded for one in marginals))
        weights = marginals[0].weights
        if len(marginals) == 2:
            weights = np.outer(weights, marginals[1].weights)
        return values.ravel(), weights.ravel()


def _marginal(model: FittedModel, sweep: Sweep) -> Marginal:
    first = sweep.columns[0]
    low, high = model.polynomial.ranges[::2, first]
    mean = model.means[first]
    variable = sweep.encoding.variables[0]
    if variable.levels is not None:
        levels = np.arange(len(variable.levels))
        encoded = sweep.encoded(levels)
        weights = encoded @ model.means[sweep.columns]
        # The levels with no column have the same values, and so may share their rows in any way.
        others = np.flatnonzero(~encoded.any(axis=1))
        others = others[np.argsort(~np.isin(others, sweep.positions), kind="stable")]
        weights[others[:1]] = max(1 - weights.sum(), 0.0)
        return Marginal(sweep, levels, weights)
    if sweep.raw_levels is not None:
        return Marginal(sweep, np.arange(2), np.array([high - mean, mean - low]) / (high - low))
    if sweep.quantiles is None:
        spread = model.basis.scale[first] if model.basis.hierarchical else (high - low) / 5
        scores = np.array([NormalDist().inv_cdf(step) for step in _STEPS])
        positions = (mean + spread * scores).clip(low, high)
    else:
        positions = np.interp(_STEPS, SHARES, sweep.quantiles)
    missing = variable.guard.missing / model.rows if variable.guard else 0.0
    weights = np.full(len(_STEPS), (1 - missing) / len(_STEPS))
    if missing:
        return Marginal(sweep, np.append(positions, np.nan), np.append(weights, missing))
    return Marginal(sweep, positions, weights)
