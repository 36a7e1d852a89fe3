"""Reading numbers as people write them. Python's `float` does the rounding, so none is lost."""

import re
import unicodedata
from typing import NamedTuple

MARKS = (".", ",")
# About one, or about a thousand; and a decimal, or two answers ticked in a survey.
IN_DOUBT = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
CHOICES = re.compile(r" *([1-9]\d?),([1-9]\d?) *")

UNCOMPUTED = "=(never computed)"
_SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv"}
# In lower case. "None" or "-" is a common label, so these mean missing among numbers only.
MISSING_LABELS = frozenset({"", "na", "n/a", "nan", "<na>", "null", "\\n"} | _SPREADSHEET_ERRORS)
MISSING_NUMBERS = MISSING_LABELS | {"none", "n.a.", "missing", ".", "-", "--", "–", "—", "?"}
MISSING_NUMBERS |= {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "nan")}

_UNIT = r"%|(?:US|R|A|C|NZ|HK)?\$|[£¥€₹₩₽₺₪฿₫]|USD|EUR|GBP|CHF|kr\.?|zł|Kč"
_DECORATED = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_UNIT})? ?(?P<inner>[-(]?) ?"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?:[eE](?P<exponent>[-+]?[0-9]{1,4}))?"
    rf"(?P<close>\)?) ?(?P<after>{_UNIT})?(?P<trailing>-?)"
)


def _digits_pattern(mark: str, other: str) -> re.Pattern[str]:
    in_threes = rf"[1-9]\d{{0,2}}(?P<group>[{other}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
    in_lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}" if other == "," else "(?!)"
    return re.compile(rf"(?P<whole>\d*|{in_threes}|{in_lakhs})(?:[{mark}](?P<fraction>\d*))?")


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}
_PLAIN = {mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]+)?(?:[eE][-+]?[0-9]+)?") for mark in MARKS}


class Number(NamedTuple):
    """A cell's value, and the percent or currency sign that it came with."""

    value: float
    unit: str = ""


def parse_number(cell: str, mark: str) -> Number | None:
    """Return the number in a cell whose decimal mark is `mark`, or None if it holds none."""
    if _PLAIN[mark].fullmatch(cell):
        return Number(float(cell.replace(",", ".")))
    if len(cell) > 400:
        return None
    text = _in_ascii(cell).removeprefix("'")  # a spreadsheet's mark for "keep as text"
    bracketed = text.startswith("(") and text.endswith(")")
    parts = _DECORATED.fullmatch(text[1:-1] if bracketed else text)
    digits = parts and _DIGITS[mark].fullmatch(parts["digits"])
    if not parts or not digits or not (digits["whole"] or digits["fraction"]):
        return None
    signs = ("-" if bracketed else "") + parts["sign"] + parts["inner"] + parts["trailing"]
    unbalanced = (parts["inner"] == "(") != bool(parts["close"])
    if len(signs) > 1 or unbalanced or (parts["before"] and parts["after"]):
        return None
    unit = parts["before"] or parts["after"] or ""
    # Moving the exponent, unlike dividing by 100, makes 1.1% the very float 0.011.
    exponent = int(parts["exponent"] or 0) - 2 * (unit == "%")
    whole = re.sub(r"\D", "", digits["whole"])
    value = float(f"{whole}.{digits['fraction'] or ''}e{exponent}")
    return Number(-value if signs in ("-", "(") else value, unit)


def _in_ascii(cell: str) -> str:
    if cell.isascii():
        return cell
    # Full-width forms and spaces only: normalizing everything would turn 10² into 102.
    narrow = re.sub(r"[\uff01-\uffe6\s]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
    return narrow.replace("−", "-").replace("–", "-").replace("’", "'")


def value_of(cell: str) -> float | None:
    """Return a cell's number if its mark is a point, or else if it is a comma."""
    number = parse_number(cell, ".") or parse_number(cell, ",")
    return number.value if number else None


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return bool(cell) and value_of(cell) is not None


def is_word(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a way to write a missing one."""
    return cell.lower() not in MISSING_NUMBERS and not is_number(cell)
