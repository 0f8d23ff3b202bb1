"""Prior objects, from Python or from text."""
