"""Finished work on disk, so that a killed audit goes on where it stopped."""

import functools
import hashlib
import json
import platform
from pathlib import Path
from typing import Any

from hstd_r._version import __version__
from hstd_r.bridge import discovery
from hstd_r.bridge.calls import versions
from hstd_r.replication.stack import stack
from hstd_r.storage.files import write_atomically


@functools.cache
def software() -> dict[str, str | None]:
    """Return every version that a result depends on; ``source`` is a hash of our own code."""
    package = Path(__file__).resolve().parent.parent
    files = sorted(package.rglob("*.py")) + sorted(discovery.scripts_folder().glob("*.R"))
    source = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    libraries = ("numpy", "scipy", "pandas", "scikit-learn")
    return {
        "hstd_r": __version__,
        **versions(),
        "Python": platform.python_version(),
        **{name: discovery.installed_version(name) for name in libraries},
        "source": source[:12],
    }


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class Checkpoints:
    """Rows of results by key, in a folder named after the versions and options that made them."""

    def __init__(self, parent: Path, identity: dict[str, Any]) -> None:
        # The audit names its stack, so it takes no rows from another.
        self._identity = {**identity, "stack": stack()["summary"]}
        self._folder = parent / _digest(self._identity)
        self._folder.mkdir(parents=True, exist_ok=True)

    def read(self, key: str) -> list | None:
        """Return the rows, or None if they are missing, damaged or from another run."""
        try:
            stored = json.loads((self._folder / f"{key}.json").read_bytes())
            return stored["rows"] if stored["seal"] == self._seal(key, stored["rows"]) else None
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def write(self, key: str, rows: list) -> None:
        """Store the rows in one step."""
        stored = {"seal": self._seal(key, rows), "rows": rows}
        write_atomically(self._folder / f"{key}.json", json.dumps(stored))

    def _seal(self, key: str, rows: list) -> str:
        return _digest([self._identity, key, rows])
