"""Matching a name that was typed, or kept in a model, with the names in a file."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from hstd_r.tables.cells import quote, quote_some


def tidy(text: str) -> str:
    """Return text with composed accents, and single spaces between its words only."""
    if not text.isascii():
        # Under an ASCII locale, Python hands over the UTF-8 bytes of an argument undecoded.
        text = text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(text: str) -> str:
    """Return what is left of text when letter case, letter width and spaces are ignored."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold().replace(" ", "")


def _joined(text: str) -> str:
    """R turns "body mass" into "body.mass", others into "body_mass"; NumPy puts "# " first."""
    return re.sub(r"[ ._]+", "_", tidy(text).casefold().removeprefix("# "))


class NameIndex:
    """Finds names in a list: as written if possible, else ignoring case and spaces."""

    def __init__(self, names: Sequence[str]) -> None:
        self._positions: dict[tuple[object, str], list[int]] = {}
        for position, name in enumerate(names):
            for key in self._keys(name):
                self._positions.setdefault(key, []).append(position)

    def find(self, name: str) -> list[int]:
        """Return the positions of the closest kind of match; none if there is no match."""
        return next((self._positions[k] for k in self._keys(name) if k in self._positions), [])

    @staticmethod
    def _keys(name: str) -> list[tuple[object, str]]:
        return [(form, form(name)) for form in (str, tidy, folded, _joined)]


def nearest(name: str, names: Sequence[str]) -> list[str]:
    """Return the names that a mistyped one may stand for, the likeliest first."""
    by_key = {folded(known): known for known in names}
    return [by_key[key] for key in difflib.get_close_matches(folded(name), by_key, n=3)]


def not_found(kind: str, name: str, names: Sequence[str]) -> str:
    """Return a message that there is no such name, with the nearest ones or else a list."""
    near = " or ".join(map(quote, nearest(name, names)))
    advice = f"Did you mean {near}?" if near else f"The {kind}s are {quote_some(names)}."
    return f"there is no {kind} {quote(name)}. {advice}"
