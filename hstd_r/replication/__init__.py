"""The paper's simulations, and its protocol for real data."""

from hstd_r.replication.draws import draw
from hstd_r.replication.settings import Setting

__all__ = ["Setting", "draw"]
