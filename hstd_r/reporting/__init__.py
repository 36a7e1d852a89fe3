"""Plots, HTML and the export to plain R."""
