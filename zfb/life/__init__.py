"""The models with a life distribution. What they share is here, and each has a subfolder."""
