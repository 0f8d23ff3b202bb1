"""The version of zfb."""

__version__ = "0.1.0"
