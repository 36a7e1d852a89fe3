"""Stepwise selection by AIC or BIC: R's ``step``, and an engine that makes the same moves."""
