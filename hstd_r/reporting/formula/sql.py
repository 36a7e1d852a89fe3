"""A formula as one expression of standard SQL, which SQLite, DuckDB and PostgreSQL all run."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hstd_r.design.encoding import Variable
from hstd_r.design.forms import exact_text
from hstd_r.families.base import Link
from hstd_r.messages import listed
from hstd_r.reporting.formula.dialect import MAX_EXPONENT, Dialect, bracketed
from hstd_r.reporting.formula.formula import Formula, known_levels, level_numbers, spellings

# SQL cannot escape a line break, so a user's goes as NUL, which it cannot hold, until the end.
_HIDDEN_BREAK = "\0"
# Each class's probability repeats the terms of all classes. This many are tens of megabytes.
_MAX_REPEATED_TERMS = 50_000


class Sql(Dialect):
    """With no subquery, nothing can be named: each term fills and clips its own columns."""

    SQUARE = "POWER({}, 2)"
    LOG = "LN({})"
    EXP = "EXP({})"

    def __init__(self, formula: Formula, table: str | None = None) -> None:
        super().__init__(formula)
        self.table = table

    def write(self) -> str:
        """Return the expression, or for several outputs a list of named ones."""
        formula = self.formula
        self._check()
        results = self.results([self.eta(k) for k in range(len(formula.intercept))])
        if known := [self._has(v, known_levels(v)) for v in formula.strict_factors]:
            condition = "\n    AND ".join(known)
            results = [f"CASE WHEN {condition}\nTHEN {result} END" for result in results]
        if formula.result_names:
            names = (_quoted(output or " ", '"') for output in formula.result_names)
            results = [f"{result} AS {name}" for result, name in zip(results, names, strict=True)]
        return ",\n".join(results).replace(_HIDDEN_BREAK, "\n") + "\n"

    def _check(self) -> None:
        formula = self.formula
        names = {variable.name for variable in formula.inputs}
        everyone = names | {variable.name for variable in formula.model.encoding.variables}
        # Of bytes, since the databases fold ASCII letters only.
        counts = Counter(name.encode().lower() for name in everyone)
        if alike := sorted(name for name in names if not name or counts[name.encode().lower()] > 1):
            raise ValueError(
                f"SQL cannot name the column(s) {listed(alike)}: a name must not be empty, or "
                "differ from another only in case. Rename them and fit again."
            )
        repeated = len(formula.outputs) * (len(formula.outputs) + np.count_nonzero(formula.coef))
        if formula.link is not Link.IDENTITY and repeated > _MAX_REPEATED_TERMS:
            raise ValueError(
                f"In SQL each of the {len(formula.outputs)} classes repeats the terms of all, "
                f"{repeated:,} together, which is too long for a query. Export it as Python or R, "
                "or fit fewer terms."
            )

    def number(self, number: float) -> str:
        # Without an exponent DuckDB reads a decimal, whose products overflow.
        text = exact_text(number).upper()
        is_small_integer = float(number).is_integer() and abs(number) < 1e6
        return text if is_small_integer or "E" in text else f"{text}E0"

    def value(self, variable: Variable) -> str:
        return self.bounded(variable, -math.inf, math.inf)

    def bounded(self, variable: Variable, low: float, high: float) -> str:
        name = _quoted(variable.name, '"')
        # Integers would overflow, and SQLite would compare a column of text as text.
        raw = f"CAST({name} AS DOUBLE PRECISION)"
        if (guard := variable.guard) is None:
            return raw
        values = np.array([guard.fill, *guard.bounds]).clip(guard.bounds[0], guard.bounds[1])
        fill, least, most = map(self.number, values.clip(low, high))
        return (
            f"CASE WHEN {name} IS NULL THEN {fill}\n"
            f"      WHEN {raw} < {least} THEN {least}\n"
            f"      WHEN {raw} > {most} THEN {most}\n"
            f"      ELSE {raw} END"
        )

    def hinge(self, variable: Variable, knot: float, side: int) -> str:
        if side > 0:
            return f"({self.plus(self.bounded(variable, knot, math.inf), -knot)})"
        return f"({self.number(knot)} - {self.bounded(variable, -math.inf, knot)})"

    def is_missing(self, variable: Variable) -> str:
        name = _quoted(variable.name, '"')
        return f"CASE WHEN {name} IS NULL THEN 1 ELSE 0 END"

    def is_among(self, variable: Variable, levels: Sequence[str]) -> str:
        return f"CASE WHEN {self._has(variable, levels)} THEN 1 ELSE 0 END"

    def _has(self, variable: Variable, levels: Sequence[str]) -> str:
        # As text, so that the column may be of any type.
        text = raw = "CAST({} AS VARCHAR)".format(_quoted(variable.name, '"'))
        if (missing := variable.missing_level) is not None and missing in levels:
            text = "COALESCE({}, {})".format(text, _quoted(missing, "'"))
        found = [_quoted(each, "'") for level in levels for each in spellings(variable, level)]
        condition = _is_in(text, found)
        numbers = level_numbers(variable)
        if wanted := [self.number(numbers[level]) for level in levels if level in numbers]:
            # No list holds every decimal: 2.50 in a DECIMAL, 0.33333333333333332 in a new SQLite.
            decimal = f"CAST(CASE WHEN {raw} LIKE '%.%' THEN {raw} END AS DOUBLE PRECISION)"
            return f"({condition}\n      OR {_is_in(decimal, wanted)})"
        return condition

    def odds(self, exponent: str) -> str:
        return self._exp(exponent, {"<": -MAX_EXPONENT, ">": MAX_EXPONENT})

    def risk(self, hazard: str) -> str:
        return f"CASE WHEN {hazard} > {MAX_EXPONENT} THEN 1\nELSE {super().risk(hazard)} END"

    def mean(self, eta: str) -> str:
        return self._exp(eta, {"<": -MAX_EXPONENT})

    def _exp(self, exponent: str, limits: dict[str, int]) -> str:
        """Hold the exponent, if need be: PostgreSQL fails the query on an over- or underflow."""
        # Twice, since the exponent may be a difference.
        if 2 * self.formula.largest_eta < MAX_EXPONENT:
            return self.EXP.format(exponent)
        cases = [f"WHEN {exponent} {side} {limit} THEN {limit}" for side, limit in limits.items()]
        return "EXP" + bracketed(["CASE", *cases, f"ELSE {exponent}", "END"])


def _is_in(value: str, choices: list[str]) -> str:
    return f"{value} IN ({', '.join(choices)})" if choices[1:] else f"{value} = {choices[0]}"


def _quoted(text: str, quote: str) -> str:
    if "\0" in text:
        raise ValueError(f"SQL cannot hold the NUL character in {text!r}. Remove it and fit again.")
    return quote + text.replace(quote, 2 * quote).replace("\n", _HIDDEN_BREAK) + quote
