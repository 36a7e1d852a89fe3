"""A model read by variable: each variable's and each pair's share and shape, as a table."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hstd_r.messages import counted
from hstd_r.model.fitted import FittedModel, Reduction
from hstd_r.reporting.facts import percent
from hstd_r.reporting.shapes import CURVED, shape
from hstd_r.reporting.shares import Shares
from hstd_r.reporting.text import folded, padded, printable, shortened, width

_MIN_AN_OUTPUT = 3
_MAX_OUTPUTS = 8
_WIDEST_NAME = 30
_WIDEST_LABEL = 14
_MAX_LEVELS = 10
_LONGEST_SHAPE = 120


def variable_table(model: FittedModel) -> pd.DataFrame:
    """Tabulate the variables and pairs, largest first, for each output that has them."""
    shares = Shares.of(model)
    family = model.family
    cells = [(part, output) for output in range(family.width) for part in shares.ranked(output)]
    parts, outputs = np.array(cells, dtype=np.intp).reshape(-1, 2).T
    table = pd.DataFrame(
        {
            "kind": np.where(shares.is_pair[parts], "pair", "variable").astype(object),
            "share": shares.shares[parts, outputs],
            "sd": np.sqrt(shares.variances[parts, outputs]),
            "shape": np.array([shape(shares, *cell) for cell in cells], dtype=object),
        },
        index=pd.Index([shares.names[k] for k in parts], name="variable", dtype=object),
    )
    if family.outputs is not None:
        table.insert(0, family.output, family.outputs[outputs])
    table.attrs = {"footing": shares.footing}
    return table


@dataclass(frozen=True)
class Line:
    """One variable or pair, as text. ``label`` is the class, in a multiclass model."""

    label: str
    name: str
    share: str
    shape: str


@dataclass(frozen=True)
class Reading:
    """The largest parts of a model, and what is said of them. ``by`` is what their labels are."""

    lines: list[Line]
    notes: list[str]
    by: str | None

    @classmethod
    def of(cls, model: FittedModel, most: int, ratios: bool = False) -> "Reading":
        """Tell about so many parts, and sum up the others."""
        shares = Shares.of(model)
        family = model.family
        labels = [""] if family.outputs is None else [printable(name) for name in family.outputs]
        most = max(most // len(labels), _MIN_AN_OUTPUT)
        lines = []
        for output, label in enumerate(labels[:_MAX_OUTPUTS]):
            ranked = shares.ranked(output)
            # A line for the rest would take the room of one more part.
            shown = ranked if len(ranked) == most + 1 else ranked[:most]
            for part in shown:
                name = printable(shares.names[part])
                share = percent(shares.shares[part, output])
                lines.append(Line(label, name, share, _brief(shares, part, output, ratios)))
            if rest := ranked[len(shown) :]:
                pairs = int(shares.is_pair[rest].sum())
                kinds = {"variable": len(rest) - pairs, "pair": pairs}
                what = " and ".join(counted(count, kind) for kind, count in kinds.items() if count)
                share = percent(shares.shares[rest, output].sum())
                lines.append(Line(label, f"({len(rest):,} more)", share, what))
        of = family.scale or "the prediction"
        scale = f"{family.ratio}s, as percent changes" if ratios else f"on the scale of {of}"
        notes = [f"Shares are of the variation in the fit. Shapes are {scale}."]
        if shares.is_pair.any():
            notes.append("A variable's shape is its average over those that it is paired with.")
        if any(CURVED in line.shape for line in lines):
            notes.append(f"{CURVED} marks the mean slope of a curved piece.")
        if isinstance(model.search, Reduction) and not ratios:
            # The formula's note names the scale.
            averaged = ", averaged over partners" if shares.is_pair.any() else ""
            curved = f" ({CURVED}: curved)" if CURVED in notes[-1] else ""
            notes = [
                f"Shares are of the variation. Shapes are in the formula's units{averaged}{curved}."
            ]
        if len(labels) > _MAX_OUTPUTS:
            notes.append(f"Only the first {_MAX_OUTPUTS} of {len(labels):,} outputs are shown.")
        notes += [shares.footing] if shares.footing else []
        return cls(lines, notes if lines else [], None if family.outputs is None else family.output)

    def as_text(self, cells: int) -> list[str]:
        """Write aligned columns, in which a long shape takes further lines."""
        lines = [Line(self.by or "", "variable", "share", "shape"), *self.lines]
        labels = [shortened(line.label, _WIDEST_LABEL) for line in lines]
        names = [shortened(line.name, _WIDEST_NAME) for line in lines]
        columns = [labels, names] if self.by else [names]
        widths = [max(map(width, column)) for column in columns]
        text: list[str] = []
        for line, *first in zip(lines, *columns, strict=True):
            start = "  ".join([*map(padded, first, widths), f"{line.share:>6}", ""])
            starts = itertools.chain([start], itertools.repeat(" " * width(start)))
            text += map(str.__add__, starts, folded(line.shape, cells - width(start), "; "))
        return text if self.lines else []


def _brief(shares: Shares, part: int, output: int, ratios: bool) -> str:
    """Tell a shape with as many of a factor's levels as two lines hold."""
    variable = shares.model.encoding.variables[shares.sources[part, 0]]
    if shares.is_pair[part] or not variable.levels:
        return shape(shares, part, output, None, ratios)
    for most in range(min(_MAX_LEVELS, len(variable.levels)), 0, -1):
        if width(words := shape(shares, part, output, most, ratios)) <= _LONGEST_SHAPE:
            break
    return words
