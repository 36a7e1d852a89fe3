"""A formula as a function of Python or of R, which names each input and then adds up the terms."""

import keyword
import re
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

from hstd_r.design.encoding import Variable
from hstd_r.reporting.formula.dialect import Dialect, bracketed, identifiers, indented
from hstd_r.reporting.formula.formula import GAPS, known_levels, missing_texts

# The words of either language, and the names that the written code uses.
_RESERVED = {
    *keyword.kwlist,
    *("repeat", "function", "next", "TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"),
    *("row", "data", "known", "number", "level", "column", "cell", "isnan", "NULLS", "inf"),
    *("exp", "log", "min", "max"),
}

_PYTHON_HELPERS = f"""\
from math import exp, inf, isnan, log, nan

NULLS = ("None", "nan", "NaN", "<NA>", "NaT")


def cell(row, name, codes=()):
    text = str(row[name]).strip()
    if text in NULLS or text.lower() in {GAPS} or text.lower() in codes:
        return nan
    return nan if float(row[name]) in codes else float(row[name])


def number(row, name, codes=(), fill=nan, low=-inf, high=inf):
    value = cell(row, name, codes)
    if isnan(value) and isnan(fill):
        raise ValueError(f"{{name!r}} must be a finite number, not {{row[name]!r}}.")
    return float(min(max(fill if isnan(value) else value, low), high))


def level(row, name, fill=None, trim=True, lower=True, numbers=False, known=None):
    text = str(row[name])
    if text in NULLS and not isinstance(row[name], str):
        text = fill
    else:
        text = text.strip(" ") if trim else text
        text = text.lower() if lower else text
        if numbers and text.removeprefix("-").replace(".", "", 1).isdecimal():
            text = repr(float(text) + 0)
    if known and text not in known:
        raise ValueError(f"{{name!r}} must be one of {{known}}, not {{row[name]!r}}.")
    return text
"""

_R_HELPERS = f"""\
column <- function(name) {{
  if (!name %in% names(data)) stop("The data lack the column '", name, "'.")
  data[[match(name, names(data))]]
}}
cell <- function(name, codes = NULL) {{
  x <- column(name)
  if (!is.numeric(x) && !is.logical(x)) {{
    text <- tolower(trimws(x))
    text[text %in% c({", ".join(f'"{gap}"' for gap in GAPS)}, codes)] <- NA
    x <- suppressWarnings(as.numeric(text))
    if (any(is.na(x) & !is.na(text))) stop("The column '", name, "' must be numeric.")
  }}
  replace(as.numeric(x), x %in% suppressWarnings(as.numeric(codes)), NA)
}}
number <- function(name, codes = NULL, fill = NA, low = -Inf, high = Inf) {{
  x <- cell(name, codes)
  pmin(pmax(replace(x, is.na(x), fill), low), high)
}}
level <- function(name, fill = NA, trim = TRUE, lower = TRUE, numbers = FALSE) {{
  written <- function(x) sprintf(c("%.15g", "%.0f")[1 + (x %% 1) %in% 0], x + 0)
  x <- column(name)
  text <- if (is.numeric(x)) written(x) else as.character(x)
  if (inherits(x, "POSIXt")) text <- format(x, "%Y-%m-%d %H:%M:%S")
  if (trim) text <- trimws(text, whitespace = " ")
  if (lower) text <- tolower(text)
  decimal <- numbers & grepl("^-?([0-9]+[.]?[0-9]*|[.][0-9]+)$", text)
  text[decimal] <- written(as.numeric(text[decimal]))
  replace(text, is.na(x), fill)
}}"""


class _Function(Dialect):
    """What Python and R share."""

    TRUTHS: ClassVar[tuple[str, str]]

    def text(self, text: str) -> str:
        """Write a string."""
        raise NotImplementedError

    def codes(self, variable: Variable) -> str:
        """Write the list of what else is missing in a column of numbers."""
        raise NotImplementedError

    @cached_property
    def _names(self) -> dict[Variable, str]:
        return identifiers(self.formula.inputs, _RESERVED)

    def value(self, variable: Variable) -> str:
        return self._names[variable]

    def _reading(self, variable: Variable) -> tuple[str, list[str]]:
        """Return the helper that reads an input, and its arguments."""
        arguments = [self.text(variable.name)]
        if variable.levels is not None:
            matching = self.formula.matching[variable]
            if (missing := variable.missing_level) is not None:
                arguments.append(self._spelled(variable, [missing])[0])
            no, yes = self.TRUTHS
            arguments += [f"trim={no}"] * (not matching.trims)
            arguments += [f"lower={no}"] * (not matching.lowers)
            return "level", arguments + [f"numbers={yes}"] * bool(matching.numbers)
        arguments.append(self.codes(variable))
        if guard := variable.guard:
            numbers = map(self.number, (float(guard.fill or 0), *guard.bounds))
            arguments += map("{}={}".format, ("fill", "low", "high"), numbers)
        return "number", arguments

    def _spelled(self, variable: Variable, levels: Sequence[str]) -> list[str]:
        return list(map(self.text, self.formula.matching[variable].keys(levels)))

    @property
    def _etas(self) -> list[str]:
        return [f"eta{k + 1}" for k in range(len(self.formula.outputs))] or ["eta"]


class Python(_Function):
    """``predict(row)`` of a dict, with only the standard library."""

    SQUARE = "{} ** 2"
    TRUTHS = ("False", "True")

    def write(self) -> str:
        """Return a module."""
        formula = self.formula
        lines = self.comments("#")
        strict = formula.strict_factors
        for variable in formula.inputs:
            helper, arguments = self._reading(variable)
            if variable in strict:
                known = self._spelled(variable, known_levels(variable))
                arguments.append(f"known=[{', '.join(known)}]")
            lines.append(f"{self.value(variable)} = {helper}(row, {', '.join(arguments)})")
        lines += [f"{name} = {self.eta(k)}" for k, name in enumerate(self._etas)]
        results = self.results(self._etas)
        if names := formula.result_names:
            entries = map("    {!r}: {},".format, names, results)
            lines += ["return {", *entries, "}"]
        else:
            lines.append(f"return {results[0]}")
        body = indented("\n".join(lines))
        return f"{_PYTHON_HELPERS}\n\ndef predict(row):\n{body}\n"

    def text(self, text: str) -> str:
        return repr(text)

    def is_missing(self, variable: Variable) -> str:
        return f"isnan(cell(row, {variable.name!r}, {self.codes(variable)}))"

    def codes(self, variable: Variable) -> str:
        if (guard := variable.guard) is None:
            return "[inf, -inf]"
        texts = [code.lower() for code in guard.codes if code not in ("inf", "-inf")]
        return str([*texts, *map(float, guard.numeric_codes)])

    def is_among(self, variable: Variable, levels: Sequence[str]) -> str:
        found = self._spelled(variable, levels)
        test = f"in ({', '.join(found)})" if found[1:] else f"== {found[0]}"
        return f"({self.value(variable)} {test})"


class R(_Function):
    """``predict_model(data)`` of a data frame, in base R."""

    MAX = "pmax({}, {})"
    MIN = "pmin({}, {})"
    TRUTHS = ("FALSE", "TRUE")

    def write(self) -> str:
        """Return a script that defines the function."""
        formula = self.formula
        lines = [_R_HELPERS, ""]
        for variable in formula.inputs:
            helper, arguments = self._reading(variable)
            lines.append(f"{self.value(variable)} <- {helper}({', '.join(arguments)})")
        lines += [f"{name} <- {self.eta(k)}" for k, name in enumerate(self._etas)]
        if not formula.inputs:
            lines += [f"{name} <- rep({name}, nrow(data))" for name in self._etas]
        if known := [self.is_among(v, known_levels(v)) for v in formula.strict_factors]:
            lines.append("known <- " + " &\n    ".join(known))
            lines += [f"{name} <- ifelse(known, {name}, NA_real_)" for name in self._etas]
        results = self.results(self._etas)
        if names := formula.result_names:
            lines.append("result <- cbind" + bracketed([",\n".join(results)]))
            lines.append(f"colnames(result) <- c({', '.join(map(self.text, names))})")
            results = ["result"]
        body = indented("\n".join([*lines, results[0]]), 2)
        return "\n".join([*self.comments("#"), "predict_model <- function(data) {", body, "}\n"])

    def text(self, text: str) -> str:
        if "\0" in text:
            raise ValueError(
                f"R cannot hold the NUL character in {text!r}. Remove it and fit again."
            )
        # Escapes mean the same in every locale.
        escaped = re.sub(r'["\\]', r"\\\g<0>", text)
        return '"' + re.sub("[^ -~]", lambda found: f"\\U{{{ord(found[0]):x}}}", escaped) + '"'

    def is_missing(self, variable: Variable) -> str:
        return f"is.na(cell({self.text(variable.name)}, {self.codes(variable)}))"

    def codes(self, variable: Variable) -> str:
        texts = (text for text in missing_texts(variable) if not text.endswith("infinity"))
        return f"c({', '.join(map(self.text, texts))})"

    def is_among(self, variable: Variable, levels: Sequence[str]) -> str:
        found = self._spelled(variable, levels)
        among = f"c({', '.join(found)})" if found[1:] else found[0]
        return f"({self.value(variable)} %in% {among})"
