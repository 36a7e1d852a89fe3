"""Timings and peak memory against plain R and scikit-learn. Run ``python -m benchmarks``."""
