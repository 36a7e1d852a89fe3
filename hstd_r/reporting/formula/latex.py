"""A formula for a paper: displayed equations for amsmath, and the guard's rules in words."""

import math
import re
from functools import cached_property

from hstd_r.design.encoding import Variable
from hstd_r.design.forms import Log, Piece, exact_text
from hstd_r.design.missing_codes import INFINITE
from hstd_r.families.base import Link
from hstd_r.model.fitted import Reduction
from hstd_r.postfit.base_case import BaseCase
from hstd_r.reporting.formula.about_base import about_base
from hstd_r.reporting.formula.dialect import Dialect
from hstd_r.reporting.formula.formula import Column, Formula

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

    def __init__(self, formula: Formula) -> None:
        is_reduced = isinstance(formula.model.search, Reduction)
        self._base = BaseCase.of(formula.model) if is_reduced else None
        super().__init__(about_base(formula, self._base) if self._base else formula)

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
        if baseline := formula.baseline:
            power = self.plus(r"\eta", -self._rounded(baseline.eta))
            rows.append(rf"R(t) &= 1 - S_0(t)^{{\exp({power})}}")
            strata = [
                rf"\quad {_text(f'in stratum {s}')}" for s in formula.model.family.strata_names
            ]
            for where, shares in zip(strata or [""], baseline.survival, strict=True):
                at = zip(baseline.times, shares, strict=True)
                rows += [f"S_0({time}) &= {share:.6f} {where}".strip() for time, share in at]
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
        if baseline:
            lines.append(
                "$R(t)$ is the risk of an event by time $t$; $S_0$, the baseline survival."
            )
        if self._base and self._base.domains:
            values = (_escaped(f"{d.name} = {d.written(d.base)}") for d in self._base.domains)
            lines.append(f"Every term is 0 in the base case: {', '.join(values)}.")
        if any(r"\mathbf{1}" in row for row in rows):
            lines.append(r"$\mathbf{1}[\cdot]$ is 1 if its condition holds, and 0 otherwise.")
        lines += filter(None, map(self._rule, formula.inputs))
        coded: dict[str, list[str]] = {}
        for variable in formula.inputs:
            codes = variable.guard.codes if variable.guard else ()
            if text := " or ".join(f"``{_escaped(c)}''" for c in codes if c not in INFINITE):
                coded.setdefault(text, []).append(_escaped(variable.name))
        lines += [f"In {', '.join(names)}, {text} means missing." for text, names in coded.items()]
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

    def _rounded(self, number: float) -> float:
        return float(f"{number:.{self._digits}g}")

    def coefficient(self, size: float) -> str:
        return self.number(self._rounded(size))

    def column(self, column: Column) -> str:
        form = column.variable.form(column.code)
        scale = form.scale if isinstance(form, Piece) else form
        if not (column.centre and isinstance(scale, Log)):
            return super().column(column)
        # A difference of logarithms is that of a ratio, whose divisor is a round number.
        text = super().column(column._replace(centre=0.0)).removeprefix(r"\log")
        divisor = self.number(float(f"{math.exp(column.centre):.14g}"))
        return self.LOG.format(f"{text if scale.shift else text[1:-1]} / {divisor}")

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
