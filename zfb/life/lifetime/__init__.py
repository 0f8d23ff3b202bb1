"""One life distribution."""
