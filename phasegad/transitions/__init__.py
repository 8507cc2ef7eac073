"""Minimum action paths."""
