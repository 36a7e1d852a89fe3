"""How much of the variation in a fit each variable, and each pair of variables, accounts for."""

from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from hstd_r.design import terms as tm
from hstd_r.design.forms import Form, Missing, Plain
from hstd_r.design.frames import Floats
from hstd_r.postfit.domains import Domain
from hstd_r.postfit.parts import Parts


class Shares(Parts):
    """A model's parts about its training means, and their sizes, as parts × outputs."""

    def forms(self, part: int, output: int, domain: Domain) -> set[Form]:
        """Return the forms that a number has in a part's terms that count; none for a factor."""
        columns = np.intersect1d(domain.columns, tm.columns_in(self.active_terms(part, output)))
        forms = (domain.variable.form(code) for code in self.model.encoding.codes[columns])
        return {form for form in forms if isinstance(form, Form)}

    @cached_property
    def is_active(self) -> NDArray[np.bool_]:
        """Terms × outputs: which centred terms count."""
        return self.counted_coef != 0

    def active_terms(self, part: int, output: int) -> tm.Terms:
        """Return a part's terms that count."""
        members = self.members[part]
        return self.terms[members[self.is_active[members, output]]]

    @cached_property
    def _stored(self) -> Floats:
        if self.moments is None:
            return np.full((len(self.sources), self.coef.shape[1]), np.nan)
        return self.moments.variances(self.model.encoding, self.terms, self.coef)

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
        is_exact = ~self.is_pair & self.model.encoding.is_factor[self.sources[:, 0]]
        if not np.isnan(self._stored[~is_exact]).any():
            return None
        if self.moments:
            return "A pair with very many terms has its share as if its variables were independent."
        known = "quantiles" if self.model.coverage else "means and ranges"
        return (
            "The shares are approximate: this model is from an earlier release, so they rest on "
            f"its {known}, as if the variables were independent."
        )

    def ranked(self, output: int) -> list[int]:
        """Return the parts that an output has, largest first. A pair's variables are among them."""
        has = np.bincount(self.part, self.is_active[:, output], len(self.sources)) > 0
        has |= ~self.is_pair & np.isin(self.sources[:, 0], self.sources[has])
        order = np.argsort(-self.shares[:, output], kind="stable")
        return order[has[order]].tolist()

    def mean(self, part: int, output: int) -> float:
        """Return a part's mean over the training rows, which `explain` takes off it too."""
        if self.training_means is None:
            values, weights = self._over_marginals(part, output)
            return float(weights @ values)
        members = self.members[part]
        return float(self.training_means[members] @ self.coef[members, output])

    def is_curved(self, part: int, output: int) -> bool:
        """Tell whether a variable's own part has a square, a logarithm or a hinge."""
        if self.is_pair[part]:
            return False
        bends = self.forms(part, output, *self.domains(part)) - {Plain(), Missing()}
        return bool(bends) or bool((tm.kind(self.active_terms(part, output)) != tm.MAIN).any())

    def of_curves(self, output: int) -> float:
        """Return about what share the variables' own parts have beyond their best lines."""
        total = 0.0
        for part in np.flatnonzero(~self.is_pair).tolist():
            [domain] = self.domains(part)
            if not domain.is_range or not self.is_curved(part, output):
                continue
            values, weights = self._over_marginals(part, output)
            whole = weights @ (values - weights @ values) ** 2
            known = np.isfinite(domain.support)
            weights = weights[known]
            x, y = (v[known] - np.average(v[known], 0, weights) for v in (domain.support, values))
            if whole > 0 and x.any():
                left = y - x * (weights @ (x * y)) / (weights @ x**2)
                total += self.shares[part, output] * (weights @ left**2) / whole
        return total

    def _over_marginals(self, part: int, output: int) -> tuple[Floats, Floats]:
        domains = self.domains(part)
        values = self.values(part, output, *(one.support for one in domains))
        weights = reduce(np.outer, [one.weights for one in domains])
        return values.ravel(), weights.ravel()
