"""What an encoded column is. Each form evaluates itself and writes its own label.

A numeric predictor x has some of these forms, and a factor has a `Level` for each of its columns:

=========  ===============================  =========================================
`Plain`    x                                ``age``
`Missing`  1 where x is missing             ``age[missing]``
`Log`      log(x + shift)                   ``log(age+1)``
`Hinge`    max(±(x - knot), 0)              ``max(age-30,0)``, ``max(30-age,0)``
`Piece`    x or its log, held in a range    ``min(max(age,30),50)``, ``log(min(age,30))``
=========  ===============================  =========================================

Arrays and model files hold a form as an integer code, which `Guard.forms` alone translates.
"""

import math
from dataclasses import dataclass

import numpy as np

from hstd_r.design.frames import Floats
from hstd_r.design.terms import column_label

MISSING_LEVEL = "missing"


class Form:
    """A function of one numeric predictor."""

    @property
    def knots(self) -> tuple[float, ...]:
        """The values of the predictor at which the column bends."""
        return ()

    def of(self, x: Floats) -> Floats:
        """Return the column, from numbers that the guard has filled and clipped."""
        return x

    def around(self, text: str) -> str:
        """Write the function, with this text as its argument."""
        return text

    def label(self, name: str, is_quoted: bool = False) -> str:
        """Name the column. ``is_quoted`` puts even an unambiguous name in backticks."""
        text = column_label(name)
        return self.around(f"`{name}`" if is_quoted and text == name else text)


@dataclass(frozen=True)
class Plain(Form):
    """The predictor itself."""

    def label(self, name: str, is_quoted: bool = False) -> str:
        return column_label(name)


@dataclass(frozen=True)
class Missing(Form):
    """1 where the predictor is missing. It alone is given the numbers before they are filled."""

    def of(self, x: Floats) -> Floats:
        return np.isnan(x).astype(np.float64)

    def label(self, name: str, is_quoted: bool = False) -> str:
        return column_label(name, MISSING_LEVEL)


@dataclass(frozen=True)
class Log(Form):
    """The logarithm of the predictor plus a shift."""

    shift: float

    def of(self, x: Floats) -> Floats:
        return np.log(x + self.shift)

    def around(self, text: str) -> str:
        return f"log({text}{_added(self.shift)})"


@dataclass(frozen=True)
class Hinge(Form):
    """How far the predictor lies above a knot (``side`` 1) or below it (-1), and else 0."""

    knot: float
    side: int

    @property
    def knots(self) -> tuple[float, ...]:
        return (self.knot,)

    def of(self, x: Floats) -> Floats:
        return np.maximum(x - self.knot if self.side > 0 else self.knot - x, 0.0)

    def around(self, text: str) -> str:
        if self.side > 0:
            return f"max({text}{_added(-self.knot)},0)"
        return f"max({exact_text(self.knot) if self.knot else ''}-{text},0)"


@dataclass(frozen=True)
class Piece(Form):
    """The predictor, held level outside two ends that may be infinite, on a plain or log scale."""

    low: float
    high: float
    scale: Form

    @property
    def knots(self) -> tuple[float, ...]:
        return tuple(filter(math.isfinite, (self.low, self.high)))

    def of(self, x: Floats) -> Floats:
        return self.scale.of(x.clip(self.low, self.high))

    def around(self, text: str) -> str:
        text = text if self.low == -math.inf else f"max({text},{exact_text(self.low)})"
        text = text if self.high == math.inf else f"min({text},{exact_text(self.high)})"
        return self.scale.around(text)


@dataclass(frozen=True)
class Level:
    """1 where a factor has this level. The encoding evaluates all of a factor's levels at once."""

    level: str

    def label(self, name: str, is_quoted: bool = False) -> str:
        """Name the column."""
        return column_label(name, self.level)


def exact_text(number: float) -> str:
    """Write a number with just the digits that it has."""
    return repr(float(number) + 0.0).removesuffix(".0")


def _added(number: float) -> str:
    return f"{'+' if number > 0 else ''}{exact_text(number)}" if number else ""
