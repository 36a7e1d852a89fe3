"""What every language writes: the inputs, the terms with their coefficients, and the link."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.basis import Polynomial
from hstd_r.design.encoding import BOOLEAN_LEVELS, Variable
from hstd_r.design.forms import exact_text
from hstd_r.design.frames import Floats, finite_numbers
from hstd_r.design.spelling import level_text, unused_name
from hstd_r.families.base import Link
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.base_case import BaseCase
from hstd_r.postfit.survival import require_baseline

# A column this many of its own widths from 0 would cost four digits or more, and so is centred.
_FAR = 1e4
_FAR_IN_A_PRODUCT = 1e2
# From here on, codes that differ may be the same double.
_LONG_CODE = 1e15
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?: (\d\d:\d\d:\d\d))?")
# In a column of numbers, these texts are missing in any letter case.
GAPS = ("", "na", "nan")


class Column(NamedTuple):
    """An encoded column, less a centre that is 0 unless precision needs one."""

    variable: Variable
    code: int
    centre: float


class Offset(NamedTuple):
    """An input that is added to one output's linear predictor; an exposure, as its logarithm."""

    variable: Variable
    output: int
    is_exposure: bool = False


class Baseline(NamedTuple):
    """A Cox model's survival, strata × times, in the base case, whose predictor is `eta`.

    A row's risk is 1 - survival ** exp(its predictor - eta). `stratum` is the input whose levels
    are the strata, if there are any.
    """

    times: list[str]
    stratum: Variable | None
    eta: float
    hazard: Floats

    @property
    def survival(self) -> Floats:
        """The survival that goes with the cumulative `hazard`, which keeps more digits."""
        return np.exp(-self.hazard)


@dataclass(frozen=True, eq=False)
class Formula:
    """A model on the scale of its columns.

    Attributes
    ----------
    terms
        One column for a main effect, and two for a pair or a square.
    coef, intercept
        Terms × outputs, and one for each output. With no centre, they are those of ``coef_``.
    outputs
        The name of each output; none if there is only one.
    largest_eta
        What no linear predictor can exceed in size; infinite unless the guard clips every input.
    cancellation
        How many times larger the summands are than what they vary by over the training rows.
    baseline
        What turns a Cox model's linear predictor into risks, if times were asked for.
    """

    model: FittedModel
    terms: list[tuple[Column, ...]]
    coef: Floats
    intercept: Floats
    offsets: list[Offset]
    outputs: list[str]
    link: Link
    largest_eta: float
    cancellation: float
    baseline: Baseline | None = None

    @property
    def inputs(self) -> list[Variable]:
        """The columns that a row needs: the predictors in use, any offsets, and any stratum."""
        others = [offset.variable for offset in self.offsets]
        others += filter(None, [self.baseline and self.baseline.stratum])
        return list(dict.fromkeys([*self.model.polynomial.used_variables, *others]))

    @property
    def result_names(self) -> list[str]:
        """The name of each output, or of the risk at each time; none for a lone result."""
        return [f"risk[{time}]" for time in self.baseline.times] if self.baseline else self.outputs

    @property
    def strict_factors(self) -> list[Variable]:
        """The factors for which the model has no answer if the level is missing or unseen."""
        return [v for v in self.inputs if v.levels is not None and not v.guard]

    @cached_property
    def matching(self) -> dict[Variable, "Matching"]:
        """How each factor among the inputs is read."""
        return {v: Matching(v) for v in self.inputs if v.levels is not None}

    @property
    def meaning(self) -> str:
        """What the prediction is, in a few words."""
        family = self.model.family
        if not family.has_mean:
            return "decision function"
        if family.has_classes:
            assert family.labels is not None
            return f"probability of {'each class' if self.outputs else family.labels[1]}"
        if not family.has_intercept:
            return "linear predictor (log relative hazard)"
        return f"mean of {'each response' if self.outputs else self.model.response or 'y'}"


def formula_of(model: FittedModel, times: Any = None) -> Formula:
    """Return a model's formula, which keeps the digits of columns such as timestamps."""
    polynomial = model.polynomial.compact
    encoding = polynomial.encoding
    centres = _centres(polynomial)
    terms, coef, intercept = _about(polynomial, centres)
    parts = zip(encoding.sources.tolist(), encoding.codes.tolist(), centres.tolist(), strict=True)
    columns = [Column(encoding.variables[source], code, centre) for source, code, centre in parts]
    used = coef.any(axis=1)

    low, means, high = polynomial.ranges
    variation = _size(polynomial, means, np.array([low, high]))
    summands = _size(polynomial, centres, np.array([low, high])) + np.abs(intercept).max()
    largest_eta = math.inf
    if model.encoding.guarded and not model.has_offset:
        ends = np.array([_ends(column) for column in columns]).reshape(-1, 2).T
        largest_eta = _size(polynomial, means, ends) + np.abs(_about(polynomial, means)[2]).max()

    outputs = [] if model.family.outputs is None else list(map(str, model.family.outputs))
    return Formula(
        model,
        [tuple(columns[j] for j in term) for term in tm.to_lists(terms[used])],
        coef[used],
        intercept,
        _offsets(model, outputs),
        outputs,
        model.family.link_kind if model.family.has_mean else Link.IDENTITY,
        largest_eta,
        summands / variation if variation else 1.0,
        None if times is None else _baseline(model, times),
    )


def _baseline(model: FittedModel, times: Any) -> Baseline:
    if model.family.has_intercept:
        raise ValueError("Only a Cox model has risks by time. Leave the times out.")
    require_baseline(model)
    at = pd.unique(finite_numbers(pd.Series(np.ravel(times)), "times"))
    ends = model.follow_up or {k: max(t) for k, (t, _) in model.baseline.items() if len(t)}
    last = min(ends.values())
    if not at.size or at.min() < 0 or at.max() > last:
        raise ValueError(
            f"The fit's follow-up gives risks from time 0 to {exact_text(last)}"
            f"{' in every stratum' * (len(ends) > 1)}. Choose one or "
            "more times in that range, in the unit of the fit."
        )
    eta = float(BaseCase.of(model).eta[0])
    strata = model.family.strata_names
    hazard = np.zeros((len(strata) or 1, len(at)))
    for code, (events, steps) in model.baseline.items():
        hazard[code] = np.append(0, np.exp(steps + eta))[np.searchsorted(events, at, side="right")]
    own = unused_name("strata", [v.name.lower() for v in model.encoding.variables])
    stratum = Variable(model.reading.get("strata", [own])[0], strata) if strata else None
    return Baseline(list(map(exact_text, at)), stratum, eta, hazard)


def _centres(polynomial: Polynomial) -> Floats:
    """Return a round number near the mean of each column that lies far from 0, and else 0."""
    terms = polynomial.basis.terms
    low, means, high = polynomial.ranges
    far = np.full(len(means), _FAR)
    far[tm.columns_in(terms[tm.kind(terms) != tm.MAIN])] = _FAR_IN_A_PRODUCT
    centres = np.zeros(len(means))
    for j in np.flatnonzero((np.abs(means) > far * (high - low)) & (high > low)):
        centres[j] = round(float(means[j]), -math.floor(math.log10(high[j] - low[j])))
    return centres


def _about(polynomial: Polynomial, centres: Floats) -> tuple[tm.Terms, Floats, Floats]:
    """Return the terms, coefficients and intercepts for the columns less these centres."""
    # Moving the origin gives a product its parents, whatever the standardization was.
    basis = replace(polynomial.basis, centre=polynomial.basis.centre - centres, hierarchical=True)
    return basis.back_transform(polynomial.coef, polynomial.intercept)


def _size(polynomial: Polynomial, centres: Floats, ends: Floats) -> float:
    """Bound the sum of the terms' sizes, for columns that stay between two rows of ends."""
    terms, coef, _ = _about(polynomial, centres)
    reach = np.abs(ends - centres).max(axis=0)
    partners = np.where(tm.kind(terms) == tm.MAIN, 1.0, reach[tm.second(terms)])
    return float((reach[tm.first(terms)] * partners @ np.abs(coef)).max())


def _ends(column: Column) -> tuple[float, float]:
    guard = column.variable.guard
    if guard is None or column.variable.levels is not None:
        return 0.0, 1.0
    values = guard.column(np.array([*guard.bounds, np.nan]), column.code)
    return values.min(), values.max()


def _offsets(model: FittedModel, outputs: list[str]) -> list[Offset]:
    """Take the columns that the command was given, or else ask for ones named "offset"."""
    if not model.has_offset:
        return []
    names = model.reading.get("offset", [])
    exposures = model.reading.get("exposure", [])
    if not names and not exposures:
        stem = unused_name("offset", [v.name.lower() for v in model.encoding.variables])
        names = [f"{stem}[{output}]" for output in outputs] or [stem]
    if outputs and sorted(names) == sorted(outputs):
        names = outputs
    offsets = [Offset(Variable(name), k if outputs else 0) for k, name in enumerate(names)]
    return offsets + [Offset(Variable(name), 0, is_exposure=True) for name in exposures]


def known_levels(variable: Variable) -> tuple[str, ...]:
    """Return a factor's levels, with those that were declared but had no training row."""
    return variable.declared or tuple(variable.ordered_levels)


def missing_texts(variable: Variable) -> list[str]:
    """Return the codes for a missing number, in lower case and as databases write infinity."""
    codes = [code.lower() for code in variable.guard.codes] if variable.guard else ["inf", "-inf"]
    return [*codes, *(f"{code}inity" for code in codes if code in ("inf", "-inf"))]


def spellings(variable: Variable, level: str, numbers: dict[float, str] | None = None) -> list[str]:
    """Return a level, and what other programs make of a number, a truth, a date or a gap."""
    levels = known_levels(variable)
    others = []
    if variable.guard and level == variable.missing_level:
        others = ["", "NaN", "nan", *variable.guard.codes, *missing_texts(variable)]
    elif level in BOOLEAN_LEVELS and set(levels) <= {*BOOLEAN_LEVELS, variable.missing_level}:
        digit = BOOLEAN_LEVELS.index(level)
        others = [level.lower(), level.upper(), f"{digit}", f"{digit}.0"]
    elif date := _DATE.fullmatch(level):
        stamp = f"{date[1]} {date[2] or '00:00:00'}"
        others = [stamp, stamp.replace(" ", "T"), stamp.removesuffix(" 00:00:00")]
    numbers = level_numbers(variable) if numbers is None else numbers
    own: list[float | None] = [number for number in numbers if numbers[number] == level]
    for number in (number for number in own or [_number(level)] if number is not None):
        short = f"{number:.15g}"
        # SQLite writes 1e-05 as 1.0e-05, a spreadsheet as 1E-05 or in full, and R 100000 as 1e+05.
        pointed = short if "." in short else short.replace("e", ".0e")
        full = np.format_float_positional(number, trim="-")
        in_r = min(short, np.format_float_scientific(number, trim="-"), key=len)
        texts = [repr(number), short, pointed, short.upper(), full, in_r]
        others += [text for text in texts if float(text) == number or not number.is_integer()]
    return list(dict.fromkeys([level, *(text for text in others if text not in levels)]))


def level_numbers(variable: Variable) -> dict[float, str]:
    """Return the level that each number stands for; none if numbers cannot tell them apart."""
    numbers: dict[float, str] = {}
    for level in known_levels(variable):
        if re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", level, re.ASCII):
            number = float(level)
            # The section 1.10 is not 1.1.
            is_plain = number.is_integer() or _number(level) is not None
            if number in numbers or abs(number) >= _LONG_CODE or not is_plain:
                return {}
            numbers[number] = level
    for number, level in list(numbers.items()):
        # A database writes a code of single precision as 0.1, and not as 0.10000000149011612.
        if not number.is_integer() and float(np.float32(number)) == number:
            numbers.setdefault(float(str(np.float32(number))), level)
    if variable.guard and (missing := variable.missing_level):
        return dict.fromkeys(filter(math.isfinite, variable.guard.numeric_codes), missing) | numbers
    return numbers


def _number(level: str) -> float | None:
    try:
        number = float(level)
    except ValueError:
        return None
    return number if math.isfinite(number) and level_text(number) == level else None


class Matching:
    """How code finds a factor's levels: ignoring padding and case, unless those set them apart."""

    def __init__(self, variable: Variable) -> None:
        self.numbers = level_numbers(variable)
        self._texts = {k: spellings(variable, k, self.numbers) for k in known_levels(variable)}
        dates = [level for level in self._texts if level != variable.missing_level]
        self.has_dates = all(map(_DATE.fullmatch, dates))
        self.trims = self._are_apart(lambda text: text.strip(" "))
        # Each database has its own rules for the case of other letters.
        is_ascii = "".join(self._texts).isascii()
        self.lowers = self.trims and is_ascii and self._are_apart(lambda t: t.strip(" ").lower())

    def _are_apart(self, fold: Callable[[str], str]) -> bool:
        keys = [key for texts in self._texts.values() for key in set(map(fold, texts))]
        return len(keys) == len(set(keys))

    def keys(self, levels: Sequence[str]) -> list[str]:
        """Return what a cell of these levels can be, once it is trimmed and lowered."""
        texts = (t.strip(" ") if self.trims else t for level in levels for t in self._texts[level])
        return list(dict.fromkeys(text.lower() if self.lowers else text for text in texts))
