"""Sensitivity, calibration, comparison and the shape test, for any model."""
