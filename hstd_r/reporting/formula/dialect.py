"""The one way from a formula to an expression. A language overrides what it spells otherwise."""

import math
import re
from collections.abc import Collection, Sequence
from itertools import repeat
from typing import ClassVar

from hstd_r.design.encoding import Variable
from hstd_r.design.forms import Form, Hinge, Level, Log, Missing, Piece, exact_text
from hstd_r.families.base import Link
from hstd_r.reporting import facts
from hstd_r.reporting.formula.formula import Column, Formula

# exp() of this, and of its negative, is an ordinary double.
MAX_EXPONENT = 700
# Parsers nest a chain of operators one level for each, and SQLite and DuckDB stop at 1,000.
_MAX_CHAIN = 100
# With what SQL adds, this stays within PostgreSQL's 63 bytes.
_MAX_NAME = 40


class Dialect:
    """Writes the parts of a formula. Whatever stands for a column can be multiplied as it is."""

    TIMES: ClassVar[str] = " * "
    SQUARE: ClassVar[str] = "{}^2"
    LOG: ClassVar[str] = "log({})"
    MAX: ClassVar[str] = "max({}, {})"
    MIN: ClassVar[str] = "min({}, {})"
    EXP: ClassVar[str] = "exp({})"

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def value(self, variable: Variable) -> str:
        """Write a numeric input, after any filling and clipping."""
        raise NotImplementedError

    def is_missing(self, variable: Variable) -> str:
        """Write 1 if a numeric input is missing, and else 0."""
        raise NotImplementedError

    def is_among(self, variable: Variable, levels: Sequence[str]) -> str:
        """Write 1 if a factor has one of these levels, and else 0."""
        raise NotImplementedError

    def number(self, number: float) -> str:
        """Write a number with all its digits."""
        return exact_text(number)

    def plus(self, text: str, number: float) -> str:
        """Write a sum, with no brackets."""
        return f"{text} {'-' if number < 0 else '+'} {self.number(abs(number))}" if number else text

    def bounded(self, variable: Variable, low: float, high: float) -> str:
        """Write `value`, held between two numbers that may be infinite."""
        text = self.value(variable)
        text = text if low == -math.inf else self.MAX.format(text, self.number(low))
        return text if high == math.inf else self.MIN.format(text, self.number(high))

    def hinge(self, variable: Variable, knot: float, side: int) -> str:
        """Write how far `value` lies above a knot, or for a negative side below it."""
        value = self.value(variable)
        beyond = self.plus(value, -knot) if side > 0 else f"{self.number(knot)} - {value}"
        return self.MAX.format(beyond, 0)

    def indicator(self, variable: Variable, level: str) -> str:
        """Write a level's column. The level that the guard fills in also has the unseen ones."""
        if variable.guard and variable.guard.fill == level:
            others = [other for other in variable.levels or () if other != level]
            return f"(1 - {self.is_among(variable, others)})" if others else "1"
        return self.is_among(variable, [level])

    def column(self, column: Column) -> str:
        """Write an encoded column, less its centre."""
        text = self._encoded(column.variable, column.variable.form(column.code))
        return f"({self.plus(text, -column.centre)})" if column.centre else text

    def _encoded(self, variable: Variable, form: Form | Level) -> str:
        """Write what `Form.of` computes."""
        match form:
            case Level(level):
                return self.indicator(variable, level)
            case Missing():
                return self.is_missing(variable)
            case Hinge(knot, side):
                return self.hinge(variable, knot, side)
            case Piece(low, high, scale):
                text = self.bounded(variable, low, high)
            case scale:
                text = self.value(variable)
        return self.LOG.format(self.plus(text, scale.shift)) if isinstance(scale, Log) else text

    def factors(self, term: tuple[Column, ...]) -> list[str]:
        """Write what a term is the product of."""
        if term[1:] == term[:1]:
            return [self.SQUARE.format(self.column(term[0]))]
        return [self.column(column) for column in term]

    def coefficient(self, size: float) -> str:
        """Write a coefficient, without its sign."""
        return self.number(size)

    def offsets(self, output: int) -> list[str]:
        """Write what is added to an output's linear predictor."""
        return [
            (self.LOG if offset.is_exposure else "{}").format(self.value(offset.variable))
            for offset in self.formula.offsets
            if offset.output == output
        ]

    def summands(self, output: int) -> list[str]:
        """Write the intercept, and then each of an output's terms and offsets after its sign."""
        formula = self.formula
        intercept = formula.intercept[output]
        parts = [f"{'-' if intercept < 0 else ''}{self.coefficient(abs(intercept))}"]
        for term, coef in zip(formula.terms, formula.coef[:, output], strict=True):
            if coef:
                product = self.TIMES.join([self.coefficient(abs(coef)), *self.factors(term)])
                parts.append(f"{'-' if coef < 0 else '+'} {product}")
        return parts + [f"+ {offset}" for offset in self.offsets(output)]

    def eta(self, output: int) -> str:
        """Write an output's linear predictor in brackets, a term a line."""
        parts = self.summands(output)
        while len(parts) > _MAX_CHAIN:
            starts = range(0, len(parts), _MAX_CHAIN)
            groups = [bracketed(parts[start : start + _MAX_CHAIN]) for start in starts]
            parts = [groups[0], *(f"+ {group}" for group in groups[1:])]
        return bracketed(parts)

    def odds(self, exponent: str) -> str:
        """Write an exponential that goes below a fraction, where its overflow must do no harm."""
        return self.EXP.format(self.MIN.format(exponent, MAX_EXPONENT))

    def mean(self, eta: str) -> str:
        """Write the inverse of the log link."""
        return self.EXP.format(eta)

    def predictions(self, etas: list[str]) -> list[str]:
        """Write each output on the response's scale."""
        link = self.formula.link
        if link is Link.IDENTITY:
            return etas
        if link is Link.LOG:
            return [self.mean(eta) for eta in etas]
        if link is Link.SOFTMAX:
            # Differences keep the probabilities right however large the predictors are.
            rivals = (
                [self.odds(f"{other} - {own}") for other in etas[:k] + etas[k + 1 :]]
                for k, own in enumerate(etas)
            )
            return [f"1 / (1 + {' + '.join(odds)})" for odds in rivals]
        shares = [f"1 / (1 + {self.odds(f'-{eta}')})" for eta in etas]
        if link is Link.LOGIT:
            return shares
        return [f"{share} / ({' + '.join(shares)})" for share in shares]

    def risk(self, hazard: str) -> str:
        """Write the probability of an event, from a row's cumulative hazard."""
        return f"1 - {self.EXP.format(f'-{hazard}')}"

    def results(self, etas: list[str]) -> list[str]:
        """Write the predictions, or if there is a baseline the risk at each of its times."""
        if (baseline := self.formula.baseline) is None:
            return self.predictions(etas)
        relative = self.odds(self.plus(etas[0], -baseline.eta))
        risks = []
        for hazards in baseline.hazard.T:
            parts = list(map(self.number, hazards))
            if stratum := baseline.stratum:
                chosen = (self.is_among(stratum, [level]) for level in stratum.levels or ())
                parts = [
                    bracketed([" +\n".join(map(self.TIMES.join, zip(parts, chosen, strict=True)))])
                ]
            risks.append(self.risk(f"{parts[0]}{self.TIMES}{relative}"))
        return risks

    def comments(self, mark: str) -> list[str]:
        """Write what the model is and what it returns, as lines that start with a mark."""
        formula = self.formula
        lines = [f"{facts.headline(formula.model)}.", f"Returns the {formula.meaning}."]
        if baseline := formula.baseline:
            power = self.plus("eta", -baseline.eta)
            lines[1] = f"Returns the risk of an event by each time, 1 - S0 ^ exp({power})."
            lines.append("The code holds -log(S0), where S0 is the base case's survival:")
            strata = [f" in stratum {name}" for name in formula.model.family.strata_names]
            for where, shares in zip(strata or [""], baseline.survival, strict=True):
                lines += map("  {:.10g} at time {}{}".format, shares, baseline.times, repeat(where))
        return [f"{mark} " + "".join(c if c.isprintable() else " " for c in line) for line in lines]


def identifiers(variables: list[Variable], reserved: Collection[str] = ()) -> dict[Variable, str]:
    """Name each variable in plain letters, so that no two differ only in case."""
    names = {}
    taken = set()
    for position, variable in enumerate(variables, 1):
        name = "_".join(re.findall("[A-Za-z0-9]+", variable.name))[:_MAX_NAME]
        if not re.match(r"(?!(?i:eta)\d*$|NA_)[A-Za-z]", name):
            name = f"x{position}"
        while name in reserved or name.lower() in taken:
            name += f"_{position}"
        taken.add(name.lower())
        names[variable] = name
    return names


def bracketed(lines: list[str]) -> str:
    """Put lines in brackets, indented."""
    return "(\n" + indented("\n".join(lines)) + "\n)"


def indented(text: str, width: int = 4) -> str:
    """Indent code. A line break in a user's text has to be escaped or hidden before this."""
    return "\n".join(" " * width + line if line else line for line in text.split("\n"))
