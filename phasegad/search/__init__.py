"""Strategies that find steady states: `find_saddle` and landscapes."""
