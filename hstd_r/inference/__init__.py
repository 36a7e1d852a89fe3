"""Fits many times over: stability, significance and assessment."""
