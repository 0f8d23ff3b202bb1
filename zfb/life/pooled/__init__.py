"""Lives in groups."""
