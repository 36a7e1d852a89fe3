"""The one definition of a term.

A term is an int64 that packs its kind and the positions of its two parent columns. Sorting terms
puts them in design order (main effects, pairs, squares), so NumPy's set routines work on them and
nothing needs an entry for a term that was not asked for.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Terms = NDArray[np.int64]

MAIN, INTERACTION, SQUARE = 0, 1, 2
KIND_NAMES = np.array(["main", "interaction", "square"], dtype=object)
NONE: Terms = np.empty(0, dtype=np.int64)

_BITS = 30
_POSITION = (1 << _BITS) - 1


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
