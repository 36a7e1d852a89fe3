"""The one definition of a term, and how terms are written and read.

A term is an int64 that packs its kind and the positions of its two parent columns. Sorting terms
puts them in design order (main effects, pairs, squares), so NumPy's set routines work on them and
nothing needs an entry for a term that was not asked for.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hstd_r.messages import Message, Parameter, suggestion

Terms = NDArray[np.int64]

MAIN = 0
INTERACTION = 1
SQUARE = 2
KIND_NAMES = np.array(["main", "interaction", "square"], dtype=object)
NONE: Terms = np.empty(0, dtype=np.int64)

_BITS = 30
_POSITION = (1 << _BITS) - 1

INTERCEPT = "(Intercept)"

_AMBIGUOUS_NAME = re.compile(r"[:^\[\]`\x00-\x1f]|^\s|\s$|^$|^\(Intercept\)$")
_AMBIGUOUS_LEVEL = re.compile(r"[\[\]`\x00-\x1f]|^\s|\s$|^$")
_ESCAPES = {ord("\\"): "\\\\", ord("`"): "\\`"} | {
    code: repr(chr(code))[1:-1] for code in range(32)
}


def mains(columns: ArrayLike) -> Terms:
    """Return the main effects of these columns."""
    positions = np.asarray(columns, dtype=np.int64)
    return (positions << _BITS) | positions


def products(left: ArrayLike, right: ArrayLike) -> Terms:
    """Return the product of each two columns: a square where they are the same, else a pair."""
    low = np.minimum(left, right).astype(np.int64)
    high = np.maximum(left, right).astype(np.int64)
    kinds = np.where(low == high, SQUARE, INTERACTION).astype(np.int64)
    return (kinds << 2 * _BITS) | (low << _BITS) | high


def kind(terms: Terms) -> NDArray[np.int64]:
    """Return MAIN, INTERACTION or SQUARE for each term."""
    return terms >> 2 * _BITS


def first(terms: Terms) -> NDArray[np.int64]:
    """Return each term's first column."""
    return (terms >> _BITS) & _POSITION


def second(terms: Terms) -> NDArray[np.int64]:
    """Return each term's second column; a main effect or a square repeats its first."""
    return terms & _POSITION


def columns_in(terms: Terms) -> NDArray[np.int64]:
    """Return the columns that any of the terms has, in rising order."""
    return np.union1d(first(terms), second(terms))


def with_parents(terms: Terms) -> Terms:
    """Return the terms and the main effects that they need, in design order."""
    return np.unique(np.concatenate([terms, mains(first(terms)), mains(second(terms))]))


def renumbered(terms: Terms) -> Terms:
    """Return the terms, with only the columns that they have counted."""
    used = columns_in(terms)
    left, right = (np.searchsorted(used, side(terms)) for side in (first, second))
    return (kind(terms) << 2 * _BITS) | (left << _BITS) | right


def to_lists(terms: Terms) -> list[list[int]]:
    """Write terms by their columns, as files hold them: ``[j]``, ``[j, k]`` and ``[j, j]``."""
    columns = np.column_stack([first(terms), second(terms)]).tolist()
    is_main = (kind(terms) == MAIN).tolist()
    return [pair[:1] if main else pair for pair, main in zip(columns, is_main, strict=True)]


def from_lists(columns: list[list[int]]) -> Terms:
    """Undo `to_lists`."""
    left, right = (np.array([term[end] for term in columns], dtype=np.int64) for end in (0, -1))
    is_main = np.array([len(term) == 1 for term in columns], dtype=bool)
    return np.where(is_main, mains(left), products(left, right))


def column_label(name: str, level: str | None = None) -> str:
    """Write an encoded column as ``age`` or ``site[north]``, in backticks where ambiguous."""
    label = _quoted(name, _AMBIGUOUS_NAME)
    return label if level is None else f"{label}[{_quoted(level, _AMBIGUOUS_LEVEL)}]"


def _quoted(text: str, ambiguous: re.Pattern[str]) -> str:
    return f"`{text.translate(_ESCAPES)}`" if ambiguous.search(text) else text


def term_labels(terms: Terms, columns: Sequence[str]) -> list[str]:
    """Write terms as ``age``, ``age:bmi`` and ``age^2``, given the labels of the columns."""
    forms = ("{0}", "{0}:{1}", "{0}^2")
    parts = zip(kind(terms).tolist(), first(terms).tolist(), second(terms).tolist(), strict=True)
    return [forms[kind].format(columns[left], columns[right]) for kind, left, right in parts]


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
                Message(
                    "{} names {}, which is not a column of X or a term made of them.{} Write terms "
                    "as 'a', 'a:b' or 'a^2'.",
                    Parameter(self._argument),
                    repr(name),
                    suggestion(str(name), self._columns),
                )
            )
        return self._columns[str(name)]

    def terms(self, entry: object) -> Terms:
        """Return the terms that ``"a"``, ``"a:b"``, ``"a^2"`` or ``("a", "b")`` stands for."""
        text = str(entry)
        if text in self._columns:
            return mains(self._columns[text])
        if isinstance(entry, tuple | list | np.ndarray) and len(entry) == 2:
            return self._crossed(entry[0], entry[1])
        if text.endswith("^2"):
            return products(self.columns(text[:-2]), self.columns(text[:-2]))
        for colon in re.finditer(":", text):
            left, right = text[: colon.start()], text[colon.end() :]
            if left in self._columns and right in self._columns:
                return self._crossed(left, right)
        return mains(self.columns(entry))

    def _crossed(self, left: object, right: object) -> Terms:
        grid = np.meshgrid(self.columns(left), self.columns(right))
        return np.unique(products(grid[0].ravel(), grid[1].ravel()))
