"""Stepwise selection: R's ``step``, and for least squares an engine that makes the same moves."""
