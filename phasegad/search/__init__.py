"""Strategies that find states."""
