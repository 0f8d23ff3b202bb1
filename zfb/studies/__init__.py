"""Sensitivity, calibration, the shape test and reproduction of the papers."""
