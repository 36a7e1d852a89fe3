"""A formula in standard SQL, which SQLite, DuckDB and PostgreSQL all run."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hstd_r.design.encoding import Variable
from hstd_r.design.forms import exact_text
from hstd_r.families.base import Link
from hstd_r.messages import listed
from hstd_r.reporting.formula.dialect import MAX_EXPONENT, Dialect, bracketed, identifiers, indented
from hstd_r.reporting.formula.formula import GAPS, Formula, known_levels, missing_texts

# SQL cannot escape a line break, so a user's goes as NUL, which it cannot hold, until the end.
_HIDDEN_BREAK = "\0"
# Each class's probability repeats the terms of all classes. This many are tens of megabytes.
_MAX_REPEATED_TERMS = 50_000
_DIGITS = "'0123456789'"


class Sql(Dialect):
    """With no subquery, nothing can be named: each term fills and clips its own columns."""

    SQUARE = "POWER({}, 2)"
    LOG = "LN({})"
    EXP = "EXP({})"
    _source = ""

    def write(self) -> str:
        """Return the SQL, below comments that say what it gives and where it runs."""
        self._check()
        # Some drivers take a per cent sign for a placeholder, even in a comment.
        lines = [line.replace("%", " percent") for line in self.comments("--")]
        lines.append("-- For SQLite 3.35 or later, DuckDB and PostgreSQL. Not for MySQL.")
        text = self._body([self.eta(k) for k in range(len(self.formula.intercept))])
        return "\n".join([*lines, text.replace(_HIDDEN_BREAK, "\n"), ""])

    def _body(self, etas: list[str]) -> str:
        """Write the expression, or for several results a list of named ones."""
        formula = self.formula
        results = self.results(etas)
        known = [self._has(v, known_levels(v)) for v in formula.strict_factors]
        known += [f"{self.is_missing(v)} = 0" for v in formula.inputs if not (v.levels or v.guard)]
        if known:
            # In groups, as a parser nests one level for each.
            groups = ("\n    AND ".join(known[k : k + 100]) for k in range(0, len(known), 100))
            condition = "\n    AND ".join(f"({group})" for group in groups)
            results = [f"CASE WHEN {condition}\nTHEN {result} END" for result in results]
        if formula.result_names:
            names = (_quoted(name or " ", '"') for name in formula.result_names)
            results = [f"{result} AS {name}" for result, name in zip(results, names, strict=True)]
        return ",\n".join(results)

    def _cell(self, variable: Variable, kind: str) -> str:
        """Write a raw cell as a type, so that its column may be of any."""
        return "CAST({} AS {})".format(self._source + _quoted(variable.name, '"'), kind)

    def _once(self, variable: Variable, suffix: str, text: str) -> str:
        """Write something that is made of one input, and that a query would give a name."""
        return text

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
        if (
            not self._source
            and formula.link is not Link.IDENTITY
            and repeated > _MAX_REPEATED_TERMS
        ):
            raise ValueError(
                f"In SQL each of the {len(formula.outputs)} classes repeats the terms of all, "
                f"{repeated:,} together, which is too long for a query. Export it as Python or R, "
                "name a table, or fit fewer terms."
            )

    def number(self, number: float) -> str:
        # Without an exponent DuckDB reads a decimal, whose products overflow.
        text = exact_text(number).upper()
        is_small_integer = float(number).is_integer() and abs(number) < 1e6
        return text if is_small_integer or "E" in text else f"{text}E0"

    def value(self, variable: Variable) -> str:
        return self.bounded(variable, -math.inf, math.inf)

    def bounded(self, variable: Variable, low: float, high: float) -> str:
        # Integers would overflow, and SQLite would compare a column of text as text.
        raw = self._cell(variable, "DOUBLE PRECISION")
        if (guard := variable.guard) is None:
            return raw
        values = np.array([guard.fill, *guard.bounds]).clip(guard.bounds[0], guard.bounds[1])
        fill, least, most = map(self.number, values.clip(low, high))
        return (
            f"CASE {self._when_missing(variable, fill)}\n"
            f"      WHEN {raw} < {least} THEN {least}\n"
            f"      WHEN {raw} > {most} THEN {most}\n"
            f"      ELSE {raw} END"
        )

    def hinge(self, variable: Variable, knot: float, side: int) -> str:
        if side > 0:
            return f"({self.plus(self.bounded(variable, knot, math.inf), -knot)})"
        return f"({self.number(knot)} - {self.bounded(variable, -math.inf, knot)})"

    def _when_missing(self, variable: Variable, then: str) -> str:
        # As text, since only some databases have NaN, and a code may be no number.
        text = f"COALESCE(LOWER(TRIM({self._cell(variable, 'VARCHAR')})), '')"
        texts = [_quoted(each, "'") for each in (*GAPS, "-nan", *missing_texts(variable))]
        tests = [_is_in(text, texts)]
        codes = variable.guard.numeric_codes if variable.guard else ()
        if numbers := [self.number(code) for code in codes if math.isfinite(code)]:
            tests.append(_is_in(self._cell(variable, "DOUBLE PRECISION"), numbers))
        return "\n      ".join(f"WHEN {test} THEN {then}" for test in tests)

    def is_missing(self, variable: Variable) -> str:
        text = f"CASE {self._when_missing(variable, '1')} ELSE 0 END"
        return self._once(variable, "__missing", text)

    def is_among(self, variable: Variable, levels: Sequence[str]) -> str:
        return f"CASE WHEN {self._has(variable, levels)} THEN 1 ELSE 0 END"

    def _has(self, variable: Variable, levels: Sequence[str]) -> str:
        matching = self.formula.matching[variable]
        text = self._cell(variable, "VARCHAR")
        raw = text = f"TRIM({text})" if matching.trims else text
        text = f"LOWER({text})" if matching.lowers else text
        if matching.has_dates:
            # This drops a time zone.
            text = f"SUBSTR({text}, 1, 19)"
        if (missing := variable.missing_level) is not None:
            text = "COALESCE({}, {})".format(text, _quoted(matching.keys([missing])[0], "'"))
        found = [_quoted(key, "'") for key in matching.keys(levels)]
        condition = _is_in(self._once(variable, "", text), found)
        if wanted := [self.number(n) for n, level in matching.numbers.items() if level in levels]:
            # No list holds every decimal: 2.50 in a DECIMAL, 0.33333333333333332 in a new SQLite.
            rest = f"RTRIM(LTRIM(LTRIM({raw}, '-'), {_DIGITS}), {_DIGITS})"
            is_number = f"{rest} IN ('', '.')\n        AND RTRIM({raw}, '-.') <> ''"
            number = f"CAST(CASE WHEN {is_number} THEN {raw} END AS DOUBLE PRECISION)"
            number = self._once(variable, "__number", number)
            return f"({condition}\n      OR {_is_in(number, wanted)})"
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


class Query(Sql):
    """A whole query, which names each cleaned input and each sum."""

    _source = "source."

    def __init__(self, formula: Formula, table: str) -> None:
        super().__init__(formula)
        if not isinstance(table, str) or not all(table.split(".")):
            raise ValueError(f"Name the table as 'name' or 'schema.name', not {table!r}.")
        self._table = ".".join(_quoted(part, '"') for part in table.split("."))
        self._names = identifiers(formula.inputs)
        self._inputs: dict[str, str] = {}

    def _once(self, variable: Variable, suffix: str, text: str) -> str:
        name = f"hstd_{self._names[variable]}{suffix}"
        self._inputs[name] = text
        return name

    def bounded(self, variable: Variable, low: float, high: float) -> str:
        name = self._once(variable, "", super().bounded(variable, -math.inf, math.inf))
        ends = [
            (side, self.number(end))
            for side, end in (("<", low), (">", high))
            if math.isfinite(end)
        ]
        cases = "".join(f"WHEN {name} {side} {end} THEN {end} " for side, end in ends)
        return f"CASE {cases}ELSE {name} END" if cases else name

    def _body(self, etas: list[str]) -> str:
        sums = {f"hstd_eta{k if etas[1:] else ''}": eta for k, eta in enumerate(etas, 1)}
        results = super()._body(list(sums))
        results += "" if self.formula.result_names else " AS prediction"
        steps = [
            _select(["source.*"], self._inputs, f"{self._table} AS source"),
            _select(["*"], sums, "hstd_inputs"),
        ]
        inputs, sum_of_terms = (bracketed([step]) for step in steps)
        last = _select(["*", results], {}, "hstd_sums")
        return f"WITH hstd_inputs AS {inputs}, hstd_sums AS {sum_of_terms}\n{last}"


def _select(columns: list[str], named: dict[str, str], source: str) -> str:
    columns = [*columns, *(f"{text} AS {name}" for name, text in named.items())]
    return "SELECT\n" + indented(",\n".join(columns)) + f"\nFROM {source}"


def _is_in(value: str, choices: list[str]) -> str:
    return f"{value} IN ({', '.join(choices)})" if choices[1:] else f"{value} = {choices[0]}"


def _quoted(text: str, quote: str) -> str:
    if "\0" in text:
        raise ValueError(f"SQL cannot hold the NUL character in {text!r}. Remove it and fit again.")
    return quote + text.replace(quote, 2 * quote).replace("\n", _HIDDEN_BREAK) + quote
