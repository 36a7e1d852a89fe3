"""The export of a fit to a plain R script, with its data."""
