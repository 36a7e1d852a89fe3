"""A build hook: when pip installs beside an rpy2 older than 3.6, stay with that series.

From 3.6 on, rpy2's files belong to rpy2-rinterface and rpy2-robjects. pip writes those over an
older rpy2, and deletes them again if it then upgrades it. No requirement can say "cap
rpy2-rinterface only where it is needed", so the choice is made here.
"""

import os
import re
import subprocess
import sys

from hatchling.metadata.plugin.interface import MetadataHookInterface

_VERSIONS = """
from importlib.metadata import distributions
for name in ("rpy2-rinterface", "rpy2"):
    for found in distributions(name=name):
        print(name, found.version)
"""


class KeepRpy2(MetadataHookInterface):
    def update(self, metadata: dict) -> None:
        # Only pip sets this. What other tools build is meant for any environment.
        if "PIP_BUILD_TRACKER" in os.environ and _has_unsplit_rpy2():
            lines = [line for line in metadata["dependencies"] if not line.startswith("rpy2-")]
            metadata["dependencies"] = [
                f"{line},<3.6" if line.startswith("rpy2") else line for line in lines
            ]


def _has_unsplit_rpy2() -> bool:
    # -E drops the variables by which pip hides the installed packages from a build.
    found = subprocess.check_output([sys.executable, "-E", "-c", _VERSIONS], text=True)
    return "rpy2-rinterface" not in found and bool(re.search(r"rpy2 (2\.|3\.[0-5]\b)", found))
