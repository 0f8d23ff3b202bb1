"""Samplers, the compile cache and stable densities: the side that imports PyMC."""
