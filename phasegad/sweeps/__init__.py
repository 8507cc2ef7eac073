"""Sweeps, and the workers that share them out."""
