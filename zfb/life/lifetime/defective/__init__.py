"""A life in which only a defective fraction of the units can fail."""
