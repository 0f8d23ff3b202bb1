"""Draws any chart. Importing a file of plots registers its kinds."""

from zfb.plots import lives, modes, stresses, system  # noqa: F401
from zfb.plots.fits import draw

__all__ = ["draw"]
