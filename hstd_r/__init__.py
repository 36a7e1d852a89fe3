"""hstd_r."""
