"""Plots of a fitted model, as matplotlib axes."""
