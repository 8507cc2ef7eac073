"""One figure per function, drawn from a Dataset."""
