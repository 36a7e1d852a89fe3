"""A formula for a paper: displayed equations for amsmath, and the guard's rules in words."""

import math
import re
from functools import cached_property

from hstd_r.design.encoding import Variable
from hstd_r.design.forms import exact_text
from hstd_r.families.base import Link
from hstd_r.reporting.formula.dialect import Dialect

_MIN_DIGITS = 4
_MAX_DIGITS = 16
# The characters that fit on a line of the article class.
_LINE = 66

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        # TeX would join these with their neighbours into dashes and quotes.
        "-": "{-}",
        "'": "{'}",
        "`": "{`}",
    }
)


class Latex(Dialect):
    """Coefficients are rounded, to more digits where their terms cancel."""

    TIMES = r" \cdot "
    LOG = r"\log({})"
    MAX = r"\max({}, {})"
    MIN = r"\min({}, {})"

    def write(self) -> str:
        """Return text for the body of a document."""
        formula = self.formula
        left, right = self._prediction()
        if formula.link is Link.IDENTITY and not formula.outputs:
            rows = self._rows(left, 0)
        else:
            rows = [f"{left} &= {right}"] if right else []
            symbol = r"\eta" if right else left
            for k, output in enumerate(formula.outputs or [None]):
                rows += self._rows(symbol if output is None else f"{symbol}_{{{_text(output)}}}", k)
        lines = [
            r"% Needs \usepackage{amsmath}.",
            r"\begingroup\allowdisplaybreaks",
            r"\begin{align*}",
            " \\\\\n".join(rows),
            r"\end{align*}",
            r"\endgroup",
            # Names cannot be hyphenated.
            r"\begin{sloppypar}\noindent",
            f"Here ${left}$ is the {_escaped(formula.meaning)}.",
        ]
        if any(r"\mathbf{1}" in row for row in rows):
            lines.append(r"$\mathbf{1}[\cdot]$ is 1 if its condition holds, and 0 otherwise.")
        lines += filter(None, map(self._rule, formula.inputs))
        return "\n".join([*lines, r"\end{sloppypar}", ""])

    def _prediction(self) -> tuple[str, str]:
        """Return the prediction's symbol, and how it follows from eta unless it is eta."""
        family = self.formula.model.family
        return {
            Link.IDENTITY: (
                r"\hat{y}" if family.has_mean and family.has_intercept else r"\eta",
                "",
            ),
            Link.LOG: (r"\hat{y}", r"\exp(\eta)"),
            Link.LOGIT: (r"\hat{p}", r"\frac{1}{1 + \exp(-\eta)}"),
            Link.SOFTMAX: (r"\hat{p}_k", r"\frac{\exp(\eta_k)}{\sum_j \exp(\eta_j)}"),
            Link.ONE_VERSUS_REST: (
                r"\hat{p}_k",
                r"\frac{(1 + \exp(-\eta_k))^{-1}}{\sum_j (1 + \exp(-\eta_j))^{-1}}",
            ),
        }[self.formula.link]

    def _rows(self, symbol: str, output: int) -> list[str]:
        """Fill lines with whole terms, and break only a product that is too long for one."""
        intercept, *summands = self.summands(output)
        rows = [f"{symbol} &= {intercept}"]
        for summand in summands:
            if _width(rows[-1].partition("&")[2] + summand) <= _LINE:
                rows[-1] += f" {summand}"
            elif _width(summand) > _LINE and summand.count(self.TIMES) > 1:
                start, _, end = summand.rpartition(self.TIMES)
                rows += [rf"&\quad {start}", rf"&\qquad\quad {{}}{self.TIMES}{end}"]
            else:
                rows.append(rf"&\quad {summand}")
        return rows

    def _rule(self, variable: Variable) -> str | None:
        guard = variable.guard
        if guard is None or (guard.fill is None and guard.reference is None):
            return None
        name = _escaped(variable.name)
        if variable.levels is not None:
            level = guard.reference if guard.fill is None else guard.fill
            others = "An unseen" if variable.missing_level else "A missing or unseen"
            return f"{others} level of {name} counts as ``{_escaped(str(level))}''."
        # A median has all the digits of the data; the bounds are round already.
        width = guard.bounds[1] - guard.bounds[0]
        decimals = _MIN_DIGITS - math.floor(math.log10(width or 1))
        median = round(float(guard.fill or 0), max(decimals, 0))
        low, high, fill = map(self.number, (*guard.bounds, median))
        return f"The value of {name} is clipped to $[{low}, {high}]$, and is ${fill}$ if missing."

    @cached_property
    def _digits(self) -> int:
        lost = round(math.log10(max(self.formula.cancellation, 1)))
        return min(_MIN_DIGITS + lost, _MAX_DIGITS)

    def coefficient(self, size: float) -> str:
        return self.number(float(f"{size:.{self._digits}g}"))

    def number(self, number: float) -> str:
        mantissa, _, exponent = exact_text(number).partition("e")
        return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa

    def value(self, variable: Variable) -> str:
        return _text(variable.name)

    def is_missing(self, variable: Variable) -> str:
        return rf"\mathbf{{1}}[{_text(variable.name + ' is missing')}]"

    def indicator(self, variable: Variable, level: str) -> str:
        if level == variable.missing_level:
            return self.is_missing(variable)
        return rf"\mathbf{{1}}[{_text(variable.name)} = {_text(level)}]"


def _escaped(text: str) -> str:
    visible = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return visible.translate(_ESCAPES)


def _text(text: str) -> str:
    return rf"\text{{{_escaped(text)}}}"


def _width(source: str) -> int:
    """Estimate how many characters a piece of an equation prints as."""
    return len(re.sub(r"\\(text|mathbf|quad|qquad|cdot|times)\b|[\\{}^]", "", source))
