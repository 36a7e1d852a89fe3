"""Where the software came from. Run as a module, it prints a lock file of R's conda environment."""

import hashlib
import json
import platform
from pathlib import Path
from typing import Any

from hstd_r.bridge.discovery import find_r_home


def conda_lock(prefix: Path) -> str:
    """Return a line for each package of a conda environment, or "" for any other folder."""
    lines = []
    for file in prefix.glob("conda-meta/*.json"):
        package = json.loads(file.read_bytes())
        # Only the channel's name: its address may be a private mirror's, with a token.
        channel = package["channel"].rstrip("/").removesuffix(f"/{package['subdir']}")
        pin = "{name}={version}={build}".format_map(package)
        lines.append(f"{channel.rpartition('/')[2]}::{pin}\n")
    return "".join(sorted(lines))


def stack() -> dict[str, Any]:
    """Return the system, the conda packages that R is among, and a sentence on both."""
    system = f"{platform.system()} {platform.machine()}"
    lock = conda_lock(find_r_home().parent.parent)
    digest = hashlib.sha256(lock.encode()).hexdigest()[:12]
    origin = f"conda's R, in an environment whose lock has SHA-256 {digest}"
    return {
        "summary": f"{system} with {origin if lock else 'an R from outside conda'}",
        "conda_packages": lock.splitlines(),
    }


if __name__ == "__main__":
    print(conda_lock(find_r_home().parent.parent), end="")
