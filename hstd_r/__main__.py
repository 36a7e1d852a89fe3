"""Let ``python -m hstd_r`` stand in for ``hstd-r``."""

import sys

from hstd_r.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
