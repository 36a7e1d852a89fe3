"""Print requirements from pyproject.toml, one a line.

extras   everything in the optional dependencies
oldest   each dependency but rpy2, pinned to the oldest release that is admitted
"""

import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


def main(which: str) -> None:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())[
        "project"
    ]
    if which == "extras":
        groups = project["optional-dependencies"].values()
        lines = [line for group in groups for line in group if not line.startswith("hstd-r")]
    else:
        lines = [line.replace(">=", "==") for line in project["dependencies"] if "rpy2" not in line]
    print("\n".join(lines))


if __name__ == "__main__":
    main(sys.argv[1])
