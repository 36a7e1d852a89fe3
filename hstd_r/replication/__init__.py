"""The paper's simulations, and its protocol for real data."""

from hstd_r.replication.real_data import compare_methods
from hstd_r.replication.settings import Setting, draw
from hstd_r.replication.simulation import simulate

__all__ = ["Setting", "compare_methods", "draw", "simulate"]
