"""Estimates, fits, the cross-check and saved files."""
