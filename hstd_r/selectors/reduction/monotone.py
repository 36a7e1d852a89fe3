"""Monotone variables, as linear inequalities on a formula's coefficients.

A variable's pieces do not overlap, so on one of them its slope is

    b + Σ over partner variables of f(partner),   where f sums that partner's products with it.

Each f is least at one of the partner's knots, bounds or levels, or where it is missing or unseen.
The variable is increasing for every possible row just if each slope is at least 0 with every
partner at its worst. The *step* between two neighbouring levels of an ordered factor is alike.

There is an inequality for each combination of those points, which is too many to list. So
`Slopes.solve` adds them as they are needed (cutting planes):

1. Solve the least-squares problem under the inequalities so far, through its dual, which is
   non-negative least squares.
2. Put each partner at its worst point. Add the inequality of each slope that is then negative.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from hstd_r.design import terms as tm
from hstd_r.design.basis import Basis
from hstd_r.design.encoding import Encoding, Variable
from hstd_r.design.forms import Form, Level, Missing, Piece
from hstd_r.design.frames import Floats

# Beside the largest coefficient: a slope that is only rounding below 0, and one that is held at 0.
_ROUNDING, _BINDING = 1e-13, 1e-8
# A round adds an inequality for every slope that needs one, so a few rounds nearly always do.
_MAX_ROUNDS = 200


class Feature(NamedTuple):
    """A column of a formula: ``(form of the variable at source - centre) / scale``."""

    source: int
    form: Form | Level
    centre: float
    scale: float


class Slopes:
    """The slopes and steps of the monotone variables, turned so that none may be negative.

    ``terms`` has the one or two features of each coefficient; none if it plays no part.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        directions: Mapping[int, int],
        terms: Sequence[tuple[Feature, ...]],
    ) -> None:
        self._variables = variables
        self._features: dict[int, dict[Feature, None]] = defaultdict(dict)
        for feature in itertools.chain(*terms):
            self._features[feature.source][feature] = None
        # For each slope, a sum of parts. A part is points × coefficients; the least counts.
        self._slopes: list[list[Floats]] = []
        for source, sign in directions.items():
            for rises in self._steps(source):
                parts: dict[object, Floats] = {}
                for j, term in enumerate(terms):
                    for own, partner in zip(term, [*term[1:], *term[:1]], strict=True):
                        if rises.get(own):
                            key, values = self._at_points(partner) if term[1:] else (None, [1.0])
                            part = parts.setdefault(key, np.zeros((len(values), len(terms))))
                            part[:, j] = sign * rises[own] * np.asarray(values)
                self._slopes += [list(parts.values())] if parts else []

    @classmethod
    def of_basis(cls, encoding: Encoding, directions: Mapping[int, int], basis: Basis) -> "Slopes":
        """Return those of a reduced model's standardized terms."""

        def feature(j: int) -> Feature:
            source = int(encoding.sources[j])
            form = encoding.variables[source].form(int(encoding.codes[j]))
            return Feature(source, form, basis.centre[j], basis.scale[j])

        terms = [tuple(map(feature, term)) for term in tm.to_lists(basis.terms)]
        return cls(encoding.variables, directions, terms)

    def __bool__(self) -> bool:
        return bool(self._slopes)

    def _steps(self, source: int) -> Iterator[dict[Feature, float]]:
        """Yield, for each slope or step of a variable, how far it raises each of its features."""
        variable, features = self._variables[source], list(self._features[source])
        if variable.levels is None:
            yield from ({one: 1.0} for one in features if not isinstance(one.form, Missing))
            return
        levels = [Level(n) for n in variable.ordered_levels if n != variable.missing_level]
        for low, high in itertools.pairwise(levels):
            yield {one: ((one.form == high) - (one.form == low)) / one.scale for one in features}

    def _at_points(self, feature: Feature) -> tuple[object, Floats]:
        """Return a partner's values at each point where it can be at its worst, and their key."""
        variable, form = self._variables[feature.source], feature.form
        guard, scale = variable.guard, None
        assert guard is not None
        if isinstance(form, Level):
            # Unless a level stands in for it, an unseen one is 0 in every column.
            levels = [*variable.ordered_levels, guard.fill]
            values = np.array([level == form.level for level in levels], float)
        else:
            forms = [one.form for one in self._features[feature.source]]
            numeric = [one for one in forms if isinstance(one, Form)]
            knots = sorted({knot for one in numeric for knot in one.knots})
            (values,) = guard.columns(np.array([*guard.bounds, *knots, np.nan]), [form])
            # A kept predictor and its logarithm could be worst between two points, so each is
            # taken at its own worst. That asks a little more than is needed.
            scaled = next((one for one in [form, *numeric] if not isinstance(one, Missing)), form)
            scale = scaled.scale if isinstance(scaled, Piece) else scaled
        return (feature.source, scale), (values - feature.centre) / feature.scale

    def _worst(self, coef: Floats) -> Floats:
        """Return slopes × coefficients, with every partner at its worst."""
        return np.array([sum(p[(p @ coef).argmin()] for p in parts) for parts in self._slopes])

    def solve(
        self, products: Floats, wanted: Floats, index: Any = slice(None)
    ) -> tuple[Floats, Floats]:
        """Return the b that minimises b' products b - 2 wanted' b, and the inequalities that bind.

        b is the coefficients at ``index``, and any others are 0.
        """
        root = linalg.cholesky(products, lower=True, check_finite=False)
        free = linalg.solve_triangular(root, wanted[:, 0], lower=True, check_finite=False)
        rows, pulls, held = np.empty((0, len(free))), np.empty(0), free
        whole = np.zeros(self._slopes[0][0].shape[1])
        for _ in range(_MAX_ROUNDS):
            whole[index] = coef = linalg.solve_triangular(root.T, held, check_finite=False)
            worst = self._worst(whole)[:, index]
            is_negative = worst @ coef < -_ROUNDING * np.abs(coef).max() * np.abs(worst).sum(axis=1)
            new = [row for row in worst[is_negative] if not (rows == row).all(axis=1).any()]
            if not new:
                return coef[:, None], rows[pulls > 0]
            rows = np.vstack([rows, new])
            normals = linalg.solve_triangular(root, rows.T, lower=True, check_finite=False)
            normals /= np.linalg.norm(normals, axis=0)
            size = np.linalg.norm(free)
            pulls = size * optimize.nnls(normals, -free / size, maxiter=100 * len(rows))[0]
            held = free + normals @ pulls
        raise ValueError("The monotone fit did not settle. Lower max_terms, or forbid some pairs.")

    def binding(self, coef: Floats) -> Floats:
        """Return the linear combinations of a solution that its inequalities hold at 0."""
        small = _BINDING * np.abs(coef).max(initial=0.0)
        rows = [np.zeros(len(coef))]
        for parts, worst in zip(self._slopes, self._worst(coef), strict=True):
            if worst @ coef <= small:
                # Any other point at which a partner is as bad has to stay so.
                gaps = np.vstack([part - part[(part @ coef).argmin()] for part in parts])
                rows += [worst, *gaps[gaps @ coef <= small]]
        return np.unique(rows, axis=0)
