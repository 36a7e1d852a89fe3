"""Users' names made safe to show, and cut to a width."""

import re
import unicodedata
from collections import Counter
from typing import Any

# What a terminal would act on, XML forbids, UTF-8 cannot hold, or turns the text around it.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]"
)


def printable(text: object) -> str:
    """Return text with its control characters spelled out, as Python would."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def width(text: str) -> int:
    """Count terminal cells: two for a wide character, none for a combining one."""
    spacing = (char for char in text if unicodedata.category(char) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in spacing)


def shortened(name: object, cells: int) -> str:
    """Cut the middle out of a name that is too wide; names tend to differ at their ends."""
    text = printable(name)
    if width(text) <= cells:
        return text
    head = _start(text, cells // 2)
    return f"{head.rstrip()}…{_start(text[::-1], cells - 1 - width(head))[::-1].lstrip()}"


def wrapped(name: object, cells: int) -> str:
    """Write a name on one line, or on two of which the second may be shortened."""
    text = printable(name)
    if width(text) <= cells:
        return text
    head = _start(text, cells)
    if " " in head[len(head) // 2 :]:
        head = head[: head.rindex(" ")]
    return f"{head}\n{shortened(text[len(head) :].lstrip(), cells)}"


def folded(text: str, cells: int, joint: str = " ") -> list[str]:
    """Break a text into lines, after a ``joint`` if it can and otherwise between words."""
    lines = [""]
    for piece in re.split(f"(?<={re.escape(joint)})", text):
        is_long = width(piece.rstrip()) > cells
        for word in re.split("(?<= )", piece) if is_long else [piece]:
            if lines[-1] and width(lines[-1] + word.rstrip()) > cells:
                lines.append("")
            lines[-1] += word
    return [line.rstrip() for line in lines]


def _start(text: str, cells: int) -> str:
    start = text[: 4 * cells]
    while width(start) > cells:
        start = start[:-1]
    return start


def shortened_apart(names: Any, cells: int) -> list[str]:
    """Shorten names, and number those that would then read alike by their position."""
    short = [shortened(name, cells) for name in names]
    counts = Counter(short)
    return [text if counts[text] == 1 else f"{text} #{j}" for j, text in enumerate(short, start=1)]


def number(value: float) -> str:
    """Write a number for a table, to four digits."""
    if value == 0:
        return "0"
    return f"{value:.0f}" if 999.95 <= abs(value) < 1e7 else f"{value:#.4g}"


def padded(text: str, cells: int) -> str:
    """Fill a text up to a width in a terminal."""
    return text + " " * (cells - width(text))
