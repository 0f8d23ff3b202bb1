"""A life test at raised stresses."""
