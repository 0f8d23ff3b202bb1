"""Sensitivity, calibration and reproduction of the papers."""
