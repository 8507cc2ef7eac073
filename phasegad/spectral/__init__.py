"""Grids, their modes and transforms, and moving a field between grids."""
