"""What the models of each kind share."""
