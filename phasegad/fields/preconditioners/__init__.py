"""Cheap approximate inverses of a field's Jacobian."""
