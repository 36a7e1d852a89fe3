"""What the guard did to each column."""

import pandas as pd

from hstd_r.design.encoding import Encoding


def guards_table(encoding: Encoding) -> pd.DataFrame:
    """Return ``guards_``."""
    raise NotImplementedError
