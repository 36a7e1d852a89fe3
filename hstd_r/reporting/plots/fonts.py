"""Drawing users' names as they are: never as mathematics, and in a font that has their letters."""

import contextlib
import functools
from typing import Any

from matplotlib import font_manager, rcParams


def literal(*texts: str) -> dict[str, Any]:
    """Return the properties with which matplotlib draws these texts letter for letter."""
    families = list(rcParams["font.family"])
    usual = font_manager.findfont(font_manager.FontProperties())
    missing = _lacking(usual, {char for char in "".join(texts) if not char.isascii()})
    for entry in _installed() if missing else ():
        with contextlib.suppress(OSError, RuntimeError):
            still_missing = _lacking(entry.fname, missing)
            if still_missing != missing:
                families.append(entry.name)
                missing = still_missing
        if not missing:
            break
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def _lacking(path: str, chars: set[str]) -> set[str]:
    return {char for char in chars if not _has(path, char)}


@functools.lru_cache(maxsize=2**16)
def _has(path: str, char: str) -> bool:
    return font_manager.get_font(path).get_char_index(ord(char)) != 0


def _installed() -> list[font_manager.FontEntry]:
    """List the upright fonts, sans-serif first. Last Resort has only a box for each letter."""
    upright = [
        entry
        for entry in font_manager.fontManager.ttflist
        if entry.style == "normal"
        and entry.weight in (300, 400, 500, "normal", "regular")
        and "lastresort" not in entry.name.lower().replace(" ", "")
    ]
    return sorted(
        upright, key=lambda font: ("Sans" not in font.name, "Mono" in font.name, font.name)
    )
