"""The degradation model: reliability from readings that move towards a threshold."""
