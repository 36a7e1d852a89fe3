"""The only place that imports rpy2. Importing it does not start R; the first call does."""
