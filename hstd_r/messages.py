"""Errors and warnings: their wording, and how every layer warns.

A warning points at the caller's line, comes once a fit, and can be kept with its model.
"""

import contextlib
import difflib
import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import NamedTuple

Cautions = dict[str, type[Warning]]

_FIELD = re.compile(r"\{\}|\{(\w+)(?:=([\w.]+))?\}")
# The frames that lie between a user's call and a warning of ours.
_LIBRARIES = ("hstd_r", "sklearn", "joblib", "contextlib")
# Unlike warnings.catch_warnings, this is safe where fits run in threads.
_collector: ContextVar[tuple[Cautions, bool] | None] = ContextVar("cautions", default=None)


class Parameter(NamedTuple):
    """A parameter that a message names, with any value that it advises."""

    name: str
    value: str | None = None

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        is_text = self.value not in ("True", "False") and not re.fullmatch(r"[\d.]+", self.value)
        return f'{self.name}="{self.value}"' if is_text else f"{self.name}={self.value}"


class Message(str):
    """Text whose `Parameter` fields the command can spell as flags.

    In the template, ``{cv}`` and ``{start=null}`` are parameters. Each ``{}`` takes the next value,
    which stays as it is, unless it is a `Parameter`, a `Message` or an error that has one.
    """

    parts: tuple[str | Parameter, ...]

    def __new__(cls, template: str, *values: object) -> "Message":
        parts: list[str | Parameter] = []
        remaining = iter(values)
        end = 0
        for field in _FIELD.finditer(template):
            parts.append(template[end : field.start()])
            parts += _parts(Parameter(field[1], field[2]) if field[1] else next(remaining, "{}"))
            end = field.end()
        message = super().__new__(cls, "".join(map(str, parts)) + template[end:])
        message.parts = (*parts, template[end:])
        return message

    def __getnewargs__(self) -> tuple:
        return "{}" * len(self.parts), *self.parts


def spelled(message: object, spell: Callable[[Parameter], str]) -> str:
    """Write a message, an error or a warning, with its parameters spelled in another way."""
    return "".join(spell(p) if isinstance(p, Parameter) else p for p in _parts(message))


def _parts(value: object) -> tuple[str | Parameter, ...]:
    if isinstance(value, Exception) and value.args and isinstance(value.args[0], Message):
        value = value.args[0]
    if isinstance(value, Message):
        return value.parts
    return (value if isinstance(value, Parameter) else str(value),)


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


def counted(count: int, noun: str) -> str:
    """Write "1 term" or "1,200 terms"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(names: list[str], most: int = 5) -> str:
    """Write "a, b and c", or "a, b and 7 more"."""
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, unless the fit that is under way has said the same already or is a quiet one."""
    found, quiet = _collector.get() or ({}, False)
    is_new = message not in found
    found.setdefault(message, category)
    if quiet or not is_new:
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collecting(quiet: bool = False) -> Iterator[Cautions]:
    """Gather the warnings of a block. Within a quiet block, at any depth, none is shown."""
    outer = _collector.get()
    found: Cautions = {}
    token = _collector.set((found, quiet or (outer is not None and outer[1])))
    try:
        yield found
    finally:
        _collector.reset(token)


def once_each() -> contextlib.AbstractContextManager:
    """Return a block in which no warning is repeated."""
    return contextlib.nullcontext() if _collector.get() else collecting()
