"""Writing to a terminal that may be closed, narrow in its encoding, or sent users' text."""

import contextlib
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator

from hstd_r.cli.flags import in_flags

# Control characters other than newline and tab: a terminal would act on them.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Return text with its control characters spelled out."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def note(message: str) -> None:
    """Print a line of progress, a warning or an error to standard error."""
    with contextlib.suppress(OSError):
        print(printable(message), file=sys.stderr)


@contextlib.contextmanager
def plain_terminal() -> Iterator[None]:
    """Show each warning once as a plain line, and escape what the terminal cannot encode."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {in_flags(message)}")
        yield


def discard_output() -> None:
    """Point standard output at nothing, so that Python's last flush does not complain."""
    with contextlib.suppress(OSError):
        descriptor = sys.stdout.fileno()
        nothing = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nothing, descriptor)
        os.close(nothing)
