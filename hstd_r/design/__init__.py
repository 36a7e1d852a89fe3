"""Encoding, terms, scaling and the back-transform. NumPy and pandas only: no R."""
