"""How terms are written, and how what a user wrote is turned back into terms."""

import difflib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from hstd_r.design import terms as tm

INTERCEPT = "(Intercept)"

_AMBIGUOUS_NAME = re.compile(r"[:^\[\]`\x00-\x1f]|^\s|\s$|^$|^\(Intercept\)$")
_AMBIGUOUS_LEVEL = re.compile(r"[\[\]`\x00-\x1f]|^\s|\s$|^$")
_ESCAPES = {ord("\\"): "\\\\", ord("`"): "\\`"} | {
    code: repr(chr(code))[1:-1] for code in range(32)
}


def column_label(name: str, level: str | None = None) -> str:
    """Write an encoded column as ``age`` or ``site[north]``, in backticks where ambiguous."""
    label = _quoted(name, _AMBIGUOUS_NAME)
    return label if level is None else f"{label}[{_quoted(level, _AMBIGUOUS_LEVEL)}]"


def _quoted(text: str, ambiguous: re.Pattern[str]) -> str:
    return f"`{text.translate(_ESCAPES)}`" if ambiguous.search(text) else text


def term_labels(terms: tm.Terms, columns: Sequence[str]) -> list[str]:
    """Write terms as ``age``, ``age:bmi`` and ``age^2``, given the labels of the columns."""
    forms = ("{0}", "{0}:{1}", "{0}^2")
    parts = zip(
        tm.kind(terms).tolist(), tm.first(terms).tolist(), tm.second(terms).tolist(), strict=True
    )
    return [forms[kind].format(columns[left], columns[right]) for kind, left, right in parts]


def listed(names: Iterable[object], most: int = 5) -> str:
    """Quote a few names for a message."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if a known name is close, else nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


class TermParser:
    """Resolve the names in one argument, such as ``keep``, to columns and terms.

    ``columns`` maps every way to name a predictor to its encoded columns: several for a factor,
    none for a predictor that was left out.
    """

    def __init__(self, columns: dict[str, list[int]], argument: str) -> None:
        self._columns = columns
        self._argument = argument

    def is_column(self, name: str) -> bool:
        """Tell whether a name is a predictor's, and not a pair's or a square's."""
        return name in self._columns

    def columns(self, name: object) -> list[int]:
        """Return the encoded columns that a predictor's name stands for."""
        if str(name) not in self._columns:
            raise ValueError(
                f"{self._argument} names {name!r}, which is not a column of X or a term made of "
                f"them.{suggestion(str(name), self._columns)} Write terms as 'a', 'a:b' or 'a^2'."
            )
        return self._columns[str(name)]

    def terms(self, entry: object) -> tm.Terms:
        """Return the terms that ``"a"``, ``"a:b"``, ``"a^2"`` or ``("a", "b")`` stands for."""
        text = str(entry)
        if text in self._columns:
            return tm.mains(self._columns[text])
        if isinstance(entry, tuple | list | np.ndarray) and len(entry) == 2:
            return self._crossed(entry[0], entry[1])
        if text.endswith("^2"):
            return tm.products(self.columns(text[:-2]), self.columns(text[:-2]))
        for colon in re.finditer(":", text):
            left, right = text[: colon.start()], text[colon.end() :]
            if left in self._columns and right in self._columns:
                return self._crossed(left, right)
        return tm.mains(self.columns(entry))

    def _crossed(self, left: object, right: object) -> tm.Terms:
        grid = np.meshgrid(self.columns(left), self.columns(right))
        return np.unique(tm.products(grid[0].ravel(), grid[1].ravel()))
