"""What a user states: the named models, `PDE`, potentials, flows and starts."""
