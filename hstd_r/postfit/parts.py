"""A model split exactly into a constant, a function of each variable, and one of each pair.

With every column centred, a variable's function is its effect averaged over the others, and a
pair's is what neither gives alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.design.terms import column_label
from hstd_r.model.fitted import FittedModel
from hstd_r.model.moments import Moments, Positions, parts_of, spans
from hstd_r.postfit.domains import Domain

BASELINE = "baseline"
_ROUNDING = 1e-10
_Parts = TypeVar("_Parts", bound="Parts")


@dataclass(frozen=True, eq=False)
class Parts:
    """The polynomial in the columns ``(x - centre) / span``.

    Attributes
    ----------
    terms, coef, constant
        The terms with all their parents, terms × outputs, and one value for each output.
    sources
        Parts × 2: the positions in X of a pair, or twice that of a variable.
    part
        The part of each term.
    """

    model: FittedModel
    centre: Floats
    span: Floats
    terms: tm.Terms
    coef: Floats
    constant: Floats
    sources: Positions
    part: Positions

    @classmethod
    def of(cls: type[_Parts], model: FittedModel, centre: Floats | None = None) -> _Parts:
        """Split a model about a mean of each encoded column, by default the training rows'."""
        polynomial = model.polynomial
        centre = model.means if centre is None else centre
        span = spans(polynomial.ranges)
        basis = replace(
            model.basis,
            centre=(model.basis.centre - centre) / span,
            scale=model.basis.scale / span,
            hierarchical=True,
        )
        terms, coef, constant = basis.back_transform(polynomial.coef, polynomial.intercept)
        return cls(model, centre, span, terms, coef, constant, *parts_of(model.encoding, terms))

    @cached_property
    def counted_coef(self) -> Floats:
        """The coefficients, with 0 for those that are only the rounding that centring leaves."""
        sizes = np.abs(self.coef)
        return np.where(sizes > _ROUNDING * sizes.max(axis=0, initial=0), self.coef, 0.0)

    @cached_property
    def moments(self) -> Moments | None:
        """Those of the training rows, if the model has them for all its terms."""
        moments = self.model.coverage.moments if self.model.coverage else None
        return moments if moments and np.isin(self.terms, moments.terms).all() else None

    @cached_property
    def training_means(self) -> Floats | None:
        """The mean of each term over the training rows, if that is known."""
        if self.moments is None:
            return None
        return self.moments.means[np.searchsorted(self.moments.terms, self.terms)]

    @cached_property
    def is_pair(self) -> np.ndarray:
        """Which parts are of two variables."""
        return self.sources[:, 0] != self.sources[:, 1]

    @cached_property
    def names(self) -> list[str]:
        """``age`` or ``age:site``. A name that would be taken for another gets backticks."""
        variables = self.model.encoding.variables
        pairs = {
            (j, k): f"{column_label(variables[j].name)}:{column_label(variables[k].name)}"
            for j, k in self.sources[self.is_pair].tolist()
        }
        taken = {BASELINE, *pairs.values()}

        def own(name: str) -> str:
            return f"`{name}`" if name in taken else name

        return [pairs.get((j, k)) or own(variables[j].name) for j, k in self.sources.tolist()]

    @cached_property
    def members(self) -> list[Positions]:
        """The positions of each part's terms."""
        return np.split(np.argsort(self.part, kind="stable"), np.bincount(self.part).cumsum()[:-1])

    @cached_property
    def _domains(self) -> dict[int, Domain]:
        return {domain.source: domain for domain in Domain.in_use(self.model)}

    def domains(self, part: int) -> list[Domain]:
        """Return a part's variable, or the two of a pair."""
        return [self._domains[j] for j in dict.fromkeys(self.sources[part].tolist())]

    def values(self, part: int, output: int, *points: np.ndarray) -> Floats:
        """Evaluate a part at its variable's positions; a pair's, on the grid of its two."""
        terms = self.terms[self.members[part]]
        coef = self.coef[self.members[part], output]

        def centred(columns: Positions, side: int) -> Floats:
            domain = self.domains(part)[side]
            own = domain.encoded(points[side])[:, columns - domain.columns[0]]
            return (own - self.centre[columns]) / self.span[columns]

        left = centred(tm.first(terms), 0)
        right = centred(tm.second(terms), -1)
        if self.is_pair[part]:
            return (left * coef) @ right.T
        return (left * np.where(tm.kind(terms) == tm.MAIN, 1.0, right)) @ coef
