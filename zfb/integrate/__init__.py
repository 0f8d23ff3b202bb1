"""Quadrature and quasi-Monte Carlo, for the exact engine. Nothing here imports PyMC."""
