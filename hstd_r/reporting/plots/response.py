"""The fitted response that an effect plot draws along one or two predictors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.frames import Floats
from hstd_r.messages import listed
from hstd_r.model.fitted import FittedModel, Reduction
from hstd_r.postfit.base_case import BaseCase
from hstd_r.postfit.domains import Domain, empty_cells
from hstd_r.reporting.text import shortened, shortened_apart


@dataclass(frozen=True, eq=False)
class Response:
    """What an effect plot shows. ``outputs`` are the positions of those that are drawn."""

    model: FittedModel
    domains: list[Domain]
    outputs: list[int]

    def at(self, positions: list[np.ndarray], shift: Any = 0.0) -> Floats:
        """Return points × outputs, at each domain's positions, shifted on the link's scale."""
        usual = self._linear([np.array([domain.base]) for domain in self.domains])
        return self.model.family.plotted(self._linear(positions) + shift, usual)[:, self.outputs]

    def _linear(self, positions: list[np.ndarray]) -> Floats:
        # Only the model's own columns are laid out: X may have many thousands.
        polynomial = self.model.polynomial.compact
        used = tm.columns_in(self.model.basis.terms)
        rows = np.tile(usual_row(self.model)[used], (len(positions[0]), 1))
        for domain, points in zip(self.domains, positions, strict=True):
            rows[:, domain.used] = domain.encode_used(domain.raw(points))
        return polynomial.basis.predict(rows, polynomial.coef, polynomial.intercept)

    def grid(self) -> Floats:
        """Return an axis for each domain and one for the outputs; NaN in a cell that had no row."""
        positions = [domain.positions for domain in self.domains]
        points = np.meshgrid(*positions, indexing="ij")
        grid = self.at([axis.ravel() for axis in points]).reshape(*points[0].shape, -1)
        if len(positions) == 2:
            grid[empty_cells(self.domains, positions)] = np.nan
        return grid

    @property
    def is_ratio(self) -> bool:
        """Whether only ratios are known, as they are to a model with no intercept."""
        return not self.model.family.has_intercept

    @property
    def output_names(self) -> list[str]:
        """The names of the outputs; none if one is drawn."""
        return shortened_apart(self.model.family.outputs, 20) if len(self.outputs) > 1 else []

    @property
    def label(self) -> str:
        """The name of the response, over what it is taken against."""
        model = self.model
        outputs = self.model.family.outputs
        name = model.family.axis_label(model.response)
        if outputs is not None and len(self.outputs) == 1:
            name = model.family.output_label(outputs[self.outputs[0]])
        if not self.is_ratio:
            return shortened(name, 37) + ("\nat offset 0" if model.has_offset else "")
        usual = [
            f"{shortened(d.name, 16)} = {shortened(d.written(d.base), 14)}" for d in self.domains
        ]
        return f"{name} against\n" + (", " if len("".join(usual)) < 34 else ",\n").join(usual)


def usual_row(model: FittedModel) -> Floats:
    """Return where a plot holds the encoded columns: at a small model's base case, or the means."""
    return BaseCase.of(model).origin if isinstance(model.search, Reduction) else model.means


def outputs_for(model: FittedModel, output: Any) -> list[int]:
    """Return the positions of all outputs, or of the one that is named."""
    family = model.family
    if output is None:
        return list(range(family.width))
    if family.outputs is None:
        raise ValueError("This model has one output. Leave output out.")
    names = [str(name) for name in family.outputs]
    if str(output) not in names:
        raise ValueError(f"output must be one of {listed(names)}, not {output!r}.")
    return [names.index(str(output))]
