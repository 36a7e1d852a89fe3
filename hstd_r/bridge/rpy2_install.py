"""How rpy2 is installed, and the command that installs it afresh.

Up to 3.5, rpy2 is one distribution. From 3.6 on, the same files belong to two others, and pip does
not notice when one series overwrites the other.
"""

import re
import shlex
import sys
from importlib import metadata

_PARTS = ("rpy2-rinterface", "rpy2-robjects")


def _unsplit() -> list[str]:
    """Name an rpy2 older than 3.6, then the newer parts that overwrite or hide its files."""
    parts: list[str] = []
    for folder in dict.fromkeys(sys.path):
        for name in (*_PARTS, "rpy2"):
            for found in metadata.distributions(name=name, path=[folder]):
                if name in _PARTS:
                    parts.append(f"{name} {found.version}")
                elif re.match(r"2\.|3\.[0-5]\b", found.version):
                    return [f"{name} {found.version}", *parts]
    return []


def mixture() -> str | None:
    """Describe a mixture of the two series and its repair, or return None if there is none."""
    found = _unsplit()
    if len(found) < 2:
        return None
    return (
        f"{found[0]} is mixed with {' and '.join(found[1:])}, whose files have the same names. "
        f"{how_to_reinstall()}"
    )


def how_to_reinstall() -> str:
    """Say how to get a whole rpy2 of the same series; --force-reinstall would leave a mixture."""
    pip = f"{shlex.quote(sys.executable)} -m pip"
    wanted = '"rpy2>=3.5.17,<3.6"' if _unsplit() else 'rpy2 "rpy2-rinterface<3.6.6"'
    return (
        f"Run `{pip} uninstall -y rpy2 {' '.join(_PARTS)} && {pip} install --no-cache-dir "
        f"{wanted}`. In conda, replace the second command by "
        "`conda install --force-reinstall -c conda-forge rpy2`."
    )
