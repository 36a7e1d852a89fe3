"""A model's polynomial written about one base case, so that each coefficient means something."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.forms import Log, Piece, exact_text
from hstd_r.design.frames import Floats
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.domains import Domain
from hstd_r.postfit.parts import Parts


@dataclass(frozen=True, eq=False)
class BaseCase:
    """The polynomial in the columns ``sign * (z - origin)``, which are 0 in the base case.

    Attributes
    ----------
    domains
        The variables in use. The base case has each at its `Domain.base`.
    eta
        The base case's linear predictor, for each output.
    terms, coef
        The terms with all their parents, and terms × outputs.
    origin
        Each encoded column's value in the base case; 0 if its variable is not in use.
    sign
        For each encoded column, 1; or -1 if it marks the base level of a factor of two, and so
        is read as the other level.
    """

    model: FittedModel
    domains: list[Domain]
    eta: Floats
    terms: tm.Terms
    coef: Floats
    origin: Floats
    sign: Floats

    @classmethod
    def of(cls, model: FittedModel) -> "BaseCase":
        """Write a model about its base case."""
        domains = Domain.in_use(model)
        origin = np.zeros(len(model.means))
        sign = np.ones(len(origin))
        for domain in domains:
            origin[domain.columns] = domain.encoded(np.array([domain.base]))[0]
            if len(domain.variable.levels or ()) == 2:
                sign[domain.columns] -= 2 * origin[domain.columns]
        parts = Parts.of(model, origin)
        terms, unit = parts.terms, sign * parts.span
        partner = np.where(tm.kind(terms) == tm.MAIN, 1.0, unit[tm.second(terms)])
        coef = parts.counted_coef / (unit[tm.first(terms)] * partner)[:, None]
        return cls(model, domains, parts.constant, terms, coef + 0.0, origin, sign)

    @cached_property
    def labels(self) -> list[str]:
        """Each term as it is measured, such as ``(age-45):sex[Female]`` or ``log(dose/10)``."""
        labels = list(self.model.encoding.labels)
        for domain in self.domains:
            for column in domain.columns.tolist():
                labels[column] = self._measured(domain, column)
        return tm.term_labels(self.terms, labels)

    def _measured(self, domain: Domain, column: int) -> str:
        variable = domain.variable
        code = int(self.model.encoding.codes[column])
        label = variable.label(1 - code if self.sign[column] < 0 else code)
        if self.sign[column] < 0 or not self.origin[column]:
            return label
        form = variable.form(code)
        scale = form.scale if isinstance(form, Piece) else form
        is_log = isinstance(scale, Log)
        # Fourteen digits drop the rounding of a sum or a logarithm.
        value = float(f"{np.exp(self.origin[column]) if is_log else self.origin[column]:.14g}")
        if not isinstance(scale, Log):
            return f"({label}{'+' if value < 0 else '-'}{exact_text(abs(value))})"
        return f"log({label[3:] if scale.shift else label[4:-1]}/{exact_text(value)})"
