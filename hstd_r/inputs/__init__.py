"""X, y, weights, folds and arguments, read and checked once."""
