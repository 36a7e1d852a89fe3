"""What counts as the same name or the same level, in Python and in the command alike."""

import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np

# With the words that spreadsheets write in German, French and Spanish.
BOOLEANS = dict.fromkeys(("true", "wahr", "vrai", "verdadero"), True)
BOOLEANS |= dict.fromkeys(("false", "falsch", "faux", "falso"), False)
YES_OR_NO = BOOLEANS | {"t": True, "f": False, "yes": True, "no": False, "y": True, "n": False}

_WHOLE = re.compile(r"\s*([-+]?[0-9]+)(\.0*|,00?)?\s*")
_DAY = re.compile(r"(\d{4}-\d\d-\d\d)([ T]00:00:00)?")
_DECIMAL = re.compile(r"-?\d{1,20}\.\d*[1-9]")


def level_text(value: object) -> str:
    """Write a level so that 1, 1.0 and "1" are the same one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def unused_name(name: str, taken: Collection[str]) -> str:
    """Return a name of ours, in as many brackets as keep it apart from the user's."""
    return unused_name(f"({name})", taken) if name in taken else name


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


class LevelIndex(NameIndex):
    """Finds a factor's levels as names are found, and else by value.

    A spreadsheet turns the code 01 into 1, and other tools write True as 1, T or yes. A day is its
    midnight. But the section 1.10 is not 1.1.
    """

    def __init__(self, levels: Sequence[str], missing: str | None = None) -> None:
        super().__init__(levels)
        is_boolean = all(level.lower() in BOOLEANS for level in levels if level != missing)
        self._truths = YES_OR_NO if is_boolean else {}
        self._values = [self._value(level) for level in levels]

    def find(self, name: str) -> list[int]:
        if (found := super().find(name)) or (value := self._value(name)) is None:
            return found
        return [position for position, own in enumerate(self._values) if own == value]

    def _value(self, text: str) -> int | str | None:
        if day := _DAY.fullmatch(text):
            return day[1]
        if _DECIMAL.fullmatch(text):
            # Single precision turns 0.1 into 0.10000000149011612.
            single = np.float32(text)
            return str(single) if repr(float(single)) == text else text
        whole = _WHOLE.fullmatch(text[:400])
        return int(whole[1]) if whole else self._truths.get(text.strip().lower())
