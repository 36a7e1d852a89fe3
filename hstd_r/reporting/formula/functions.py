"""A formula as a function of Python or of R, which names each input and then adds up the terms."""

import keyword
import re
from collections.abc import Sequence
from functools import cached_property

from hstd_r.design.encoding import Variable
from hstd_r.reporting.formula.dialect import Dialect, bracketed, indented
from hstd_r.reporting.formula.formula import known_levels, spellings

# The words of either language, and the names that the written code uses.
_RESERVED = {
    *keyword.kwlist,
    *("repeat", "function", "next", "TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"),
    *(
        "row",
        "data",
        "known",
        "number",
        "level",
        "column",
        "is_missing",
        "exp",
        "log",
        "min",
        "max",
    ),
}
_MAX_NAME = 60

_PYTHON_HELPERS = """\
from math import exp, inf, log


def is_missing(value):
    return not isinstance(value, str) and str(value) in ("None", "nan", "NaN", "<NA>", "NaT")


def number(row, name, fill=None, low=-inf, high=inf):
    value = fill if is_missing(row[name]) else float(row[name])
    if value is None or not -inf < min(max(value, low), high) < inf:
        raise ValueError(f"{name!r} must be a finite number, not {row[name]!r}.")
    return float(min(max(value, low), high))


def level(row, name, fill=None, known=None):
    text = fill if is_missing(row[name]) else str(row[name])
    if known and text not in known:
        raise ValueError(f"{name!r} must be one of {known}, not {row[name]!r}.")
    return text
"""

_R_HELPERS = """\
column <- function(name) {
  if (!name %in% names(data)) stop("The data lack the column '", name, "'.")
  data[[match(name, names(data))]]
}
number <- function(name, fill = NA, low = -Inf, high = Inf) {
  x <- column(name)
  if (!is.numeric(x) && !all(is.na(x))) stop("The column '", name, "' must be numeric.")
  pmin(pmax(replace(as.numeric(x), is.na(x), fill), low), high)
}
level <- function(name, fill = NA) {
  x <- column(name)
  text <- if (is.numeric(x)) sprintf(ifelse((x %% 1) %in% 0, "%.0f", "%.15g"), x + 0) else x
  replace(as.character(text), is.na(x), fill)
}"""


class _Function(Dialect):
    """What Python and R share."""

    def text(self, text: str) -> str:
        """Write a string."""
        raise NotImplementedError

    @cached_property
    def _names(self) -> dict[Variable, str]:
        names = {}
        taken = set(_RESERVED)
        for position, variable in enumerate(self.formula.inputs, 1):
            name = "_".join(re.findall("[A-Za-z0-9]+", variable.name))[:_MAX_NAME]
            if not re.match(r"(?!eta\d*$|NA_)[A-Za-z]", name):
                name = f"x{position}"
            while name in taken:
                name += "_"
            taken.add(name)
            names[variable] = name
        return names

    def value(self, variable: Variable) -> str:
        return self._names[variable]

    def _reading(self, variable: Variable) -> tuple[str, list[str]]:
        """Return the helper that reads an input, and its arguments."""
        arguments = [self.text(variable.name)]
        if variable.levels is not None:
            missing = variable.missing_level
            return "level", arguments + ([] if missing is None else [self.text(missing)])
        if guard := variable.guard:
            numbers = map(self.number, (float(guard.fill or 0), *guard.bounds))
            arguments += map("{}={}".format, ("fill", "low", "high"), numbers)
        return "number", arguments

    def _spelled(self, variable: Variable, levels: Sequence[str]) -> list[str]:
        return [self.text(each) for level in levels for each in spellings(variable, level)]

    @property
    def _etas(self) -> list[str]:
        return [f"eta{k + 1}" for k in range(len(self.formula.outputs))] or ["eta"]


class Python(_Function):
    """``predict(row)`` of a dict, with only the standard library."""

    SQUARE = "{} ** 2"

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
        return f"is_missing(row[{variable.name!r}])"

    def is_among(self, variable: Variable, levels: Sequence[str]) -> str:
        found = self._spelled(variable, levels)
        test = f"in ({', '.join(found)})" if found[1:] else f"== {found[0]}"
        return f"({self.value(variable)} {test})"


class R(_Function):
    """``predict_model(data)`` of a data frame, in base R."""

    MAX = "pmax({}, {})"
    MIN = "pmin({}, {})"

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
        return f"is.na(column({self.text(variable.name)}))"

    def is_among(self, variable: Variable, levels: Sequence[str]) -> str:
        found = self._spelled(variable, levels)
        among = f"c({', '.join(found)})" if found[1:] else found[0]
        return f"({self.value(variable)} %in% {among})"
